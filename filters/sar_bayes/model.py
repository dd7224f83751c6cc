"""SAR-Bayes: a PPB pilot, steps of NL-Bayes around it, a trained last stage, and what is plain put back."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import NUMBER
from stillscene.filters.core.survey import Survey
from stillscene.filters.nl_bayes import passes as nl_bayes
from stillscene.filters.nl_bayes.masking import CELL
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.sar_bayes import pilot
from stillscene.filters.sar_bayes.bayes_steps import log_estimate
from stillscene.filters.sar_bayes.refining import refined
from stillscene.filters.sar_bayes.schemes import RadarProfile, Scheme, scheme_for
from stillscene.filters.speckle import local_mean, plain, targets
from stillscene.filters.speckle.band_filter import KeepTargets
from stillscene.filters.speckle.box_tally import BoxTally
from stillscene.filters.speckle.map import Speckle, SpeckleMap
from stillscene.filters.speckle.mapped_filter import MappedFilter
from stillscene.filters.speckle.radiometry import BRIGHTEST, reflectivity_of

_PILOT_REACH = targets.REACH + pilot.REACH


class SarBayes(MappedFilter):
    """The recommended radar filter: NL-Bayes and a small trained last stage, with the local mean intensity kept."""

    name: ClassVar[str] = "sar-bayes"

    obliquity: Annotated[float, Field(ge=-0.9, le=0.9), NUMBER] | None = None
    """How far the speckle's correlation leans towards the diagonal that falls to the right, or if negative towards the
    other, as after geocoding. Left out, it is estimated along with `correlation`.
    """
    keep_targets: KeepTargets = True
    profile: RadarProfile = "balanced"
    """A preset that trades time for quality. `fast` has one step of NL-Bayes, not three, and a smaller network."""
    refine: bool = True
    """Correct the non-local estimate with the trained network."""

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
        found = self.speckle_in(windows)
        spectrum = {"correlation": found.correlation, "obliquity": found.obliquity}
        known = {"floor": found.floors} | (spectrum if self.correlation is None else {})
        return self.model_copy(update={name: value for name, value in known.items() if getattr(self, name) is None})

    def typical_speckle(self, band: int) -> Speckle:
        return super().typical_speckle(band)._replace(obliquity=self.obliquity or 0)

    @property
    def _scheme(self) -> Scheme:
        return scheme_for(self.profile, self.correlation or WHITE)

    @property
    def _finishing_reach(self) -> int:
        """How far around a result the non-local estimate is read."""
        return local_mean.REACH + plain.REACH + (self._scheme.network.reach if self.refine else 0)

    @property
    def reach(self) -> int:
        return _PILOT_REACH + nl_bayes.halo(self._scheme.steps) + self._finishing_reach

    def source_for(self, wanted: Box, scene: Box) -> Box:
        steps = self._scheme.steps
        estimated = wanted.grown(self._finishing_reach).clipped(scene)
        source = nl_bayes.source_for(estimated, steps, scene).grown(_PILOT_REACH)
        # The speckle is mapped at the middle of each cell of NL-Bayes, even of one that is only begun.
        return source._replace(bottom=source.bottom + CELL // 2).clipped(scene)

    @property
    def cost(self) -> float:
        _, network = scheme = self._scheme
        refining = (0.45 if network.is_deep else 0.17) if self.refine else 0
        return 0.12 + refining + pilot.WINDOWS.cost + sum(step.cost for step in scheme.steps)

    def bytes_per_pixel(self, bands: int) -> int:
        return 84 + 12 * bands

    def despeckled(
        self, intensity: Block, wanted: Box, band: int, speckle: SpeckleMap, tally: BoxTally | None
    ) -> Pixels:
        scene = intensity.scene
        around = wanted.grown(local_mean.REACH).clipped(scene)
        tested = around.grown(plain.REACH).clipped(scene)
        clutter, estimate = self.non_local(intensity, wanted.grown(self._finishing_reach).clipped(scene), speckle)
        if self.refine:
            estimate = Block(refined(self._scheme.network, intensity, estimate, speckle, tested), tested, scene)
        kept = plain.restored(clutter, estimate, speckle, around)
        kept = np.where(kept > 0, np.minimum(kept, BRIGHTEST), np.maximum(clutter.part(around), 0))  # an area of zeros
        result = local_mean.with_mean_of(clutter.cropped(around), kept, wanted)
        return np.where(np.isnan(clutter.part(wanted)), intensity.part(wanted), result)

    def non_local(self, intensity: Block, wanted: Box, speckle: SpeckleMap) -> tuple[Block, Block]:
        """Return the intensity without its point targets, and the non-local estimate in ``wanted``, which has them."""
        scheme = self._scheme
        source = nl_bayes.source_for(wanted, scheme.steps, intensity.scene)
        clutter = intensity.cropped(source.grown(_PILOT_REACH))
        clutter = targets.without_targets(clutter, speckle) if self.keep_targets else clutter
        first = pilot.pilot(clutter, speckle.typical).part(source)
        logs = log_estimate(clutter.cropped(source), first, scheme, speckle, wanted)
        return clutter, Block(reflectivity_of(logs, intensity.part(wanted)), wanted, intensity.scene)
