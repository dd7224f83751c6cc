"""What a filter may learn of a scene before it runs. Nothing here depends on how the scene is chunked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from stillscene.filters.core.geometry import Box
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.core.messages import WarningNote

WINDOW = 256
WINDOWS = 25
_LEAST_FILL = 1e36
"""No measurement lies this near the end of float32's range, but undeclared fill does."""


@dataclass
class Survey:
    """A description of the bands that a filter will be handed, with a bounded sample of their pixels.

    ``Filter.resolved`` estimates its parameters from it. No pixel is read until ``windows`` or ``read`` is used.
    """

    shape: tuple[int, int, int]
    """The number of bands that the filter is handed, and of the scene's rows and columns."""
    dtype: np.dtype
    """The type in which the values are stored. The filter is handed float32 or complex64 whatever it is."""
    read: Callable[[Sequence[Box]], Sequence[np.ndarray]]
    """A function that returns the (band, y, x) pixels of each box, as ``run`` would be handed them."""
    units: str | None = None
    """The units that the first band declares."""
    labels: str = ""
    """The text of the scene's metadata and the names of the bands, joined by spaces."""
    notes: list[str] = field(default_factory=list)
    """Lines for the user on what was estimated or assumed. A filter may append to them."""
    meanings: tuple[Meaning, ...] = ()
    """For each band, its ``quantity``, and its ``polarisation``, ``date`` and ``wavelength`` where known."""
    window_side: int = WINDOW
    """The side of the sample's windows in pixels, which is smaller in a scene of many bands."""
    confidence: float | None = None
    """How sure the filter is of its noise estimate, from 0 to 1. ``resolved`` may set it, for the report."""
    names: tuple[str | None, ...] = ()
    """Each band's name, or else that of its variable or file."""

    @property
    def bands(self) -> int:
        """The number of bands."""
        return self.shape[0]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        """Up to 25 (band, y, x) windows of up to 256×256 pixels, spread over the scene, with NaN where missing.

        The fullest come first. Where the scene is mostly missing, they are the fullest windows of a finer search.
        """
        enough = 2 * self.window_side**2
        for count in WINDOWS, 4 * WINDOWS, 16 * WINDOWS:
            boxes = sample_boxes(*self.shape[1:], count, self.window_side)
            best: list[np.ndarray] = []
            for start in range(0, len(boxes), WINDOWS):
                best += map(_without_extremes, self.read(boxes[start : start + WINDOWS]))
                best = sorted(best, key=lambda window: np.isnan(window).mean())[:WINDOWS]
            if 2 * len(boxes) < count or sum(np.isfinite(window).any(axis=0).sum() for window in best) >= enough:
                break
        return best

    @property
    def is_empty(self) -> bool:
        """Whether the sample has no valid pixel."""
        return all(np.isnan(window).all() for window in self.windows)

    def of_bands(self, bands: list[int]) -> "Survey":
        """Return the survey of some of the bands, counted from 0. It adds to the same notes."""
        return replace(
            self,
            shape=(len(bands), *self.shape[1:]),
            read=lambda boxes: [window[bands] for window in self.read(boxes)],
            meanings=tuple(self.meanings[band] for band in bands) if self.meanings else (),
            names=tuple(self.names[band] for band in bands) if self.names else (),
        )

    def warn(self, line: str) -> None:
        """Add a warning for the user, of something that they may have to act on. It goes to the report's warnings."""
        self.notes.append(WarningNote(line))

    def note_estimate(self, name: str, values: tuple[float, ...]) -> None:
        """Add a note of the values that the parameter ``name`` was estimated at, or of their range if over 16."""
        listed = ", ".join(f"{value:.4g}" for value in values)
        shown = listed if len(values) <= 16 else f"{min(values):.4g} to {max(values):.4g}"
        self.notes.append(f"estimated {name} = {shown}")


def _without_extremes(window: np.ndarray) -> np.ndarray:
    """Return the window with NaN for undeclared fill near the end of float32's range, which would sway an estimate."""
    is_fill = abs(window.real) > _LEAST_FILL
    return np.where(is_fill, np.nan, window) if is_fill.any() else window


def sample_boxes(height: int, width: int, count: int = WINDOWS, side: int = WINDOW) -> list[Box]:
    """Return at most ``count`` disjoint boxes of up to ``side``×``side`` pixels, spread evenly over a scene."""
    fit_down, fit_across = -(-height // side), -(-width // side)
    down = min(fit_down, max(round(count**0.5), count // fit_across))
    across = min(fit_across, count // down)
    return [
        Box(top, left, bottom, right)
        for top, bottom in _spans(height, down, side)
        for left, right in _spans(width, across, side)
    ]


def _spans(length: int, count: int, longest: int) -> list[tuple[int, int]]:
    """Return (start, end) of a span of up to ``longest`` pixels in the middle of each of ``count`` equal parts."""
    side = min(longest, length // count)
    starts = (index * length // count + (length // count - side) // 2 for index in range(count))
    return [(start, start + side) for start in starts]
