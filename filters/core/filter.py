"""What every filter is: frozen parameters that know how to run on a block of a scene."""

from abc import abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import DOMAINS, QUANTITIES, Domain, Quantity
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally


class Filter(BaseModel):
    """The fields are the filter's parameters in Python, on the command line and over REST.

    Nothing outside a filter reads its fields. What the rest of the product must know, the filter declares below.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    name: ClassVar[str]
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = ("band",)
    """The axes along which planes are handed to ``run`` together. Along any other, each gets a filter of its own."""
    per_band_parameters: ClassVar[tuple[str, ...]] = ()
    """The fields that hold one value for each band. They are cut down to the bands that the filter is handed."""

    @classmethod
    def summary(cls) -> str:
        """The first line of the class's docstring, or else its name."""
        return (cls.__doc__ or "").strip().partition("\n")[0] or cls.name

    @property
    def quantities(self) -> Collection[Quantity]:
        """What the filter can work on. Without ``real`` and ``imaginary``, it gets I and Q as one complex band."""
        return QUANTITIES

    @property
    def noise_model(self) -> Literal["additive", "speckle"] | None:
        """The noise that the filter assumes. For speckle, the survey says which domain the bands are in."""
        return None

    @property
    def is_blind(self) -> bool:
        """Whether the noise is left to be estimated. The pixels then also have a say in what each band is."""
        return False

    @property
    def needs_physical_values(self) -> bool:
        """Whether each band's scale and offset are applied before ``run``, and undone after it."""
        return hasattr(self, "domain") and not getattr(self, "is_gaussian", False)

    @property
    def speckle_domain(self) -> Domain | None:
        """The domain that the values are taken to be in. With one, the report measures a ratio, not a difference."""
        return next((domain for domain in DOMAINS if domain == getattr(self, "domain", None)), None)

    @abstractmethod
    def resolved(self, survey: Survey) -> Self:
        """Gives a copy with nothing left to estimate. Raises ``InputError`` if the scene does not suit the filter.

        The members below are for resolved filters only.
        """

    @property
    def wants_sample(self) -> bool:
        """Whether ``fit_to_sample`` has anything to learn."""
        return False

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        """Gives a copy that has learnt from (band, y, x) windows something that keeps its bands, in no wider a halo.

        Unlike ``resolved``, this can wait until a lazy array is computed.
        """
        return self.informed(windows)

    def informed(self, windows: Sequence[np.ndarray]) -> Self:
        """The first release's name for ``fit_to_sample``, which plug-ins may still override."""
        return self

    def recorded(self) -> dict[str, Any]:
        """Gives the parameters as a plan keeps them."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    @abstractmethod
    def halo(self) -> int:
        """How many pixels away a pixel can still change the result, wherever a chunk's edges fall."""

    @abstractmethod
    def bytes_per_pixel(self, bands: int) -> int:
        """Gives the peak memory of ``run``, for each pixel of the block."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Roughly, the CPU seconds for a megapixel of one band, on a 3 GHz core with AVX2."""

    @property
    def output_bands(self) -> Sequence[OutputBand | str] | None:
        """The result's bands, or their names, where they are new quantities. None means the input's bands, denoised."""
        return None

    def noisy_reference(self, pixels: np.ndarray) -> Pixels:
        """Gives the (band, y, x) values that the result is an estimate of: the input, or if complex its intensity."""
        return np.square(pixels.real) + np.square(pixels.imag) if np.iscomplexobj(pixels) else pixels

    @abstractmethod
    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        """Gives the (band, y, x) result in ``wanted``, the same to the bit from any block that holds its halo.

        The block is left unchanged. Figures worth reporting are added to ``tally``.
        """
