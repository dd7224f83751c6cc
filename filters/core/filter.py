"""What every filter is: frozen parameters that know how to run on a block of a scene."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
from pydantic import BaseModel, ConfigDict

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally


class Filter(BaseModel):
    """The fields are the filter's parameters in Python, on the command line and over REST."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)

    name: ClassVar[str]

    @classmethod
    def summary(cls) -> str:
        return (cls.__doc__ or cls.name).splitlines()[0]

    @abstractmethod
    def resolved(self, survey: Survey) -> Self:
        """A copy with nothing left to estimate. Raises ``InputError`` if the scene does not suit the filter.

        The members below are for resolved filters only.
        """

    @property
    def wants_sample(self) -> bool:
        return False

    def informed(self, windows: Sequence[np.ndarray]) -> Self:
        """A copy that has learnt from a sample what changes neither its halo nor its bands.

        Unlike ``resolved``, this can wait until a lazy array is computed.
        """
        return self

    def recorded(self) -> dict[str, Any]:
        """The parameters as a plan keeps them."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    @abstractmethod
    def halo(self) -> int:
        """How far away a pixel can still change the result, wherever a chunk's edges fall."""

    @abstractmethod
    def bytes_per_pixel(self, bands: int) -> int:
        """The peak memory of ``run``, for each pixel of the block."""

    @property
    @abstractmethod
    def cost(self) -> float:
        """Roughly, the CPU seconds for a megapixel of one band, on a 3 GHz core with AVX2."""

    @property
    def output_bands(self) -> tuple[str, ...] | None:
        """Names for the result's bands, where they are new quantities rather than the input's bands."""
        return None

    @abstractmethod
    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        """The (band, y, x) result in ``wanted``, the same to the bit from any block that holds its halo.

        The block is left unchanged. Figures worth reporting are added to ``tally``.
        """
