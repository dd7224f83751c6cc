"""The speckle of one band as a map: its looks, spectrum and subtracted floor in each cell of a grid.

The grid is anchored to the scene, and a cell depends only on the pixels near it and on the figures of the whole scene.
So each chunk makes its own part of the map, and all agree.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.noise.repeats import with_repeats, without_repeats
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.cell_model import CELL, CELLS_SEEN, Cells, Hints, cells_of, ground_levels
from stillscene.filters.speckle.features import SQUARE, square_features
from stillscene.filters.speckle.looks import FEWEST_LOOKS, MOST_LOOKS
from stillscene.filters.speckle.noise_floor import noise_floor

REACH = (CELLS_SEEN + 2) * CELL  # one cell more to interpolate from, and one for a box that starts within a cell
Varying: TypeAlias = Literal["looks", "correlation", "floor"]

_STRONGEST_CORRELATION = 0.9
_WEAKEST = 0.05  # a correlation or an obliquity under this is the estimate's own error
_LEAST_ODDS = 2.0  # the log odds from which a floor counts as subtracted
_LOG_LOOKS = np.linspace(np.log(FEWEST_LOOKS), np.log(MOST_LOOKS), 200)


class Speckle(NamedTuple):
    """The figures of speckle. In a map each is a (row, column) plane of cells, or one number for all."""

    looks: Any
    down: Any = 0.0  # the correlation of intensity at lag one
    across: Any = 0.0
    obliquity: Any = 0.0
    floor: Any = 0.0

    @property
    def correlation(self) -> Correlation:
        return self.down, self.across


def scene_speckle(windows: Sequence[np.ndarray], looks: float | None = None, floor: float | None = None) -> Speckle:
    """Estimate the speckle that is typical of (y, x) windows of intensity. The looks or the floor may be known.

    Each figure is a median over the cells, in which a cell counts by how sure the model is of it. So water and fields
    speak for a scene whose towns hide their speckle, and no one corner decides for all. Two things are measured
    directly where they show, since that is more exact: repeated rows and columns, and a floor that has left dark
    pixels negative, clipped or missing.
    """
    windows, repeated = without_repeats(windows)
    floor = noise_floor(windows, looks) or None if floor is None else floor
    hints = Hints(looks=looks or np.nan, floor=np.nan if floor is None else floor)
    *said, ground, shares = np.hstack([_evidence(window, hints) for window in windows])
    if shares.size:
        found = _pooled(Cells(*said), ground, shares)
    elif any(min(window.shape) >= SQUARE and np.isfinite(window).mean() > 0.5 for window in windows):
        found = Speckle(MOST_LOOKS)  # there are pixels enough, but all alike
    else:
        raise InputError(
            "the scene is too small or all nodata, with too few valid pixels to estimate its speckle from: give looks, "
            "or check nodata",
            option="looks",
        )
    down, across = with_repeats(found.correlation, repeated)
    found = found._replace(down=down, across=across)
    return found._replace(looks=looks or found.looks, floor=found.floor if floor is None else floor)


def _evidence(window: np.ndarray, hints: Hints) -> np.ndarray:
    """Return, for each cell that has speckle, its ``Cells``, the level of its ground and its valid share."""
    box = Box.of(window.shape)
    features, levels = _squares(Block(window[None], box, box), _cells_over(box))
    shares = np.isfinite(levels).reshape(len(levels) // 2, 2, -1, 2).mean(axis=(1, 3))
    return np.array([*cells_of(features, levels, hints), ground_levels(levels), shares])[:, shares > 0]


def _pooled(cells: Cells, ground: np.ndarray, shares: np.ndarray) -> Speckle:
    def typical(values: np.ndarray, doubt: np.ndarray) -> float:
        median = np.quantile(values, 0.5, weights=shares * np.exp(-2 * doubt), method="inverted_cdf")
        return float(f"{median:.4g}")

    odds = np.average(cells.subtraction, weights=shares * cells.subtraction**2 + 1e-9)  # only dark cells can tell
    floor = typical(np.exp(cells.log_floor + ground), cells.floor_doubt) if odds > _LEAST_ODDS else 0.0
    spectrum = _correlation(cells.down), _correlation(cells.across), _obliquity(cells.obliquity)
    down, across, obliquity = (typical(each, cells.correlation_doubt) for each in spectrum)
    plain = (each if abs(each) > _WEAKEST else 0.0 for each in (down, across, obliquity))
    return Speckle(typical(_looks(cells.log_looks), cells.looks_doubt), *plain)._replace(floor=floor)


def _obliquity(modelled: np.ndarray) -> np.ndarray:
    return np.clip(modelled, -_STRONGEST_CORRELATION, _STRONGEST_CORRELATION)


def _looks(log_looks: np.ndarray) -> np.ndarray:
    return np.exp(np.clip(log_looks, np.log(np.float32(FEWEST_LOOKS)), np.log(np.float32(MOST_LOOKS))))


def _correlation(modelled: np.ndarray) -> np.ndarray:
    return np.clip(1 - np.exp(-modelled), 0, _STRONGEST_CORRELATION)


def _cells_over(box: Box) -> Box:
    """Return the rows and columns of the cells that overlap a box of pixels."""
    return Box(box.top // CELL, box.left // CELL, -(-box.bottom // CELL), -(-box.right // CELL))


def _squares(intensity: Block, cells: Box) -> tuple[Pixels, Pixels]:
    """Return the features and levels of the squares in some cells. What lies past the scene's edge is missing."""
    box = Box(*(edge * CELL for edge in cells))
    plane, inside = np.full(box.shape, np.nan, np.float32), intensity.cropped(box)
    plane[inside.box.within(box)] = inside.pixels[0]
    return square_features(plane)


