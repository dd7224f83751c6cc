"""The workspace that runs one NL-Bayes step: it chooses reference patches and aggregates their groups' noise.

Masking is sequential, so it starts afresh in each cell of a grid anchored to the scene. A cell's groups then depend
only on the pixels near it, and a pixel's sums run in the same order in any chunk.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.nl_bayes.aggregation import average_estimates
from stillscene.filters.nl_bayes.cells import filter_cells
from stillscene.filters.nl_bayes.masking import CELL
from stillscene.filters.nl_bayes.planes import Planes
from stillscene.filters.nl_bayes.polishing import polish, polishing_strengths
from stillscene.filters.nl_bayes.roughness import ORDINARY, roughness_classes
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.simd.lanes import WIDTH

_LARGEST_RADIUS = 4  # of a patch


def references_for(wanted: Box, step: Step, anchor: int, scene: Box) -> Box:
    """Return the box of the reference patches whose groups can reach ``wanted``, and of all that can mask them.

    The grid of cells has its origin at (``anchor``, ``anchor``).
    """
    near = wanted.grown(step.reach + step.margin)
    top, left = _cell_start(near.top, anchor), _cell_start(near.left, anchor)
    return Box(top, left, near.bottom, _cell_start(near.right - 1, anchor) + CELL).clipped(scene)


def _cell_start(position: int, anchor: int) -> int:
    return position - (position - anchor) % CELL


def whole_cells(references: Box, anchor: int, scene: Box) -> Box:
    """Extend a box from ``references_for`` to the bottom of its last cells."""
    return references._replace(bottom=_cell_start(references.bottom - 1, anchor) + CELL).clipped(scene)


def _cells_of(box: Box, anchor: int, frame: Box) -> np.ndarray:
    """Cut a box along the grid of cells, and return each part as a row of edges within ``frame``."""
    rows, columns = (
        np.r_[start, _cell_start(start, anchor) + CELL : end : CELL, end] - origin
        for start, end, origin in zip(box[:2], box[2:], frame[:2], strict=True)
    )
    return np.stack(np.broadcast_arrays(rows[:-1, None], columns[:-1], rows[1:, None], columns[1:]), -1).reshape(-1, 4)


class LocalNoise(NamedTuple):
    """The noise in one cell: its variance, where that of the whole scene is one, and its spectrum."""

    variance: float
    correlation: Correlation
    obliquity: float


class Workspace:
    """The arrays that all steps share, and the running of a step on them.

    They cover the ``noisy`` block, and ``margin`` mirrored pixels past the scene's edges. The block must hold no NaN
    within a step's reach. ``valid`` is a (y, x) mask of the pixels on which a patch may be centred, or just True.
    """

    def __init__(self, noisy: Block, valid: np.ndarray, margin: int) -> None:
        self._scene = scene = noisy.scene
        sides = zip(noisy.box, scene, scene.grown(margin), strict=True)
        self.frame = Box(*(beyond if edge == limit else edge for edge, limit, beyond in sides))
        pixels, inside = noisy.mirrored(self.frame, slack=WIDTH), noisy.box.relative_to(self.frame)
        excluded = np.zeros(pixels.shape[1:], np.float32)
        excluded[: inside.top] = excluded[inside.bottom :] = np.inf
        excluded[:, : inside.left] = excluded[:, inside.right :] = np.inf
        self._clear, self._is_used = inside, False
        if not valid.all():
            np.copyto(excluded[noisy.box.within(self.frame)], np.inf, where=~valid)
            self._clear = Box(0, 0, 0, 0)
        self.pilot, noise, patch_weights = (np.zeros(pixels.shape, np.float32) for _ in range(3))
        self.planes = Planes(pixels, pixels, excluded, noise, patch_weights)

    def run_mapped_step(
        self, wanted: Box, step: Step, anchor: int, noise_at: Callable[[np.ndarray, np.ndarray], list[LocalNoise]]
    ) -> None:
        """Leave the noise of ``wanted`` in ``planes.noise``, filtering each cell for the noise at its middle.

        ``noise_at`` takes the scene's rows and columns of those middles. The step must neither adapt nor polish.
        """
        self._clear_sums()
        cells = _cells_of(references_for(wanted, step, anchor, self._scene), anchor, self.frame)
        middles = np.minimum(cells[:, :2] + self.frame[:2] + CELL // 2, np.subtract(self._scene[2:], 1))
        noises = noise_at(*middles.T)
        for noise in sorted(set(noises)):
            scaled = step._replace(beta=step.beta * noise.variance, ridge=step.ridge * noise.variance)
            alike = cells[[each == noise for each in noises]]
            filter_cells(self.planes, alike, self._clear, scaled, self.planes.guide is self.pilot, *noise[1:])
        average_estimates(self.planes, wanted.relative_to(self.frame), step, None)

    def _clear_sums(self) -> None:
        if self._is_used:
            self.planes.noise.fill(0)
            self.planes.patch_weights.fill(0)
        self._is_used = True

    def use_pilot(self, pilot: Block | None = None) -> None:
        """Guide the following steps by an earlier estimate, which they must not read beyond.

        Left out, it is the one that was put in ``self.pilot``.
        """
        if pilot:
            self.pilot[pilot.box.within(self.frame)] = pilot.pixels
        self.mirror_edges(self.pilot)
        self.planes = self.planes._replace(guide=self.pilot)

    def mirror_edges(self, planes: Pixels) -> None:
        """Mirror (band, y, x) planes that cover the frame outwards at the scene's edges, in place."""
        top, left, bottom, right = self._scene.relative_to(self.frame)
        _mirror_edges(planes, top, bottom)
        _mirror_edges(planes.swapaxes(1, 2), left, right)

    def run_step(self, wanted: Box, step: Step, anchor: int, correlation: Correlation = WHITE) -> Pixels:
        """Return the (band, y, x) noise in ``wanted``, as a view that the next step overwrites.

        The workspace must cover ``references_for(wanted, ...)`` grown by the step's reach and, if the step adapts to
        roughness, the ``whole_cells`` of that box.
        """
        box = wanted.relative_to(self.frame)
        cells, classes = self._sum_estimates(wanted, step, anchor, correlation)
        if step.polish:
            self._average_to_pilot(wanted.grown(step.margin).clipped(self._scene), step)
            strengths = polishing_strengths(classes, step.polish, correlation)
            for estimate, noisy, noise in zip(self.pilot, self.planes.noisy, self.planes.noise, strict=True):
                polish(estimate, noisy, cells, strengths, box, noise)
        else:
            average_estimates(self.planes, box, step, None)
        return self.planes.noise[wanted.within(self.frame)]

    def run_pilot_step(self, wanted: Box, step: Step, anchor: int, correlation: Correlation) -> None:
        """Run a step as ``run_step`` does, and guide the following ones by its estimate."""
        self._sum_estimates(wanted, step, anchor, correlation)
        self._average_to_pilot(wanted, step)

    def _average_to_pilot(self, box: Box, step: Step) -> None:
        average_estimates(self.planes, box.relative_to(self.frame), step, self.pilot)
        self.use_pilot()

    def _sum_estimates(
        self, wanted: Box, step: Step, anchor: int, correlation: Correlation
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filter the cells whose groups reach ``wanted``, and return them with their roughness classes."""
        planes, references = self.planes, references_for(wanted, step, anchor, self._scene)
        self._clear_sums()
        cells = _cells_of(references, anchor, self.frame)
        classes = np.full(len(cells), ORDINARY)
        if step.adapts:
            whole = _cells_of(whole_cells(references, anchor, self._scene), anchor, self.frame)
            classes = roughness_classes(planes.noisy[0], planes.excluded, whole, self._clear)
        for roughness, form in enumerate(step.by_roughness):
            chosen = cells[classes == roughness]
            if form.group and len(chosen):
                filter_cells(planes, chosen, self._clear, form, planes.guide is self.pilot, correlation)
        return cells, classes


def _mirror_edges(planes: Pixels, top: int, bottom: int) -> None:
    """Mirror the scene's rows, ``top`` to ``bottom``, outwards as far as a patch can reach and the planes extend."""
    height = bottom - top
    for row in *range(top - _LARGEST_RADIUS, top), *range(bottom, bottom + _LARGEST_RADIUS):
        turn = (row - top) % (2 * height)
        source = top + min(turn, 2 * height - 1 - turn)
        if 0 <= row < planes.shape[1] and 0 <= source < planes.shape[1]:
            planes[:, row] = planes[:, source]
