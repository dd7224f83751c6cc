"""What a filter may learn of a scene before it runs. Nothing here depends on how the scene is chunked."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from stillscene.filters.geometry import Box

WINDOW = 256
WINDOWS = 25


@dataclass
class Survey:
    """A scene's description, and a bounded sample of it that is read only if a filter asks."""

    shape: tuple[int, int, int]  # (band, y, x)
    dtype: np.dtype  # as stored
    read: Callable[[Sequence[Box]], Sequence[np.ndarray]]  # the working pixels of each box
    units: str | None = None
    notes: list[str] = field(default_factory=list)  # what was estimated or assumed, for the user to read

    @property
    def bands(self) -> int:
        return self.shape[0]

    @cached_property
    def windows(self) -> Sequence[np.ndarray]:
        return self.read(sample_boxes(*self.shape[1:]))

    def note_estimate(self, name: str, values: tuple[float, ...]) -> None:
        self.notes.append(f"estimated {name} = {', '.join(f'{value:.4g}' for value in values)}")


def sample_boxes(height: int, width: int) -> list[Box]:
    """At most ``WINDOWS`` disjoint windows, spread evenly over a scene."""
    fit_down, fit_across = -(-height // WINDOW), -(-width // WINDOW)
    down = min(fit_down, max(round(WINDOWS**0.5), WINDOWS // fit_across))
    across = min(fit_across, WINDOWS // down)
    return [
        Box(top, left, bottom, right) for top, bottom in _spans(height, down) for left, right in _spans(width, across)
    ]


def _spans(length: int, count: int) -> list[tuple[int, int]]:
    side = min(WINDOW, length // count)
    starts = (index * length // count + (length // count - side) // 2 for index in range(count))
    return [(start, start + side) for start in starts]