@dataclass(frozen=True)
class SpeckleMap:
    """The speckle in a part of a scene."""

    typical: Speckle  # of the whole scene
    local: Speckle  # of each of ``cells``, for the figures that vary
    cells: Box

    @classmethod
    def uniform(cls, speckle: Speckle) -> "SpeckleMap":
        return cls(speckle, speckle, Box(0, 0, 0, 0))

    @classmethod
    def of(cls, intensity: Block, box: Box, typical: Speckle, varying: Collection[Varying]) -> "SpeckleMap":
        """Map the ``varying`` figures over ``box``, from one band of intensity that extends ``REACH`` around it."""
        if not varying:
            return cls.uniform(typical)
        cells = _cells_over(box).grown(1).clipped(all_cells := _cells_over(intensity.scene))
        seen = cells.grown(CELLS_SEEN).clipped(all_cells)
        features, levels = _squares(intensity, seen)
        said = cells_of(features, levels, Hints(typical.looks, *typical.correlation, typical.floor))
        ground = ground_levels(levels)
        found = {}
        if "looks" in varying:
            found["looks"] = _looks(said.log_looks)
        if "correlation" in varying:
            found |= {"down": _correlation(said.down), "across": _correlation(said.across)}
            found["obliquity"] = _obliquity(said.obliquity)
        if "floor" in varying and typical.floor:
            found["floor"] = np.exp(np.minimum(said.log_floor, 4) + ground)
        known = {
            name: np.where(
                np.isnan(ground[cells.within(seen)]), np.float32(getattr(typical, name)), plane[cells.within(seen)]
            )
            for name, plane in found.items()
        }
        return cls(typical, typical._replace(**known), cells)

    def at(self, figure: np.ndarray | float, rows: np.ndarray, columns: np.ndarray) -> Pixels:
        """Interpolate a plane of cells to the pixels in these rows and columns. One number for all stays so."""
        if not isinstance(figure, np.ndarray):
            return np.full((1, 1), figure, np.float32)
        figure = figure.astype(np.float32, copy=False)
        for axis, places, first in (1, columns, self.cells.left), (0, rows, self.cells.top):
            before, rest = np.divmod(places - CELL // 2, CELL)
            near, far = (figure.take(before - first + step, axis, mode="clip") for step in (0, 1))
            figure = near + (far - near) * np.expand_dims(((rest + 0.5) / CELL).astype(np.float32), 1 - axis)
        return figure

    def over(self, figure: np.ndarray | float, box: Box, step: int = 1) -> Pixels:
        """Interpolate a plane of cells to each ``step``-th pixel of a box."""
        return self.at(figure, np.arange(box.top, box.bottom, step), np.arange(box.left, box.right, step))

    def floor_in(self, box: Box) -> Pixels:
        return self.over(self.local.floor, box)

    def by_looks(self, function: Callable[[float], float]) -> np.ndarray | float:
        """Return a smooth, positive function of the looks for each cell."""
        if not isinstance(self.local.looks, np.ndarray):
            return function(self.local.looks)
        return np.exp(np.interp(np.log(self.local.looks), _LOG_LOOKS, _tabulated(function))).astype(np.float32)


@lru_cache(maxsize=16)
def _tabulated(function: Callable[[float], float]) -> np.ndarray:
    return np.log([function(looks) for looks in np.exp(_LOG_LOOKS)])
