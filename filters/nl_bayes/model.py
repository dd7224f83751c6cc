"""The ``nl-bayes`` filter: the estimate of the scene's noise, and its scaling to unit variance and back."""

from collections.abc import Sequence
from typing import ClassVar, Literal, Self

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.parameters import for_each_band
from stillscene.filters.core.projecting import Projecting
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.nl_bayes import noise_bound, passes, subspace, trial
from stillscene.filters.nl_bayes.bands import is_orthonormal, principal_axes
from stillscene.filters.nl_bayes.parameters import NlBayesParameters
from stillscene.filters.noise.additive import DOUBTFUL, additive_noise
from stillscene.filters.noise.anscombe import noise_in_signal, stabilise
from stillscene.filters.noise.band_regression import FEW_BANDS
from stillscene.filters.noise.estimates import additive_parameters, refuse_complex, report_additive
from stillscene.filters.noise.simulation import WHITE

_TRIALS = 3  # the most times that a blind estimate is tried and lowered


class NlBayes(NlBayesParameters, Projecting):
    """Non-local Bayes, for optical scenes. Several bands are filtered together."""

    name: ClassVar[str] = "nl-bayes"
    per_band_parameters: ClassVar[tuple[str, ...]] = "sigma", "a", "b"

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    @property
    def noise_model(self) -> Literal["additive"]:
        return "additive"

    @property
    def is_blind(self) -> bool:
        return self.sigma is None and self.a is None

    def resolved(self, survey: Survey) -> Self:
        refuse_complex(self.name, survey)
        self._check_axes(survey.bands)
        grows = self.noise == "poisson-gaussian" or self.a is not None
        suits_subspace = self.is_blind and not self.axes and survey.bands > FEW_BANDS
        is_subspace = bool(self.centre) or (suits_subspace if self.subspace is None else self.subspace)
        known = self.model_copy(update={"noise": "poisson-gaussian" if grows else "gaussian"})
        known = known._estimated(survey, grows, is_subspace) if self.is_blind else known._as_given(survey.bands)
        return known._in_subspace(survey) if is_subspace and not self.centre else known

    def _as_given(self, bands: int) -> Self:
        """Return the filter with the given noise written out for each band."""
        given = {name: getattr(self, name) for name in self.per_band_parameters}
        levels = {name: for_each_band(name, values, bands) for name, values in given.items() if values}
        known = self.model_copy(update=levels | {"correlation": self.correlation or WHITE})
        if any(b == 0 and a <= 0 for a, b in known._curves):
            raise InputError("with b=0 the noise variance is a alone: make a positive", option="a")
        return known

    def _check_axes(self, bands: int) -> None:
        """Raise InputError unless ``axes`` and ``centre`` fit so many bands."""
        rows = len(self.axes or ()) // bands if self.centre else bands
        if self.centre and (len(self.centre) != bands or not self.axes):
            raise InputError(f"centre needs {bands} values, and axes to go with it: leave both out")
        if self.axes and not is_orthonormal(self.axes, bands, rows):
            raise InputError(f"axes is no orthonormal {rows}×{bands} matrix: leave it out", option="axes")

    def _estimated(self, survey: Survey, grows: bool, is_subspace: bool) -> Self:
        """Return the filter with its noise estimated.

        The estimate is tried on a part of the sample, and lowered while what the filter removes is unlike noise.
        """
        noise = additive_noise(survey.windows, grows, self.correlation)
        needs_trial = not (is_subspace or noise.is_counted or survey.bands > FEW_BANDS)
        for _ in range(_TRIALS if needs_trial else 0):
            candidate = self.model_copy(update=additive_parameters(noise, grows))
            removed, kept = candidate._tried(trial.windows_for(survey.windows))
            lag_one = noise.correlation[1]
            factors = np.array([trial.overstatement(*band, lag_one) for band in zip(removed, kept, strict=True)])
            if factors.min() == 1:
                caution = trial.caution(removed) if noise.confidence.max() > DOUBTFUL else 1
                noise = noise._replace(a=noise.a * caution, b=noise.b * caution)
                break
            survey.notes.append("a trial on the sample removed what was unlike the noise, so the estimate was lowered")
            noise = noise._replace(a=noise.a * factors, b=noise.b * factors, confidence=noise.confidence * factors**0.5)
        parameters = additive_parameters(noise, grows)
        report_additive(survey, noise, parameters)
        return self.model_copy(update=parameters)

    def _tried(self, windows: Sequence[Pixels]) -> tuple[list[list[Pixels]], list[list[Pixels]]]:
        """Filter the windows. Return what is removed and what is kept, as each band's (y, x) windows of unit noise."""
        fitted = self.fit_to_sample(windows) if self.wants_sample else self
        blocks = (Block(each, Box.of(each.shape), Box.of(each.shape)) for each in windows)
        kept = [self._stabilised(fitted.run(block, block.box)) for block in blocks]
        removed = [self._stabilised(old) - new for old, new in zip(windows, kept, strict=True)]
        return list(map(list, zip(*removed, strict=True))), list(map(list, zip(*kept, strict=True)))

    def _in_subspace(self, survey: Survey) -> Self:
        """Return the filter with the subspace of the sample's spectra, if there are enough pixels to find it."""
        found = subspace.principal_subspace([self._stabilised(window) for window in survey.windows])
        if not found:
            survey.notes.append("there are too few pixels to find the spectra's subspace, so all bands are filtered")
            return self.model_copy(update={"subspace": False})
        centre, axes = found
        survey.notes.append(f"filtering {survey.bands} bands in a subspace of {len(axes)}")
        weights = tuple(round(weight, 6) for weight in axes.ravel().tolist())
        return self.model_copy(update={"subspace": True, "centre": tuple(centre.tolist()), "axes": weights})

    @property
    def halo(self) -> int:
        return passes.halo(self.steps)

    @property
    def cost(self) -> float:
        return sum(step.cost for step in self.steps)

    def bytes_per_pixel(self, bands: int) -> int:
        return 16 + 32 * bands if not self.components else 16 + 32 * min(self.components, subspace.AT_ONCE) + 16 * bands

    @property
    def _curves(self) -> list[tuple[float, float]]:
        """Each band's (a, b), with which its noise variance is a + b·signal."""
        if self.sigma:
            return [(sigma**2, 0.0) for sigma in self.sigma]
        return list(zip(self.a or (), self.b or (), strict=True))

    def _stabilised(self, pixels: Pixels) -> Pixels:
        """Transform (band, y, x) pixels so that their noise has unit variance."""
        unit = np.empty(pixels.shape, np.float32)
        for band, curve, out in zip(pixels, self._curves, unit, strict=True):
            stabilise(band, *curve, out=out)
        return unit

    @property
    def wants_sample(self) -> bool:
        return self.axes is None and 1 < len(self._curves) <= FEW_BANDS

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        axes = principal_axes([self._stabilised(window) for window in windows])
        return self.model_copy(update={"axes": tuple(round(weight, 6) for weight in axes.ravel().tolist())})

    @property
    def _axes(self) -> Pixels | None:
        """``axes`` as a (component, band) matrix."""
        return np.array(self.axes, np.float32).reshape(-1, len(self._curves)) if self.axes else None

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        source = block.cropped(passes.source_for(wanted, self.steps, block.scene))
        if self.components:
            return self.run_projected(source.with_pixels(self.project(source, source.box)), block, wanted)
        unit = source.with_pixels(self._stabilised(source.pixels))
        noise = passes.find_noise(unit, wanted, self.steps, self.correlation or WHITE, self._axes)
        return self._without(noise, block, wanted)

    def _without(self, noise: Pixels, block: Block, wanted: Box) -> Pixels:
        """Return the block's pixels in ``wanted``, less a ``noise`` that was estimated on their stabilised values."""
        result = np.empty(noise.shape, np.float32)
        for band, (a, b) in enumerate(self._curves):
            noise_in_signal(block.part(wanted)[band], noise[band], a, b, out=result[band])
            noise_bound.remove_noise(block.band(band), wanted, result[band], a, b)
        return result

    @property
    def components(self) -> int:
        return len(self.axes or ()) // len(self.centre) if self.centre else 0

    @property
    def margin(self) -> int:
        return noise_bound.REACH

    @property
    def component_bytes(self) -> int:
        return 4 * self.components + 32 * min(self.components, subspace.AT_ONCE)

    def _centred(self, pixels: Pixels) -> Pixels:
        """Return (band, y, x) pixels with unit noise, less the mean spectrum."""
        unit = self._stabilised(pixels)
        return np.subtract(unit, np.array(self.centre, np.float32)[:, None, None], out=unit)

    def project(self, bands: Block, wanted: Box) -> Pixels:
        assert self._axes is not None, "the filter is not resolved"
        return subspace.components_of(self._centred(bands.part(wanted)), self._axes)

    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        assert self._axes is not None, "the filter is not resolved"
        components = components.cropped(passes.source_for(wanted, self.steps, components.scene))
        centred, correlation = self._centred(bands.part(wanted)), self.correlation or WHITE
        noise = subspace.find_noise(components, centred, wanted, self._axes, self.steps, correlation)
        return self._without(noise, bands, wanted)
