"""The ``quegan-yu`` filter, after Quegan and Yu, "Filtering of Multichannel SAR Images" (2001)."""

from typing import ClassVar, Literal, Self

import numpy as np

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.joint import OverDates
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.survey import Survey
from stillscene.filters.joint.shape_and_scale import ShapeAndScale
from stillscene.filters.joint.smoothing import box_mean, mean_of_dates
from stillscene.filters.local.window_filter import Window
from stillscene.filters.speckle.band_filter import StoredDomain
from stillscene.filters.speckle.estimates import resolve_domain
from stillscene.filters.speckle.radiometry import in_domain, intensity_of


class QueganYu(OverDates, ShapeAndScale, Filter):
    """Quegan and Yu's multi-temporal filter: each date's local mean, times all dates' mean ratio to their own."""

    name: ClassVar[str] = "quegan-yu"
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = ("date",)
    most_dates: ClassVar[int] = 2048

    domain: StoredDomain = None
    window: Window = 7

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    @property
    def noise_model(self) -> Literal["speckle"]:
        return "speckle"

    @property
    def is_blind(self) -> bool:
        return not self.domain

    def resolved(self, survey: Survey) -> Self:
        return self.model_copy(update={"domain": resolve_domain(survey, self.domain)})

    @property
    def halo(self) -> int:
        return self.window // 2

    @property
    def projection_reach(self) -> int:
        return self.halo

    @property
    def margin(self) -> int:
        return self.halo

    @property
    def components(self) -> int:
        return 1

    @property
    def cost(self) -> float:
        return 0.03

    def bytes_per_pixel(self, bands: int) -> int:
        return 28 * bands

    def project(self, bands: Block, wanted: Box) -> Pixels:
        return self.by_pieces(self._noisy_scale, bands, wanted, self.projection_reach)

    def _noisy_scale(self, bands: Block) -> Pixels:
        intensity = intensity_of(bands.pixels, self.domain or "intensity")
        means = box_mean(intensity, self.halo)
        ratio, _ = mean_of_dates(np.divide(intensity, means, np.full_like(means, np.nan), where=means > 0))
        return np.nan_to_num(ratio, nan=1)

    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        domain, bands = self.domain or "intensity", bands.cropped(wanted.grown(self.halo))
        means = box_mean(intensity_of(bands.pixels, domain), self.halo)[wanted.within(bands.box)]
        return np.where(
            np.isnan(bands.part(wanted)), np.float32(np.nan), in_domain(means * components.part(wanted), domain)
        )
