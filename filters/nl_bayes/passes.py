"""All steps of NL-Bayes in turn, on noise of unit variance, with several bands and missing pixels."""

from collections.abc import Sequence

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.holes import filled
from stillscene.filters.nl_bayes.bands import LARGEST_VALUE, cosine_axes, mix_bands
from stillscene.filters.nl_bayes.masking import CELL
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.nl_bayes.workspace import Workspace, references_for, whole_cells
from stillscene.filters.noise.simulation import Correlation


def halo(steps: Sequence[Step]) -> int:
    """Return the farthest, in pixels, that the steps read beyond any box."""
    return sum(CELL - 1 + 2 * step.reach + step.margin for step in steps) + _fill_radius(steps)


def source_for(wanted: Box, steps: Sequence[Step], scene: Box) -> Box:
    """Return the box whose pixels can affect ``wanted``, which is often smaller than the full halo."""
    return _regions(wanted, steps, scene)[0].grown(_fill_radius(steps)).clipped(scene)


def schedule(wanted: Box, steps: Sequence[Step], scene: Box) -> list[tuple[int, Box]]:
    """Return the origin of each step's grid of cells, and the box that the step must produce."""
    return list(zip(_anchors(steps), _regions(wanted, steps, scene)[1:], strict=True))


def find_noise(
    noisy: Block, wanted: Box, steps: Sequence[Step], correlation: Correlation, axes: Pixels | None = None
) -> Pixels:
    """Estimate the (band, y, x) noise in ``wanted``.

    Bands are filtered together where all are valid, and one at a time elsewhere. The rows of ``axes`` decorrelate them;
    the default is the cosine transform.
    """
    noise = _jointly(noisy, wanted, steps, correlation, cosine_axes(len(noisy.pixels)) if axes is None else axes)
    if len(noise) > 1:
        missing = np.isnan(noisy.part(wanted))
        for band, needs_own_pass in enumerate(missing.any(axis=0) & ~missing):
            if needs_own_pass.any():
                alone = _jointly(noisy.band(band), wanted, steps, correlation, cosine_axes(1))
                np.copyto(noise[band], alone[0], where=needs_own_pass)
    return noise


def _jointly(noisy: Block, wanted: Box, steps: Sequence[Step], correlation: Correlation, axes: Pixels) -> Pixels:
    """Estimate the noise in ``wanted`` of all bands together. It is of no use where any band is missing."""
    pixels, valid = noisy.pixels, np.array(True)
    if not -LARGEST_VALUE <= pixels.min() <= pixels.max() <= LARGEST_VALUE:  # NaN fails the test too
        valid = np.asarray(~np.isnan(pixels).any(axis=0))
        pixels = filled(np.clip(pixels, -LARGEST_VALUE, LARGEST_VALUE), _fill_radius(steps))
    components = noisy.with_pixels(mix_bands(axes, pixels))
    del pixels
    workspace = Workspace(components, valid, max(step.reach for step in steps))
    *earlier, (last_anchor, _) = schedule(wanted, steps, noisy.scene)
    for step, (anchor, region) in zip(steps, earlier, strict=False):
        workspace.run_pilot_step(region, step, anchor, correlation)
    return mix_bands(axes.T, workspace.run_step(wanted, steps[-1], last_anchor, correlation))


def _fill_radius(steps: Sequence[Step]) -> int:
    """Return how far into a hole the steps can read."""
    return max(max(step.patch // 2, step.margin) for step in steps)


def _anchors(steps: Sequence[Step]) -> list[int]:
    """Return the origin of each step's grid of cells, chosen so that a chunk aligned to ``CELL`` needs the fewest."""
    spans = [2 * step.reach + step.margin for step in steps]
    return [step.reach - sum(spans[index:]) for index, step in enumerate(steps)]


def _regions(wanted: Box, steps: Sequence[Step], scene: Box) -> list[Box]:
    """Return the box that the first step reads, followed by the box that each step must produce."""
    regions, bottom = [wanted], 0
    for step, anchor in zip(steps[::-1], _anchors(steps)[::-1], strict=True):
        references = references_for(regions[0], step, anchor, scene)
        regions.insert(0, references.grown(step.reach).clipped(scene))
        judged = whole_cells(references, anchor, scene).bottom if step.adapts else 0  # for the cells' roughness
        bottom = max(bottom, regions[0].bottom, judged)
    return [regions[0]._replace(bottom=bottom), *regions[1:]]
