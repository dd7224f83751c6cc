"""Filters that take one band at a time. Those for speckle take any domain, and work on intensity."""

from abc import abstractmethod
from collections.abc import Sequence
from typing import Annotated, ClassVar, Literal, Self, TypeAlias

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Domain, Quantity
from stillscene.filters.core.parameters import Looks, NonNegativePerBand, Sigma
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.noise.estimates import refuse_complex, resolve_gaussian
from stillscene.filters.speckle import floor_removal
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.estimates import BandsSpeckle, bands_speckle, resolve_domain, resolve_speckle
from stillscene.filters.speckle.map import Speckle, SpeckleMap
from stillscene.filters.speckle.radiometry import BRIGHTEST, in_domain, intensity_of

StoredDomain: TypeAlias = Annotated[
    Domain | None,
    Field(
        description="What the values are, and so what the result is. They are filtered as intensity. If left out, it "
        "is found for each band from its units, its name or its speckle. Failing those, integers are usually taken as "
        "amplitude and floats as intensity."
    ),
]
KeepTargets: TypeAlias = Annotated[
    bool, Field(description="Leave alone a lone pixel that is too bright for speckle to explain.")
]


def _within_range(floor: tuple[float, ...] | None) -> tuple[float, ...] | None:
    if any(value and not 1e-25 <= value <= BRIGHTEST for value in floor or ()):
        raise ValueError("it should be 0, or between 1e-25 and 1e17")
    return floor


Floor: TypeAlias = Annotated[
    NonNegativePerBand | None,
    AfterValidator(_within_range),
    Field(
        description="The noise power that was subtracted from the data, in linear intensity, one for all bands or one "
        "for each. It is added back while filtering, so that water is smoothed like land; 0 turns that off. Left out, "
        "it is estimated where dark pixels are negative or clipped, and is otherwise 0."
    ),
]


