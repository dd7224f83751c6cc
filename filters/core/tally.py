"""Means over a whole scene, gathered chunk by chunk."""

import numpy as np


class Tally(dict[str, tuple[float, int]]):
    """A sum and a count by name."""

    def add(self, name: str, values: np.ndarray) -> None:
        """NaN is left out."""
        total, count = float(values.sum(dtype=np.float64)), values.size
        if not np.isfinite(total):
            values = values[np.isfinite(values)]
            total, count = float(values.sum(dtype=np.float64)), values.size
        self.merge({name: (total, count)})

    def merge(self, other: dict[str, tuple[float, int]]) -> None:
        for name, (total, count) in other.items():
            before = self.get(name, (0.0, 0))
            self[name] = before[0] + total, before[1] + count

    def mean(self, name: str) -> float | None:
        total, count = self.get(name, (0.0, 0))
        return total / count if count else None
