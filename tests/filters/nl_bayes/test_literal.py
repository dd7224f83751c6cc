"""The kernel against Algorithms 1 and 2 of Masse et al., read literally in float64."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from stillscene import denoise
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.nl_bayes.masking import CELL
from stillscene.filters.nl_bayes.polishing import EXCHANGES
from stillscene.filters.nl_bayes.roughness import roughness_classes
from stillscene.filters.nl_bayes.search import RANK_BITS
from stillscene.filters.nl_bayes.settings import Effort, Step
from stillscene.filters.nl_bayes.workspace import Workspace
from stillscene.filters.simd.compiler import HAS_AVX_512
from tests.support.scenes import clean_scene, noisy_scene, rmse

NORMS = {"square": lambda y, x: max(abs(y), abs(x)), "disc": np.hypot, "diamond": lambda y, x: abs(y) + abs(x)}


def is_searched(y, x, step):
    if (step.spread == 1 and (y + x) % 2) or (step.spread == 2 and y % 2):
        return False
    if step.shape == "stepped":
        top, halves = {19: (-9, [8, 8, 8]), 31: (-15, [8, 8, 16, 8, 8])}[step.search]
        return 0 <= y - top < 6 * len(halves) and -halves[(y - top) // 6] <= x < halves[(y - top) // 6]
    return NORMS[step.shape](y, x) <= step.search // 2


def literal_step(noisy, pilot, step, correlation):
    radius, reach, inside = step.patch // 2, step.search // 2, np.ones((step.patch, step.patch), bool)
    inside[:: step.patch - 1, :: step.patch - 1] = not step.is_round
    size = inside.sum()
    height, width = noisy.shape
    padded, guide = (np.pad(image, radius, "symmetric") for image in (noisy, noisy if pilot is None else pilot))
    sums, weights = np.zeros((2, *padded.shape))
    dy, dx = (np.subtract.outer(axis, axis) for axis in np.nonzero(inside))
    noise = 0.98 * correlation[0] ** dy**2 * correlation[1] ** dx**2 + 0.02 * np.eye(size)
    span = range(-reach, reach + 1)
    offsets = sorted(
        ((y, x) for y in span for x in span if is_searched(y, x, step)),
        key=lambda o: (o[0] ** 2 + o[1] ** 2, o),
    )

    def at(y, x):
        return np.s_[y : y + step.patch, x : x + step.patch]

    def similar(y, x):
        places = [(y + dy, x + dx) for dy, dx in offsets if 0 <= y + dy < height and 0 <= x + dx < width]
        candidates = sliding_window_view(guide, inside.shape)[*np.transpose(places)]
        distances = np.float32(np.sum((candidates - guide[at(y, x)])[..., :: step.stride] ** 2, axis=(1, 2)))
        most = np.float32(step.tau * inside[:, :: step.stride].size)
        # The kernel compares distances without their last bits, and prefers the nearer of equals.
        coarse, limit = (value.view(np.int32) >> RANK_BITS for value in (distances, most))
        return [places[i] for i in np.argsort(coarse, kind="stable")[: step.group] if coarse[i] <= limit]

    def masks(dy, dx):
        if step.mask == "pasteboost":
            return abs(dy) + abs(dx) <= 1
        return max(abs(dy), abs(dx)) <= step.mask // 2 and (step.mask > step.patch or inside[radius + dy, radius + dx])

    footprint = [(dy, dx) for dy in range(-4, 5) for dx in range(-4, 5) if masks(dy, dx)]
    for cell in Box.of(noisy.shape).tiles(CELL):
        masked = set()
        for y in range(cell.top, cell.bottom):
            for x in range(cell.left, cell.right):
                if (y, x) in masked:
                    continue
                down = step.reference_shift
                across = down if inside[radius - down, radius - down] else down - 1
                group = similar(y + down, x + across) if y + down < height and x + across < width else similar(y, x)
                masked |= {(my + dy, mx + dx) for my, mx in group for dy, dx in footprint}
                patches, model = (np.array([image[at(*place)][inside] for place in group]) for image in (padded, guide))
                mean = model.mean(axis=0)
                covariance = (model - mean).T @ (model - mean) / max(len(group) - 1, 1)
                rich = 1 / (1 + 4 * model.size / max(np.sum((model - mean) ** 2), 1e-30))
                if np.trace(covariance) < step.flat * step.beta * size and len(group) > 1:
                    gain = 0 * covariance
                elif pilot is not None:
                    gain = covariance @ np.linalg.inv(covariance + step.beta * (1 + step.beta_boost * rich) * noise)
                else:
                    gain = (covariance - step.beta * noise) @ np.linalg.inv(covariance + step.ridge * noise)
                weight = np.outer(step.window, step.window)[inside] / (1 + step.rank_penalty * max(np.trace(gain), 0))
                if pilot is not None:
                    mean = mean + step.noisy_mean * (patches.mean(axis=0) - mean)
                for place, estimate in zip(group, mean + (patches - mean) @ gain.T, strict=True):
                    sums[at(*place)][inside] += weight * estimate
                    weights[at(*place)][inside] += weight
    inner = np.s_[radius:-radius, radius:-radius]
    return (sums + step.pilot_weight * guide)[inner] / (weights[inner] + step.pilot_weight)


GUIDES = [(False, (0, 0)), (True, (0, 0)), (False, (0.2, 0.4)), (True, (0.5, 0.3))]  # piloted, and the correlation
STEPPED = Step(5, 19, 20, 1.0, 5, "stepped", tau=3, stride=2, is_round=True, noisy_mean=0.5, pilot_weight=0.3, spread=1)


def noisy_and_pilot():
    """Return both in eighths, so that the kernel and its twin find the same distances, and so the same groups."""
    clean = clean_scene()[100:130, 60:135] / 80
    return [np.round(8 * np.random.default_rng(0).normal(clean, sigma)) / 8 for sigma in (1, 0.2)]


def by_kernel(step, piloted, correlation):
    noisy, pilot = noisy_and_pilot()
    scene = Box.of(noisy.shape)
    workspace = Workspace(Block(np.float32([noisy]), scene, scene), np.array(True), step.reach)
    if piloted:
        workspace.use_pilot(Block(np.float32([pilot]), scene, scene))
    return noisy - workspace.run_step(scene, step, 0, correlation)[0]


def by_paper(step, piloted, correlation):
    noisy, pilot = noisy_and_pilot()
    return literal_step(noisy, pilot if piloted else None, step, correlation)


@pytest.mark.parametrize(("piloted", "correlation"), GUIDES)
@pytest.mark.parametrize(
    "step",
    [
        Step(5, 27, 74, 1.0, 5),
        Step(5, 25, 30, 1.6, 3, "diamond", tau=2.5),
        Step(5, 11, 20, 1.0, 1, "disc"),
        Step(3, 9, 14, 0.8, "pasteboost"),
        Step(7, 19, 90, 1.0, 7, "disc"),
        Step(9, 35, 120, 1.2, 5, "diamond", ridge=0.5),
        Step(5, 15, 40, 1.1, 5, "disc", flat=0.1, taper=0.5, rank_penalty=0.3, reference_shift=2, beta_boost=0.8),
        Step(5, 5, 74, 1.0, 3),
        STEPPED,
        Step(5, 17, 15, 1.0, 7, "disc", is_round=True, pilot_weight=0.1, reference_shift=2),
        Step(7, 31, 60, 1.0, 7, "stepped", taper=0.4, reference_shift=3, spread=2, stride=2, is_round=True),
    ],
    ids=str,
)
def test_step_matches_the_paper(step, piloted, correlation):
    step = step._replace(beta_boost=step.beta_boost * piloted)
    np.testing.assert_allclose(by_kernel(step, piloted, correlation), by_paper(step, piloted, correlation), atol=3e-3)


@pytest.mark.parametrize(
    ("spread", "correlation", "strength"), [(1.4, (0, 0), 0.8), (1.4, (0.1, 0.35), 0.4), (4, (0, 0), 0)]
)
def test_polishing_exchanges_limited_differences_outside_rough_cells(spread, correlation, strength):
    noisy, scene = np.float32(np.random.default_rng(0).normal(0, spread, (1, 40, 100))), Box(0, 0, 40, 100)
    plain, polished = (
        noisy[0] - Workspace(Block(noisy, scene, scene), np.array(True), 12).run_step(scene, step, 0, correlation)[0]
        for step in (Step(5, 11, 20, 1.0, 5), Step(5, 11, 20, 1.0, 5, polish=0.8))
    )
    padded, expected = np.pad(plain, 2, "symmetric"), plain.astype(float)
    for dy, dx, limit, share in EXCHANGES:
        for _ in range(4):
            dy, dx = dx, -dy
            expected += strength * share * np.clip(padded[2 + dy :, 2 + dx :][:40, :100] - plain, -limit, limit)
    np.testing.assert_allclose(polished, expected, atol=1e-5)


def test_each_cell_is_judged_by_its_own_valid_pixels():
    random, cells = np.random.default_rng(0), np.array(Box(0, 0, 100, 300).tiles(CELL))
    noisy = np.float32(random.normal(0, np.linspace(0.8, 3.5, 316), (116, 316)))
    excluded = np.where(random.random(noisy.shape) < 0.1, np.float32(np.inf), np.float32(0))
    noisy[excluded > 0], expected = 1000, []
    for top, left, bottom, right in cells:
        cell = np.where(excluded, np.nan, noisy)[top:bottom, left:right]
        gaps = abs(np.array([cell[:-2:4, 2:], cell[2::4, :-2]]) - cell[:-2:4, :-2])
        roughness = np.minimum(gaps[:, ~np.isnan(gaps).any(axis=0)], 6).mean()
        expected.append(int(roughness >= 1.3) + int(roughness >= 2.4))
    assert roughness_classes(noisy, excluded, cells, Box(0, 0, 0, 0)).tolist() == expected and set(expected) == {
        0,
        1,
        2,
    }


def test_each_roughness_gets_its_own_effort():
    step = Step(5, 19, 40, 1.0, 5, smooth=Effort(13, 60, 1.2, 3), rough=Effort(15, 30, 0.8, 5, 1))
    scene = Box(0, 0, 40, 50)
    for spread, form in zip((1, 1.6, 4), step.by_roughness, strict=True):
        noisy = np.round(8 * np.random.default_rng(0).normal(0, spread, scene.shape)) / 8
        workspace = Workspace(Block(np.float32([noisy]), scene, scene), np.array(True), step.reach)
        found = noisy - workspace.run_step(scene, step, 0)[0]
        np.testing.assert_allclose(found, literal_step(noisy, None, form, (0, 0)), atol=3e-3)


def save_results(path):
    """Save what the next test compares. It all runs on one variant of the kernel: round patches of side 5."""
    steps = [by_kernel(STEPPED, *guide) for guide in GUIDES]
    np.savez(path, steps=steps, scene=denoise(noisy_scene(), "nl-bayes", sigma=60), has_avx_512=HAS_AVX_512)


@pytest.mark.processes
def test_a_processor_without_wide_vectors_matches_too(tmp_path):
    """It runs the narrow tiles and the table look-ups that AVX2 and NEON run."""
    path, root = tmp_path / "results.npz", Path(__file__).parents[3]
    code = f"import runpy; runpy.run_path({__file__!r})['save_results']({str(path)!r})"
    variables = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", code], cwd=root, env=variables, check=True)
    portable, native = np.load(path), denoise(noisy_scene(), "nl-bayes", sigma=60)
    assert not portable["has_avx_512"]
    np.testing.assert_allclose(portable["steps"], [by_paper(STEPPED, *guide) for guide in GUIDES], atol=3e-3)
    assert rmse(portable["scene"], clean_scene()) < 1.01 * rmse(native, clean_scene())
