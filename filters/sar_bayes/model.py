"""SAR-Bayes: a PPB pilot, steps of NL-Bayes around it, a correction of contrast, and the local mean restored."""

from collections.abc import Sequence
from contextlib import suppress
from typing import ClassVar, Self

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import NoiseCorrelation
from stillscene.filters.core.survey import Survey
from stillscene.filters.likelihood import iteration
from stillscene.filters.nl_bayes import passes as nl_bayes
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.sar_bayes import contrast, contrast_features
from stillscene.filters.sar_bayes.bayes_steps import log_estimates
from stillscene.filters.sar_bayes.schemes import RadarProfile, Scheme, scheme_for
from stillscene.filters.speckle import local_mean, targets
from stillscene.filters.speckle.band_filter import KeepTargets, SpeckleFilter
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.looks import FEWEST_LOOKS
from stillscene.filters.speckle.noise_floor import speckle_above
from stillscene.filters.speckle.radiometry import intensity_of, reflectivity_of

_PLAINLY_CORRELATED = 0.15
_CORNER = 96


def _correlation_in(intensities: Sequence[Pixels], floor: float) -> Correlation:
    """Estimate the correlation of speckle. If the windows' corners show it to be white, the rest is not read."""
    corners = [each[:_CORNER, :_CORNER] for each in intensities]
    is_plenty = sum(np.count_nonzero(each > 0) for each in corners) > 4 * _CORNER**2
    if is_plenty and speckle_above(floor, corners)[1] == WHITE:
        return WHITE
    return speckle_above(floor, intensities)[1]


class SarBayes(SpeckleFilter):
    """The recommended radar filter: NL-Bayes guided by a PPB pilot, with the local mean intensity kept."""

    name: ClassVar[str] = "sar-bayes"

    correlation: NoiseCorrelation = None
    keep_targets: KeepTargets = True
    profile: RadarProfile = "balanced"
    """A preset that trades time for quality. `fast` has small patches only, and no correction of contrast."""

    def resolved(self, survey: Survey) -> Self:
        known = super().resolved(survey)
        return known.model_copy(update={"correlation": self.correlation}) if self.looks else known

    @property
    def wants_sample(self) -> bool:
        return super().wants_sample or self.correlation is None

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        """Estimate the floor and the correlation, even if the looks were given.

        Correlated speckle that is taken for white would be sharpened as if it were texture.
        """
        fitted = self if self.floor else super().fit_to_sample(windows)
        if self.correlation is not None:
            return fitted
        shown = []
        for band, floor in enumerate(fitted.floor or ()):
            with suppress(InputError):  # too few valid pixels
                intensities = [intensity_of(window[band], self.domain or "intensity") for window in windows]
                shown.append(_correlation_in(intensities, floor))
        typical = tuple(np.median(shown or [WHITE], axis=0).tolist())
        return fitted.model_copy(update={"correlation": typical if max(typical) > _PLAINLY_CORRELATED else WHITE})

    @property
    def _scheme(self) -> Scheme:
        return scheme_for(self.profile, self.correlation or WHITE)

    @property
    def reach(self) -> int:
        pilot, _, corrects_contrast = scheme = scheme_for(self.profile, self.correlation)
        before = targets.REACH + iteration.pilot_reach(pilot)
        return before + nl_bayes.halo(scheme.steps) + contrast_features.REACH * corrects_contrast + local_mean.REACH

    @property
    def cost(self) -> float:
        pilot, _, corrects_contrast = scheme = self._scheme
        return (
            0.05 + 0.12 * corrects_contrast + sum(each.cost for each in pilot) + sum(step.cost for step in scheme.steps)
        )

    def bytes_per_pixel(self, bands: int) -> int:
        return 84 + 12 * bands

    def looks_of(self, band: int) -> float:
        """Return a band's looks, lowered for strongly correlated speckle.

        Resampling leaves fine noise there that the model of correlation lacks.
        """
        share = float(np.interp(min(self.correlation or WHITE), (0.55, 0.7), (1, 0.8)))
        return max(super().looks_of(band) * share, FEWEST_LOOKS)

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        looks, around = self.looks_of(band), wanted.grown(local_mean.REACH).clipped(intensity.scene)
        if self._scheme.corrects_contrast:
            wider = around.grown(contrast_features.REACH).clipped(intensity.scene)
            clutter, logs = self.uncorrected(intensity, wider, band)
            estimate = contrast.corrected(clutter, logs, looks, self.correlation or WHITE, around)
        else:
            clutter, logs = self.uncorrected(intensity, around, band)
            estimate = reflectivity_of(logs.pixels[-1:], clutter.part(around))
        estimate = local_mean.with_mean_of(clutter.cropped(around), estimate, wanted)
        return np.where(np.isnan(clutter.part(wanted)), intensity.part(wanted), estimate)

    def uncorrected(self, intensity: Block, wanted: Box, band: int) -> tuple[Block, Block]:
        """Return the intensity without its point targets, and the successive log estimates in ``wanted``."""
        looks, correlation, scheme = self.looks_of(band), self.correlation or WHITE, self._scheme
        source = nl_bayes.source_for(wanted, scheme.steps, intensity.scene)
        clutter = intensity.cropped(source.grown(iteration.pilot_reach(scheme.pilot) + targets.REACH))
        clutter = targets.without_targets(clutter, looks) if self.keep_targets else clutter
        pilot = iteration.pilot(clutter, looks, correlation, scheme.pilot).part(source)
        return clutter, log_estimates(clutter.cropped(source), pilot, scheme, looks, correlation, wanted)