class BandFilter(Filter):
    """The base of the filters that take each band by itself."""

    domain: Domain | None = None
    """Give it to have amplitude or dB filtered as intensity. Left out, the values are filtered as they are."""

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    def bytes_per_pixel(self, bands: int) -> int:
        return 20 + 12 * bands

    @property
    @abstractmethod
    def reach(self) -> int:
        """How many pixels around ``wanted`` the method ``filtered`` reads."""

    @property
    def halo(self) -> int:
        return self.reach

    def filtered(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        """Filter one band, and return a new (plane, y, x) array over ``wanted``.

        The first plane is the estimate, and any others describe it. Missing pixels may hold anything.
        """
        raise NotImplementedError

    def _estimate(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        return self.filtered(values.cropped(wanted.grown(self.reach)), wanted, band, tally)

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        block, domain, results = block.cropped(wanted.grown(self.halo)), self.domain, []
        for band in range(len(block.pixels)):
            values = block.with_pixels(intensity_of(block.band(band).pixels, domain or "intensity"))
            result = self._estimate(values, wanted, band, None if tally is None else BoxTally(tally, wanted))
            if domain:
                result[0] = in_domain(result[0], domain)
            np.copyto(result, np.nan, where=np.isnan(values.part(wanted)))
            results.append(result)
        return np.concatenate(results)


class AnyValuesFilter(BandFilter):
    """The base of the filters that assume no noise model, and so need no domain."""

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS if self.domain else BRIGHTNESS | {"matrix", "flags"}

    def resolved(self, survey: Survey) -> Self:
        is_complex = survey.dtype.kind == "c"
        return self.model_copy(update={"domain": resolve_domain(survey, self.domain)}) if is_complex else self


class SpeckleFilter(BandFilter):
    """The base of the filters that turn each band into intensity, remove its speckle, and turn it back."""

    per_band_parameters: ClassVar[tuple[str, ...]] = "looks", "floor", "sigma", "h", "t", "mu", "beta", "damping"

    looks: Looks = None
    domain: StoredDomain = None
    floor: Floor = None

    @property
    def noise_model(self) -> Literal["additive", "speckle"]:
        return "speckle"

    @property
    def is_blind(self) -> bool:
        return not (self.looks and self.domain)

    def resolved(self, survey: Survey) -> Self:
        return self.model_copy(update=resolve_speckle(survey, self))

    @property
    def wants_sample(self) -> bool:
        return self.floor is None and self.noise_model == "speckle"

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        return self.model_copy(update={"floor": self.speckle_in(windows).floors})

    def speckle_in(self, windows: Sequence[np.ndarray]) -> BandsSpeckle:
        """Estimate the speckle from stored (band, y, x) windows, keeping to the looks and floor if they are known."""
        return bands_speckle(
            [intensity_of(each, self.domain or "intensity") for each in windows], self.looks, self.floor
        )

    @property
    def halo(self) -> int:
        """The filter's reach, plus that of taking out a noise floor, unless there is known to be none."""
        may_have_floor = self.noise_model == "speckle" and (not self.floor or any(self.floor))
        return self.reach + (floor_removal.REACH if may_have_floor else 0)

    def bytes_per_pixel(self, bands: int) -> int:
        return super().bytes_per_pixel(bands) + 16 * any(self.floor or ())

    def _estimate(self, values: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        """Filter one band with its noise floor added back, and subtract the floor again afterwards."""
        if self.noise_model != "speckle":
            return super()._estimate(values, wanted, band, tally)
        has_floor = bool(self.floor and self.floor[band])
        around = wanted.grown(floor_removal.REACH if has_floor else 0).clipped(values.scene)
        source = self.source_for(around, values.scene)
        speckle, values = self.speckle_map(values, source, band), values.cropped(source)
        if not has_floor:
            return self.despeckled(values, wanted, band, speckle, tally)
        restored = values.with_pixels(values.pixels + speckle.floor_in(values.box))
        planes = self.despeckled(restored, around, band, speckle, tally)
        estimate = Block(np.where(np.isnan(values.part(around)), np.nan, planes[:1]), around, values.scene)
        result, measured = planes[wanted.within(around)], values.part(wanted)
        # Adding and subtracting the floor would round a point target.
        is_kept = (estimate.part(wanted) == restored.part(wanted)) & (measured > speckle.floor_in(wanted))
        lowered = floor_removal.without_floor(restored, estimate, speckle.floor_in, wanted)
        result[:1] = np.where(is_kept, measured, lowered)
        return result

    def source_for(self, wanted: Box, scene: Box) -> Box:
        """Return the box that is read to filter ``wanted``."""
        return wanted.grown(self.reach).clipped(scene)

    def speckle_map(self, intensity: Block, box: Box, band: int) -> SpeckleMap:
        """Return the speckle of one band over ``box``. A filter that measures its noise locally has no looks."""
        floor = self.floor[band] if self.floor else 0
        return SpeckleMap.uniform(Speckle(self.looks[band] if self.looks else 1, floor=floor))

    def despeckled(
        self, intensity: Block, wanted: Box, band: int, speckle: SpeckleMap, tally: BoxTally | None
    ) -> Pixels:
        """Do as ``filtered``, for a filter that can use the map of the speckle."""
        return self.filtered(intensity, wanted, band, tally)

    def looks_of(self, band: int) -> float:
        assert self.looks, "the filter is not resolved"
        return self.looks[band]


class EitherNoiseFilter(SpeckleFilter):
    """The base of the filters for speckle or Gaussian noise. Once resolved, only speckle has a ``domain``."""

    noise: Literal["speckle", "gaussian"] | None = None
    """The noise model. Left out, it is `gaussian` if `sigma` is given, else `speckle`."""
    sigma: Sigma = None

    @model_validator(mode="after")
    def _one_noise_model(self) -> Self:
        if self.is_gaussian and (self.looks or self.domain or any(self.floor or ()) or self.noise == "speckle"):
            raise ValueError(
                "sigma is for noise=gaussian; looks, floor and domain are for noise=speckle: keep to one of them"
            )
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
