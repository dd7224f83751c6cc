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


@dataclass
class Survey:
    """Describes the bands that a filter is handed, and offers a bounded sample of them, read only on demand."""

    shape: tuple[int, int, int]
    """The bands, rows and columns."""
    dtype: np.dtype
    """The type in which the values are stored."""
    read: Callable[[Sequence[Box]], Sequence[np.ndarray]]
    """Gives the (band, y, x) pixels of each box, as a block would hold them."""
    units: str | None = None
    """The units of the first band."""
    labels: str = ""
    """The words in the scene's metadata."""
    notes: list[str] = field(default_factory=list)
    """Lines for the user to read, on what was estimated or assumed."""
    meanings: tuple[Meaning, ...] = ()
    """For each band, its ``quantity``, and its ``polarisation``, ``date`` and ``wavelength`` where known."""
    window_side: int = WINDOW
    """The side of the sample's windows, which is smaller in a scene of many bands."""
    confidence: float | None = None
    """A filter may say here how sure it is of its noise estimate, from 0 to 1."""
    names: tuple[str | None, ...] = ()
    """Each band's name, or else that of its variable or file."""

    @property
    def bands(self) -> int:
        return self.shape[0]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        """Up to 25 (band, y, x) windows of up to 256×256 pixels, spread over the scene.

        Where the scene is mostly missing, they are the fullest windows of a finer search.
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
        """Gives the survey of some of the bands, counted from 0. It adds to the same notes."""
        return replace(
            self,
            shape=(len(bands), *self.shape[1:]),
            read=lambda boxes: [window[bands] for window in self.read(boxes)],
            meanings=tuple(self.meanings[band] for band in bands) if self.meanings else (),
            names=tuple(self.names[band] for band in bands) if self.names else (),
        )

    def warn(self, line: str) -> None:
        """Tells the user of something that they may have to act on. It goes to the report's warnings."""
        self.notes.append(WarningNote(line))

    def note_estimate(self, name: str, values: tuple[float, ...]) -> None:
        """Tells the user what a parameter was estimated at. Of many values, the note gives the range."""
        listed = ", ".join(f"{value:.4g}" for value in values)
        self.notes.append(
            f"estimated {name} = {listed if len(values) <= 16 else f'{min(values):.4g} to {max(values):.4g}'}"
        )


def _without_extremes(window: np.ndarray) -> np.ndarray:
    """No measurement lies near the end of float32's range, but undeclared fill does, and must not sway an estimate."""
    is_fill = abs(window.real) > 1e36
    return np.where(is_fill, np.nan, window) if is_fill.any() else window


def sample_boxes(height: int, width: int, count: int = WINDOWS, side: int = WINDOW) -> list[Box]:
    """Gives at most ``count`` disjoint windows, spread evenly over a scene."""
    fit_down, fit_across = -(-height // side), -(-width // side)
    down = min(fit_down, max(round(count**0.5), count // fit_across))
    across = min(fit_across, count // down)
    return [
        Box(top, left, bottom, right)
        for top, bottom in _spans(height, down, side)
        for left, right in _spans(width, across, side)
    ]


def _spans(length: int, count: int, longest: int) -> list[tuple[int, int]]:
    side = min(longest, length // count)
    starts = (index * length // count + (length // count - side) // 2 for index in range(count))
    return [(start, start + side) for start in starts]
