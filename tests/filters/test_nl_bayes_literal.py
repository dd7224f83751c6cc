"""The kernel against Algorithms 1 and 2 of Masse et al., read literally in float64."""

import numpy as np
import pytest

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.nl_bayes.search import RANK_BITS
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.nl_bayes.workspace import CELL, Workspace
from tests.support.scenes import clean_scene

NORMS = {"square": lambda y, x: max(abs(y), abs(x)), "disc": np.hypot, "diamond": lambda y, x: abs(y) + abs(x)}


def literal_step(noisy, pilot, step, correlation):
    radius, reach, size = step.patch // 2, step.search // 2, step.patch**2
    height, width = noisy.shape
    padded, guide = (np.pad(image, radius, "symmetric") for image in (noisy, noisy if pilot is None else pilot))
    sums, weights = np.zeros((2, *padded.shape))
    dy, dx = (np.subtract.outer(axis, axis) for axis in np.divmod(np.arange(size), step.patch))
    noise = 0.98 * correlation[0] ** dy**2 * correlation[1] ** dx**2 + 0.02 * np.eye(size)
    span = range(-reach, reach + 1)
    offsets = sorted(
        ((y, x) for y in span for x in span if NORMS[step.shape](y, x) <= reach),
        key=lambda o: (o[0] ** 2 + o[1] ** 2, o),
    )

    def at(y, x):
        return np.s_[y : y + step.patch, x : x + step.patch]

    def similar(y, x):
        places = [(y + dy, x + dx) for dy, dx in offsets if 0 <= y + dy < height and 0 <= x + dx < width]
        distances = np.array([np.sum((guide[at(y, x)] - guide[at(*place)]) ** 2) for place in places], np.float32)
        # The kernel compares distances without their last bits, and prefers the nearer of equals.
        coarse, limit = (value.view(np.int32) >> RANK_BITS for value in (distances, np.float32(step.tau * size)))
        return [places[i] for i in np.argsort(coarse, kind="stable")[: step.group] if coarse[i] <= limit]

    def masks(dy, dx):
        return abs(dy) + abs(dx) <= 1 if step.mask == "pasteboost" else max(abs(dy), abs(dx)) <= step.mask // 2

    footprint = [(dy, dx) for dy in range(-4, 5) for dx in range(-4, 5) if masks(dy, dx)]
    for cell in Box.of(noisy.shape).tiles(CELL):
        masked = set()
        for y in range(cell.top, cell.bottom):
            for x in range(cell.left, cell.right):
                if (y, x) in masked:
                    continue
                shift = step.reference_shift
                shift = shift if y + shift < height and x + shift < width else 0
                group = similar(y + shift, x + shift)
                masked |= {(my + dy, mx + dx) for my, mx in group for dy, dx in footprint}
                patches, model = (np.array([image[at(*place)].ravel() for place in group]) for image in (padded, guide))
                mean = model.mean(axis=0)
                covariance = (model - mean).T @ (model - mean) / max(len(group) - 1, 1)
                rich = 1 / (1 + 4 * model.size / max(np.sum((model - mean) ** 2), 1e-30))
                if np.trace(covariance) < step.flat * step.beta * size and len(group) > 1:
                    gain = 0 * covariance
                elif pilot is not None:
                    gain = covariance @ np.linalg.inv(covariance + step.beta * (1 + step.beta_boost * rich) * noise)
                else:
                    gain = (covariance - step.beta * noise) @ np.linalg.inv(covariance + step.ridge * noise)
                weight = np.outer(step.window, step.window) / (1 + step.rank_penalty * max(np.trace(gain), 0))
                for place, estimate in zip(group, mean + (patches - mean) @ gain.T, strict=True):
                    sums[at(*place)] += weight * estimate.reshape(step.patch, step.patch)
                    weights[at(*place)] += weight
    inner = np.s_[radius:-radius, radius:-radius]
    return sums[inner] / weights[inner]


@pytest.mark.parametrize(
    ("piloted", "correlation"), [(False, (0, 0)), (True, (0, 0)), (False, (0.2, 0.4)), (True, (0.5, 0.3))]
)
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
    ],
    ids=str,
)
def test_step_matches_the_paper(step, piloted, correlation):
    step = step._replace(beta_boost=step.beta_boost * piloted)
    # In eighths, so that both versions find the same distances exactly, and so the same groups.
    clean = clean_scene()[100:130, 60:135] / 80
    noisy, pilot = (np.round(8 * np.random.default_rng(0).normal(clean, sigma)) / 8 for sigma in (1, 0.2))
    scene = Box.of(noisy.shape)

    def block(image):
        return Block(image[None].astype(np.float32), scene, scene)

    workspace = Workspace(block(noisy), np.array(True), step.reach)
    if piloted:
        workspace.use_pilot(block(pilot))
    noise = workspace.run_step(scene, step, 0, correlation)
    np.testing.assert_allclose(
        noisy - noise[0], literal_step(noisy, pilot if piloted else None, step, correlation), atol=3e-3
    )
