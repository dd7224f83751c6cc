"""What a filter may learn of a scene before it runs. Nothing here depends on how the scene is chunked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

import numpy as np

from stillscene.filters.core.geometry import Box

WINDOW = 256
WINDOWS = 25


@dataclass
class Survey:
    """A scene's description, and a bounded sample of it that is read only if a filter asks."""

    shape: tuple[int, int, int]  # (band, y, x)
    dtype: np.dtype  # as stored
    read: Callable[[Sequence[Box]], Sequence[np.ndarray]]  # the working pixels of each box
    units: str | None = None
    labels: str = ""  # the words in the scene's metadata
    notes: list[str] = field(default_factory=list)  # what was estimated or assumed, for the user to read

    @property
    def bands(self) -> int:
        return self.shape[0]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        """Where the scene is mostly missing, the fullest windows of a finer search."""
        for count in WINDOWS, 4 * WINDOWS, 16 * WINDOWS:
            boxes = sample_boxes(*self.shape[1:], count)
            best: list[np.ndarray] = []
            for start in range(0, len(boxes), WINDOWS):
                best += self.read(boxes[start : start + WINDOWS])
                best = sorted(best, key=lambda window: np.isnan(window).mean())[:WINDOWS]
            if 2 * len(boxes) < count or sum(np.isfinite(window).any(axis=0).sum() for window in best) >= 2 * WINDOW**2:
                break
        return best

    @property
    def is_empty(self) -> bool:
        return all(np.isnan(window).all() for window in self.windows)

    def of_bands(self, bands: list[int]) -> "Survey":
        """It shares the notes."""
        if len(bands) == self.bands:
            return self
        return replace(
            self,
            shape=(len(bands), *self.shape[1:]),
            read=lambda boxes: [window[bands] for window in self._kept(tuple(boxes))],
        )

    @cached_property
    def _kept(self) -> Callable[[tuple[Box, ...]], Sequence[np.ndarray]]:
        return lru_cache(maxsize=1)(self.read)

    def note_estimate(self, name: str, values: tuple[float, ...]) -> None:
        self.notes.append(f"estimated {name} = {', '.join(f'{value:.4g}' for value in values)}")


def sample_boxes(height: int, width: int, count: int = WINDOWS) -> list[Box]:
    """At most ``count`` disjoint windows, spread evenly over a scene."""
    fit_down, fit_across = -(-height // WINDOW), -(-width // WINDOW)
    down = min(fit_down, max(round(count**0.5), count // fit_across))
    across = min(fit_across, count // down)
    return [
        Box(top, left, bottom, right) for top, bottom in _spans(height, down) for left, right in _spans(width, across)
    ]


def _spans(length: int, count: int) -> list[tuple[int, int]]:
    side = min(WINDOW, length // count)
    starts = (index * length // count + (length // count - side) // 2 for index in range(count))
    return [(start, start + side) for start in starts]
