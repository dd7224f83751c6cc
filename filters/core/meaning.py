"""What a band's values are."""

from typing import Literal, TypeAlias, get_args

from stillscene.filters.core.record import Record

Domain: TypeAlias = Literal["intensity", "amplitude", "db"]
Quantity: TypeAlias = Literal[
    "image",  # of a kind that did not need telling
    "optical",  # radiance, reflectance, temperature: any image with additive noise
    "backscatter",  # in a domain that did not need telling
    Domain,
    "complex",
    "real",  # the I of a complex sample
    "imaginary",  # its Q
    "matrix",
    "phase",
    "interferogram",
    "elevation",
    "angle",
    "flags",
    "alpha",
    "other",
]

DOMAINS: tuple[Domain, ...] = get_args(Domain)
QUANTITIES: frozenset[Quantity] = frozenset(get_args(Quantity))
PARTS: frozenset[Quantity] = frozenset({"real", "imaginary"})
BACKSCATTER: frozenset[Quantity] = frozenset({"backscatter", *DOMAINS})
ANCILLARY: frozenset[Quantity] = frozenset({"elevation", "angle", "flags", "alpha", "other"})
# What a filter of brightness can work on. It would lose a matrix's negative values, and a phase's wrapping.
BRIGHTNESS: frozenset[Quantity] = QUANTITIES - PARTS - {"matrix", "phase", "interferogram", "flags", "alpha"}


class Meaning(Record):
    """What one band of a scene is, and how that is known."""

    quantity: Quantity
    reason: str  # reads on from "as"
    polarisation: str | None = None
    date: str | None = None  # in ISO form
    wavelength: float | None = None  # in nanometres
    scale: float | None = None  # decibels for each stored unit, where the file does not declare it
    action: Literal["copy", "filter", "alone"] | None = None  # what the user wants done with the band

    @property
    def domain(self) -> Domain | None:
        return next((domain for domain in DOMAINS if domain == self.quantity), None)

    def __str__(self) -> str:
        quantity = f"{self.quantity}/{1 / self.scale:g}" if self.scale else self.quantity
        wavelength = self.wavelength and f"{self.wavelength:g}nm"
        return " ".join(filter(None, [quantity, self.polarisation, self.date, wavelength or None]))
