"""A new band that a filter makes."""

from dataclasses import dataclass


@dataclass(frozen=True)
class OutputBand:
    """A band of a filter's result that is a new quantity, such as a coherence."""

    name: str
    dtype: str = "float32"
    """The type to store it in. A file holds one type, the widest among its bands."""
    units: str | None = None
    estimates: int | None = None
    """The input band, counted from 0, of which this is the denoised version. The report compares the two."""
