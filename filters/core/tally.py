"""Means over a whole scene, gathered chunk by chunk."""

import numpy as np


class Tally(dict[str, tuple[float, int]]):
    """Named means over the whole scene, which a filter gathers chunk by chunk for the report.

    It maps each name to a (sum, count), so that the chunks' tallies can be merged.
    """

    def add(self, name: str, values: np.ndarray) -> None:
        """Add the sum and count of ``values``, an array of any shape, under ``name``. NaN and infinity are skipped."""
        total, count = float(values.sum(dtype=np.float64)), values.size
        if not np.isfinite(total):
            values = values[np.isfinite(values)]
            total, count = float(values.sum(dtype=np.float64)), values.size
        self.merge({name: (total, count)})

    def merge(self, other: dict[str, tuple[float, int]]) -> None:
        """Add the sums and counts of ``other`` to this tally, in place."""
        for name, (total, count) in other.items():
            before = self.get(name, (0.0, 0))
            self[name] = before[0] + total, before[1] + count

    def mean(self, name: str) -> float | None:
        """Return the mean of all values added under ``name``, or None if there were none."""
        total, count = self.get(name, (0.0, 0))
        return total / count if count else None
