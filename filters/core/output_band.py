"""``OutputBand``, with which a filter declares a new band of its result."""

from dataclasses import dataclass

import numpy as np

from stillscene.filters.core.errors import InputError


@dataclass(frozen=True)
class OutputBand:
    """A band of a filter's result that is a new quantity, such as a coherence."""

    name: str
    """The band's name in the result."""
    dtype: str = "float32"
    """The NumPy type to store it in: integers, float32 or float64. A file takes the widest type among its bands."""
    units: str | None = None
    """The units that are written with it."""
    estimates: int | None = None
    """The input band, counted from 0, of which this is the denoised version. The report compares the two."""

    def __post_init__(self) -> None:
        if np.dtype(self.dtype).kind not in "iuf" or np.dtype(self.dtype) == np.float16:
            raise InputError(f"the band {self.name} cannot be stored as {self.dtype}: declare integers or floats")
        object.__setattr__(self, "dtype", np.dtype(self.dtype).name)
