"""``Filter``, the base class of the built-in filters and of plug-ins."""

from abc import abstractmethod
from collections.abc import Collection, Mapping, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import DOMAINS, QUANTITIES, Domain, Quantity
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally

NOISE_CELL = 16
"""The side of a cell of a noise map, in pixels. The first cell starts at the scene's first pixel."""


class Filter(BaseModel):
    """The base class of a filter: a frozen set of parameters that can run on any block of a scene.

    The fields are the filter's parameters in Python, on the command line and over REST, and their docstrings are the
    help text. A subclass must define ``name``, ``resolved``, ``halo``, ``bytes_per_pixel``, ``cost`` and ``run``. The
    other members have defaults.

    For each group of bands, ``resolved`` is called once, then ``fit_to_sample`` if ``wants_sample`` is true. ``run`` is
    then called on the resulting filter for each chunk, in any order and in any process. That filter is made again there
    from its fields, so whatever it estimated must be kept in a field.

    Nothing outside a filter reads its fields: it declares what the rest must know through the members below.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    name: ClassVar[str]
    """The name by which users choose the filter, in lower case with hyphens."""
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = ("band",)
    """The axes along which planes are handed to ``run`` together. Along any other, each is filtered by itself."""
    per_band_parameters: ClassVar[tuple[str, ...]] = ()
    """The fields that hold one value for each band. They are cut down to the bands that the filter is handed."""

    @classmethod
    def summary(cls) -> str:
        """Return the first line of the class's docstring, or its name if it has none."""
        return (cls.__doc__ or "").strip().partition("\n")[0] or cls.name

    @property
    def quantities(self) -> Collection[Quantity]:
        """The quantities that the filter can work on; by default, all.

        If ``real`` and ``imaginary`` are not among them, the filter is handed I and Q as one complex band.
        """
        return QUANTITIES

    @property
    def noise_model(self) -> Literal["additive", "speckle"] | None:
        """The noise that the filter assumes, if any. For speckle, the survey's meanings give each band's domain."""
        return None

    @property
    def is_blind(self) -> bool:
        """Whether the noise level is left to be estimated. If so, the pixels also help to identify each band."""
        return False

    @property
    def needs_physical_values(self) -> bool:
        """Whether each band's scale and offset are applied before ``run``, and undone after it."""
        return hasattr(self, "domain") and not getattr(self, "is_gaussian", False)

    @property
    def speckle_domain(self) -> Domain | None:
        """The domain in which the filter takes its input: intensity, amplitude, decibels, or None without speckle.

        With a domain, the report measures what was removed as a ratio to the input, and otherwise as a difference.
        """
        return next((domain for domain in DOMAINS if domain == getattr(self, "domain", None)), None)

    @abstractmethod
    def resolved(self, survey: Survey) -> Self:
        """Return a copy in which each parameter that was left out has been estimated from ``survey``.

        Return ``self`` if there is nothing to estimate. Raise ``InputError`` if the scene does not suit the filter. The
        members below are used only on resolved filters.
        """

    @property
    def wants_sample(self) -> bool:
        """Whether ``fit_to_sample`` has anything to learn."""
        return False

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        """Return a copy that is fitted to a sample of (band, y, x) ``windows``.

        The copy must have the same output bands, and a halo that is no wider. In return this call, unlike ``resolved``,
        can wait until a lazy array is computed.
        """
        return self.informed(windows)

    def informed(self, windows: Sequence[np.ndarray]) -> Self:
        """Do what ``fit_to_sample`` does. This is its name in the first release, which plug-ins may still override."""
        return self

    def recorded(self) -> dict[str, Any]:
        """Return the parameters as the JSON values that a plan stores, without those that are None."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    @abstractmethod
    def halo(self) -> int:
        """The greatest distance, in pixels, at which an input pixel can change a pixel of the result.

        It must hold wherever a chunk's edges fall.
        """

    @abstractmethod
    def bytes_per_pixel(self, bands: int) -> int:
        """Return the peak memory of ``run`` on a block of that many ``bands``, in bytes for each (y, x) position."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """The rough CPU time for a megapixel of one band, in seconds on a 3 GHz core with AVX2."""

    @property
    def output_bands(self) -> Sequence[OutputBand | str] | None:
        """The result's bands, or their names, where they are new quantities. None means the input's bands, denoised."""
        return None

    def noisy_reference(self, pixels: np.ndarray) -> Pixels:
        """Return the (band, y, x) values that the report compares the result with.

        By default they are the input ``pixels``, or their intensity if they are complex.
        """
        return np.square(pixels.real) + np.square(pixels.imag) if np.iscomplexobj(pixels) else pixels

    def typical_noise(self, band: int) -> dict[str, float]:
        """Return the figures of the noise that is assumed in one band, by name. Each is a plane of the noise map.

        By default they come from the fields that are usual for the ``noise_model``: ``looks`` and ``floor``, or
        ``sigma``, or ``a`` and ``b``; and ``correlation``. A filter that returns none has no noise map.
        """
        usual = {"speckle": ("looks", "floor"), "additive": ("sigma", "a", "b"), None: ("looks",)}[self.noise_model]
        fields = {name: np.ravel(value) for name in usual if (value := getattr(self, name, None)) is not None}
        figures = {name: float(each[band if len(each) > 1 else 0]) for name, each in fields.items()}
        if figures and np.shape(correlation := getattr(self, "correlation", ())) == (2,):
            figures |= dict(zip(("correlation_down", "correlation_across"), correlation, strict=True))
        return figures

    def local_noise_in(self, block: Block, wanted: Box, band: int) -> Mapping[str, np.ndarray]:
        """Return the figures of ``typical_noise`` that vary, as (row, column) planes of the cells in ``wanted``.

        ``wanted`` starts at a cell's corner, and ``block`` holds ``noise_reach`` around it. The planes must be those
        that ``run`` uses, and the same to the bit from any such block.
        """
        return {}

    @property
    def noise_reach(self) -> int:
        """The distance, in pixels, to which ``local_noise_in`` reads around the wanted box."""
        return 0

    @abstractmethod
    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        """Return the filtered pixels in ``wanted``, as a (band, y, x) float32 array with NaN where missing.

        ``block`` holds ``wanted`` and the halo around it, as far as the scene reaches; ``block.mirrored`` supplies the
        rest. The result must be the same to the bit from any such block, and the block must be left unchanged. Figures
        for the report may be added to ``tally``, if there is one.
        """
