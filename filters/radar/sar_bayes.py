"""SAR-Bayes: NL-Bayes on speckle that a PPB pilot has made nearly Gaussian.

With a pilot P, ``log P + 3·(cbrt(I/P) − E[cbrt speckle])`` lies around the log of the reflectivity, with noise that
has neither the logarithm's long dark tail nor the intensity's bright one.
"""

from typing import ClassVar

import numpy as np
from scipy.special import gammaincinv

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import NoiseCorrelation
from stillscene.filters.likelihood import iteration
from stillscene.filters.nl_bayes import passes as nl_bayes
from stillscene.filters.nl_bayes.settings import Step
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.speckle import cube_root_correlation, cube_root_moments
from stillscene.filters.radar import local_mean, targets
from stillscene.filters.radar.band_filter import KeepTargets, SpeckleFilter
from stillscene.filters.radar.box_tally import BoxTally
from stillscene.filters.radar.radiometry import DARKEST

# Speckle is strong noise: large patches find the structure, and a last step with small ones sharpens it.
_STEPS = (
    Step(7, 35, 100, 1.05, 5, "disc", taper=0.6, rank_penalty=2.7),
    Step(7, 39, 35, 0.95, 3, "disc", flat=0.0, taper=0.6, rank_penalty=0.9),
    Step(5, 27, 25, 0.75, 3, "disc", flat=0.0, taper=0.6, rank_penalty=2.7),
)


class SarBayes(SpeckleFilter):
    """The recommended radar filter: NL-Bayes guided by a PPB pilot, with the local mean intensity kept."""

    name: ClassVar[str] = "sar-bayes"

    correlation: NoiseCorrelation = None
    keep_targets: KeepTargets = True

    @property
    def reach(self) -> int:
        return targets.REACH + iteration.PILOT_REACH + nl_bayes.halo(_STEPS) + local_mean.REACH

    @property
    def cost(self) -> float:
        return 0.4 + sum(step.cost for step in _STEPS)

    def bytes_per_pixel(self, bands: int) -> int:
        return 72 + 12 * bands

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        looks, scene = self.looks_of(band), intensity.scene
        around = wanted.grown(local_mean.REACH).clipped(scene)
        source = nl_bayes.source_for(around, _STEPS, scene)
        clutter = intensity.cropped(source.grown(iteration.PILOT_REACH + targets.REACH))
        clutter = targets.without_targets(clutter, looks) if self.keep_targets else clutter
        pilot = iteration.pilot(clutter, looks, self.correlation or WHITE)
        prior = np.fmax(np.maximum(pilot.part(source), DARKEST), abs(clutter.part(source)) / 500)
        estimate = _bayes_estimate(clutter.cropped(source), prior, looks, self.correlation or WHITE, around)
        estimate = local_mean.with_mean_of(clutter.cropped(around), estimate, wanted)
        return np.where(np.isnan(clutter.part(wanted)), intensity.part(wanted), estimate)


def _bayes_estimate(intensity: Block, pilot: Pixels, looks: float, correlation: Correlation, wanted: Box) -> Pixels:
    """Transform ``intensity`` around its ``pilot``, run NL-Bayes, and return the reflectivity in ``wanted``."""
    # Speckle is never zero or less. Such a pixel counts as a very dark one, and a whole area of them as a hole.
    ratio = np.where(pilot > DARKEST * 100, intensity.pixels / pilot, np.float32(np.nan))
    ratio[ratio <= 0] = gammaincinv(looks, 0.04) / looks
    mean, variance = cube_root_moments(looks)
    sigma = np.float32(1.02 * 3 * variance**0.5 / mean)  # the pilot's own error adds a little
    z = intensity.with_pixels((np.log(pilot) + 3 * (np.cbrt(ratio) / np.float32(mean) - 1)) / sigma)
    down, across = (cube_root_correlation(looks, lag_one) for lag_one in correlation)
    estimate = np.exp((z.part(wanted) - nl_bayes.find_noise(z, wanted, _STEPS, (down, across))) * sigma)
    # The cube root overstates a pixel far above its pilot.
    return np.fmin(estimate, np.maximum(4 * pilot[wanted.within(intensity.box)], intensity.part(wanted)))
