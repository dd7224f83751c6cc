"""Filters that take one band at a time. Those for speckle take any domain, and work on intensity."""

from abc import abstractmethod
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import Field, model_validator

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Domain, Quantity
from stillscene.filters.core.parameters import Looks, Sigma
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.noise.estimates import refuse_complex, resolve_domain, resolve_gaussian, resolve_speckle
from stillscene.filters.radar.radiometry import in_domain, intensity_of

StoredDomain: TypeAlias = Annotated[
    Domain | None,
    Field(
        description="What the values are, and so what the result is. If left out, it is found for each band "
        "from its units, its name or its speckle."
    ),
]
KeepTargets: TypeAlias = Annotated[
    bool, Field(description="Leave alone a lone pixel that is too bright for speckle to explain.")
]


class BandFilter(Filter):
    """Filters each band by itself."""

    domain: Domain | None = None
    """Give it to have amplitude or dB filtered as intensity. Left out, the values are filtered as they are."""

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    def bytes_per_pixel(self, bands: int) -> int:
        return 20 + 12 * bands

    @abstractmethod
    def filtered(self, values: Block, wanted: Box, band: int, tally: Tally | None) -> Pixels:
        """Gives a new array of one band's estimate, then any planes that describe it. Holes may hold anything."""

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        block, domain, results = block.cropped(wanted.grown(self.halo)), self.domain, []
        for band in range(len(block.pixels)):
            values = block.with_pixels(intensity_of(block.band(band).pixels, domain or "intensity"))
            result = self.filtered(values, wanted, band, tally)
            if domain:
                result[0] = in_domain(result[0], domain)
            np.copyto(result, np.nan, where=np.isnan(values.part(wanted)))
            results.append(result)
        return np.concatenate(results)


class AnyValuesFilter(BandFilter):
    """Assumes no noise model, and so needs no domain."""

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS if self.domain else BRIGHTNESS | {"matrix", "flags"}

    def resolved(self, survey: Survey) -> Self:
        return (
            self.model_copy(update={"domain": resolve_domain(survey, self.domain)})
            if survey.dtype.kind == "c"
            else self
        )


class SpeckleFilter(BandFilter):
    """Turns each band into intensity, filters that, and turns it back."""

    per_band_parameters: ClassVar[tuple[str, ...]] = "looks", "sigma", "h", "t", "mu", "beta", "damping"

    looks: Looks = None
    domain: StoredDomain = None

    @property
    def noise_model(self) -> Literal["additive", "speckle"]:
        return "speckle"

    @property
    def is_blind(self) -> bool:
        return not (self.looks and self.domain)

    def resolved(self, survey: Survey) -> Self:
        return self.model_copy(update=resolve_speckle(survey, self))

    def looks_of(self, band: int) -> float:
        assert self.looks, "the filter is not resolved"
        return self.looks[band]


class EitherNoiseFilter(SpeckleFilter):
    """Takes speckle or Gaussian noise. Once resolved, it has a ``domain`` only for speckle."""

    noise: Literal["speckle", "gaussian"] | None = None
    """The noise model. Left out, it is `gaussian` if `sigma` is given, else `speckle`."""
    sigma: Sigma = None

    @model_validator(mode="after")
    def _one_noise_model(self) -> Self:
        if self.is_gaussian and (self.looks or self.domain or self.noise == "speckle"):
            raise ValueError("sigma is for noise=gaussian, looks and domain for noise=speckle: keep to one of them")
        return self

    @property
    def is_gaussian(self) -> bool:
        return self.noise == "gaussian" or bool(self.sigma)

    @property
    def noise_model(self) -> Literal["additive", "speckle"]:
        return "additive" if self.is_gaussian else "speckle"

    @property
    def is_blind(self) -> bool:
        return not self.sigma if self.is_gaussian else super().is_blind

    def resolved(self, survey: Survey) -> Self:
        if not self.is_gaussian:
            return super().resolved(survey).model_copy(update={"noise": "speckle"})
        refuse_complex("noise=gaussian", survey)
        return self.model_copy(update=resolve_gaussian(survey, self) | {"noise": "gaussian"})
