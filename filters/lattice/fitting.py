"""Fit the lattice to one band by Newton steps on the paper's criterion, all nodes at once."""

from typing import NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.windows import valid_mean
from stillscene.filters.lattice.isolines import circle, isoline_mean
from stillscene.filters.lattice.mesh import basis_functions, interpolate, likelihood_derivatives, squares_over
from stillscene.filters.simd.compiler import kernel
from stillscene.filters.simd.memory import item, store
from stillscene.filters.speckle.radiometry import DARKEST

# The paper's penalty is in grey levels, so it would leave a radar scene's dark areas unfiltered. Ours is relative to
# the local level, and equals the paper's at this grey level.
_MID_GREY = 128


class FitSettings(NamedTuple):
    """The ``Lattice`` parameters of the same names, for one band."""

    base: int
    mu: float
    beta: float
    length: int
    iterations: int

    @property
    def step_reach(self) -> int:
        """The greatest distance, in pixels, from which one update of a node reads other nodes."""
        return self.base * (self.length + 1)

    @property
    def reach(self) -> int:
        return self.iterations * self.step_reach + 2 * self.base


def fit_lattice(intensity: Block, start: Block, wanted: Box, settings: FitSettings) -> Pixels:
    """Fit the lattice to ``intensity`` from the surface ``start``, and return its (1, y, x) pixels in ``wanted``.

    Missing pixels and those beyond the scene add nothing to the likelihood, and no isoline passes through them.
    """
    step, extent = settings.base - 1, squares_over(intensity.scene, settings.base - 1)
    known = intensity.cropped(wanted.grown(settings.reach))
    frame = squares_over(known.box.grown(2 * settings.base), step)
    data, surface, image = np.full((3, *frame.shape), np.nan, np.float32)
    data[known.box.within(frame)] = known.pixels[0]
    surface[known.box.within(frame)] = np.where(np.isnan(known.pixels), known.pixels, start.part(known.box))[0]

    # A node starts from the surface's mean close to it or, in a hole, over all of its basis function.
    close, wide = (
        valid_mean(Block(surface[None], frame, frame), radius).pixels[0] for radius in (step // 2 - 1, step - 1)
    )
    nodes = np.fmax(np.where(np.isnan(close), wide, close), DARKEST)
    basis, ring = basis_functions(step), circle(settings.base, frame.shape[1])
    for remaining in range(settings.iterations, 0, -1):
        reaching = wanted.grown(step + remaining * settings.step_reach)
        interpolate(nodes, data, basis, reaching.clipped(known.box).relative_to(frame), image)
        moving = reaching.grown(-settings.step_reach).clipped(extent).relative_to(frame)
        _update_nodes(nodes, data, image, basis, ring, moving, settings)
    interpolate(nodes, data, basis, wanted.relative_to(frame), image)
    return image[wanted.within(frame)][None]


@kernel
def _update_nodes(
    nodes: Pixels, data: Pixels, image: Pixels, basis: Pixels, ring: np.ndarray, box: Box, settings: FitSettings
) -> None:
    """Take one Newton step at each node in ``box``, towards the data and towards the mean along its isoline."""
    step, half = settings.base - 1, settings.base // 2
    for y in range(-(-box.top // half) * half, box.bottom, half):
        kind = y // half % 2  # rows of corners and of centres alternate
        stiffness = np.float32(2 * _MID_GREY * settings.mu * (2 - kind) * step * step)  # 2μN, for a polygon of N pixels
        for x in range(box.left + (kind * half - box.left) % step, box.right, step):
            level = item(nodes, y, x)
            slope, curvature = likelihood_derivatives(data, image, basis[kind], y, x, level)
            if curvature > 0:
                mean = isoline_mean(image, ring, y, x, level, np.float32(settings.beta), settings.length)
                pull = stiffness * (level / mean) ** 2
                change = (slope + pull * (level - mean)) / (curvature + pull)
                store(nodes, y, x, max(level - change, level / 4, DARKEST))
