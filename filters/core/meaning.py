"""``Meaning``, which says what a band's values are, and the sets of quantities that are treated alike."""

from typing import Literal, TypeAlias, get_args

from stillscene.filters.core.record import Record

Domain: TypeAlias = Literal["intensity", "amplitude", "db"]
Part: TypeAlias = Literal["real", "imaginary"]
Ancillary: TypeAlias = Literal["elevation", "angle", "flags", "alpha", "other"]
Quantity: TypeAlias = Literal[
    "image", "optical", "backscatter", Domain, "complex", Part, "matrix", "phase", "interferogram", Ancillary
]

DOMAINS: tuple[Domain, ...] = get_args(Domain)
QUANTITIES: frozenset[Quantity] = frozenset(get_args(Quantity))
PARTS: frozenset[Quantity] = frozenset(get_args(Part))
BACKSCATTER: frozenset[Quantity] = frozenset({"backscatter", *DOMAINS})
RADAR: frozenset[Quantity] = BACKSCATTER | PARTS | {"complex"}
ANCILLARY: frozenset[Quantity] = frozenset(get_args(Ancillary))
BRIGHTNESS: frozenset[Quantity] = QUANTITIES - PARTS - {"matrix", "phase", "interferogram", "flags", "alpha"}
"""What a filter of brightness can work on. It would lose a matrix's negative values, and a phase's wrapping."""


class Meaning(Record):
    """What one band of a scene holds, and why it is taken for that. A field is None where it is not known."""

    quantity: Quantity
    """What the values are.

    - ``optical``: radiance, reflectance, temperature, or any other image with additive noise.
    - ``intensity``, ``amplitude``, ``db``: radar backscatter in that domain.
    - ``backscatter``: radar backscatter whose domain the filter did not need to know.
    - ``image``: an image, where the filter did not need to know whether it is radar.
    - ``complex``: complex radar samples. ``real`` and ``imaginary`` are their I and Q, stored as two bands.
    - ``matrix``: an element of a polarimetric covariance or coherency matrix.
    - ``phase``, ``interferogram``: a wrapped phase, and a complex interferogram.
    - ``elevation``, ``angle``, ``flags``, ``alpha``, ``other``: ancillary bands, which are usually copied.
    """
    reason: str
    """Why, in words that follow "as": "its name says 'db'". It is for people to read, and its wording may change."""
    polarisation: str | None = None
    """The polarisation in capitals, such as ``VV``."""
    date: str | None = None
    """The date of the acquisition, in ISO 8601 form, perhaps with a time."""
    wavelength: float | None = None
    """The wavelength, in nanometres."""
    scale: float | None = None
    """The decibels for each stored unit, where the file does not declare that."""
    action: Literal["copy", "filter", "alone"] | None = None
    """What the user asked for: to copy the band, to filter it whatever it holds, or to filter it by itself."""

    @property
    def domain(self) -> Domain | None:
        """The quantity if it is ``intensity``, ``amplitude`` or ``db``, and otherwise None."""
        return next((domain for domain in DOMAINS if domain == self.quantity), None)

    def __str__(self) -> str:
        """Return the meaning in the words that a user would give it in, such as ``db/100 VV 2024-01-31``."""
        quantity = f"{self.quantity}/{1 / self.scale:g}" if self.scale else self.quantity
        wavelength = self.wavelength and f"{self.wavelength:g}nm"
        return " ".join(filter(None, [quantity, self.polarisation, self.date, wavelength or None]))
