"""The noise of one band, told from its texture by the band's quietest patches.

The quietest patches bound the noise at every frequency, but in a satellite scene even they hold texture. Noise is
equally strong in all of them and texture is not, so their unevenness says how much of their power to believe. What
is in doubt is left in the scene: noise that stays does less harm than texture that goes.

The thresholds and weights here were set by the harm test in ``benchmarks/harm.py``.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stillscene.filters.noise.likeness import Passband, unevenness
from stillscene.filters.noise.patch_spectra import AXIS_ORDER, PatchSpectra
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import HIGHEST, ORDER, unit_spectrum, variance_and_correlation, white_variance
from stillscene.filters.noise.texture_fit import MEASURED, MIDDLE, TextureFit, fit_noise, ranked

_UPPER_MIDDLE = (AXIS_ORDER >= 4) & (ORDER <= 7)  # these frequencies do not choose the quietest patches
_ENLARGED = 0.062  # the finest frequencies' power over the next finest's: no sensor's own noise leaves so little
_FEWEST_TO_FIT, _FEWEST_ALIKE = 200, 260  # patches
_LEAST_SHARE = 0.02  # of the deviation, where it all seems to be texture, since a sigma of zero is not allowed
_EVEN = 0.012  # an unevenness under this is that of noise alone
_BLURRED = 0.55  # the correlation of noise that was strongly blurred
# Each sign of texture adds to a doubt, with these weights. At a doubt of one, the noise is not taken to be correlated.
_FLAT_UNEVENNESS, _FLAT_MISFIT, _FLAT_RISE = 45, 5, 3
_ROUGH_UNEVENNESS, _ROUGH_RISE, _ROUGH_UNEXPLAINED, _ROUGH_STEEPNESS = 1.6, 1.4, 0.7, 21


class BandNoise(NamedTuple):
    """An estimate of one band's noise."""

    variance: float
    correlation: Correlation
    confidence: float  # from 0 to 1: how much of the quietest patches' deviation is believed to be noise


class QuietPatches:
    """The quietest patches of one band, as evidence of its noise. White noise has a variance of at most ``bound``."""

    def __init__(self, spectra: PatchSpectra) -> None:
        self._spectra, flattest = spectra, spectra.flattest()
        self._quiet, self.bound = flattest.power, white_variance(flattest)
        self._unevenness = unevenness(self._quiet, ORDER >= 8) * min(len(self._quiet) / 100, 1)
        self._can_fit = len(spectra.level) >= _FEWEST_TO_FIT and self.bound > 1e-35

    @cached_property
    def _ranked(self) -> np.ndarray:
        """The (patch, v, u) power of all patches, from the quietest to the roughest."""
        return ranked(self._spectra)

    @cached_property
    def _free_fit(self) -> TextureFit:
        """The fit of noise of any correlation."""
        return fit_noise(self._ranked, None)

    @cached_property
    def believed(self) -> float:
        """The share of the highest frequencies' deviation that the patches' evenness shows to be noise."""
        # Uneven power that is as white as noise is the texture of a decimated scene, and may be all there is.
        quiet, count, total = self._quiet.mean(axis=0), len(self._quiet), len(self._ranked)
        next_quietest = self._ranked[min(count, total - 1) : max(min(4 * count, 7 * total // 10), count + 1)]
        rougher = next_quietest.mean(axis=0) - quiet
        texture_slope = rougher[_UPPER_MIDDLE].mean() / max(rougher[HIGHEST].mean(), 0.02 * self.bound)
        slope = quiet[_UPPER_MIDDLE].mean() / self.bound
        white_texture = self._unevenness / max(slope - 0.86, 0.3) ** 1.9 * (2.5 / max(texture_slope, 2.5)) ** 1.5
        share = (1 - self._unevenness) ** 4.3 * np.clip((0.52 - white_texture) / 0.24, 0, 1)
        return float(max(share, _LEAST_SHARE))

    @cached_property
    def white(self) -> BandNoise:
        """The noise, assuming that it is white."""
        share, middle = self.believed, float(self._quiet[:, _UPPER_MIDDLE].mean())
        # The more patches there are, the likelier that the quietest hold little but noise.
        by_size = float(np.interp(len(self._spectra.level), (1000, 3500, 12_000), (0.1, 0.6, 0.8)))
        if self._can_fit and (middle > 1.25 * self.bound or self._unevenness > _EVEN):
            fitted = min(1.03 * fit_noise(self._ranked, WHITE).variance / self.bound, 1) ** 0.33
            least = (0.92 if middle < 4 * self.bound else by_size), 1.1 * by_size, 1.1 * by_size, 0
            by_evenness = np.interp(self._unevenness, (0.003, _EVEN, 0.03, 0.08), least)
            share *= max(fitted, float(by_evenness))
        elif self._unevenness < _EVEN:
            share = 1
        # Where texture dies away steeply, little of it is left at the highest frequencies.
        share = float(max(share, by_size * np.interp(middle / self.bound, (3.5, 4.5), (0, 1)), _LEAST_SHARE))
        if self._is_fractal():
            share = min(share, 0.2)
        return BandNoise(min(self.bound, 1.15 * middle + 1e-40) * share**2, WHITE, share)

    def _is_fractal(self) -> bool:
        """Tell whether the band is relief: as even as noise, but with a spectrum that falls to the very end."""
        spectrum, middle = self._quiet.mean(axis=0), self._ranked[:, (ORDER >= 4) & (ORDER <= 9)].mean(axis=1)
        is_even = middle[-len(middle) // 5 :].mean() < 1.25 * middle[: len(middle) // 2 + 1].mean()
        low, high, highest = (spectrum[np.isin(ORDER, orders)].mean() for orders in ((5, 6), (8, 9), (12, 13, 14)))
        return bool(is_even and highest < 0.58 * high and high > 0.19 * low)  # optics cut texture off more steeply

    @cached_property
    def correlated(self) -> BandNoise | None:
        """The noise if it is plainly correlated, or else None."""
        variance, correlation = variance_and_correlation(self._spectra)
        if correlation == WHITE or not self._can_fit:
            return None
        if max(correlation) < 0.03 and self.believed > 0.85:  # sharpened
            return BandNoise(min(variance, self._free_fit.variance) * self.believed**2, correlation, self.believed)
        quiet = self._ranked[: len(self._spectra.flattest(2).level)]
        passband = Passband.of(quiet, variance * unit_spectrum(correlation))
        whole = BandNoise(variance, correlation, 1.0)
        # Over a few patches, even texture is as even as noise. Only noise is the same over a wide stretch of ground.
        if len(quiet) >= _FEWEST_ALIKE and (resampled := self._resampled(whole, passband)):
            return resampled
        if self.believed <= _LEAST_SHARE:
            return None
        wider = self._ranked[: max(min(3 * len(quiet), len(self._ranked) // 2), len(quiet))]
        rise = max(np.log(np.mean(wider.mean(axis=0)[MIDDLE] / quiet.mean(axis=0)[MIDDLE])), 0)
        if self._is_all_noise(whole, quiet, passband, rise):
            return whole
        return None if passband.twist > 0.25 and self._unevenness > 0.1 else self._under_texture(rise)

    def _resampled(self, whole: BandNoise, passband: Passband) -> BandNoise | None:
        """Return the part of ``whole`` that is noise which was enlarged or strongly blurred, or None if none is."""
        is_enlarged = self._quiet[:, ORDER >= 13].mean() < _ENLARGED * self._quiet[:, ORDER == 11].mean()
        if min(whole.correlation) > 0.3 and is_enlarged and (share := passband.share_if_enlarged) > 0.6:
            return BandNoise(whole.variance * share**2, whole.correlation, float(share))
        is_blurred = max(whole.correlation) > _BLURRED and passband.is_like_blurred_noise
        return whole if is_blurred and self._hides_nothing(whole) else None

    def _is_all_noise(self, whole: BandNoise, quiet: np.ndarray, passband: Passband, rise: float) -> bool:
        """Tell whether the ``quiet`` patches hold the correlated noise ``whole`` and no texture.

        ``rise`` is the logarithm of how much the power grows from them to the next quietest.
        """
        modelled = whole.variance * unit_spectrum(whole.correlation)
        misfit = abs(np.log(np.mean(quiet.mean(axis=0)[MIDDLE] / modelled[MIDDLE])))
        is_pure = _FLAT_UNEVENNESS * unevenness(quiet, MEASURED) + _FLAT_MISFIT * misfit + _FLAT_RISE * rise < 1
        is_borne_out = len(quiet) > max(len(self._ranked) / 5, 300) or self._free_fit.variance > 0.55 * whole.variance
        is_texture = max(whole.correlation) > _BLURRED and passband.twist > 0.14
        return self._hides_nothing(whole) and is_pure and is_borne_out and not is_texture

    def _under_texture(self, rise: float) -> BandNoise | None:
        """Return the correlated noise of a band in which no patch is flat, or None if it is in doubt."""
        fit = self._free_fit
        steepness = max(0.45 - self._quiet[:, ORDER >= 12].mean() / self.bound, 0)
        doubt = _ROUGH_UNEVENNESS * self._unevenness + _ROUGH_RISE * rise
        doubt += _ROUGH_UNEXPLAINED * max(-np.log(fit.share), 0)
        doubt += _ROUGH_STEEPNESS * steepness
        doubt += np.interp(len(self._ranked), (200, 500, 900), (1, 0.35, 0))  # few patches prove little
        if doubt >= 1 or np.mean(fit.correlation) < 0.35 or not self._hides_nothing(fit):
            return None
        share = min(1.4 * (1 - doubt) ** 0.3, 1)
        return BandNoise(fit.variance * share**2, fit.correlation, float(share * min(fit.share, 1) ** 0.5))

    def _hides_nothing(self, noise: BandNoise | TextureFit) -> bool:
        """Tell whether no white noise shows under a correlated ``noise``.

        Even texture is as even as noise. But the sensor's white noise shows under it, and not under resampled noise.
        """
        spectrum = self._quiet.mean(axis=0)
        if max(noise.correlation) < 0.42:  # the white noise is then most of it
            excess = spectrum / unit_spectrum(noise.correlation)
            return bool(excess[ORDER >= 12].mean() < 1.25 * excess[(ORDER >= 7) & (ORDER <= 10)].mean())
        shows_white = spectrum[ORDER >= 13].mean() > max(0.003 * noise.variance, 0.5 * spectrum[ORDER == 11].mean())
        middle, count = self._ranked[:, MIDDLE].mean(axis=1), len(self._ranked)
        has_other_detail = middle[-count // 20 :].mean() > 3 * middle[: count // 2].mean()
        return bool(min(noise.correlation) < 0.64 or not shows_white or has_other_detail)

    def given(self, correlation: Correlation, trust: float = 0) -> BandNoise:
        """Return the noise, assuming that it has this correlation. At least the share ``trust`` is believed."""
        if correlation == WHITE or not self._can_fit:
            share = max(self.white.confidence, trust)
            return BandNoise(self.white.variance * (share / self.white.confidence) ** 2, correlation, share)
        if self.correlated and np.allclose(self.correlated.correlation, correlation, atol=0.06):
            return self.correlated._replace(correlation=correlation)
        fit = fit_noise(self._ranked, correlation)
        highest = unit_spectrum(correlation)[HIGHEST].mean()
        share = max(self.believed, trust)
        variance = float(np.clip(fit.variance * highest / self.bound, 0.3 * trust**2, 1)) * self.bound / highest
        return BandNoise(variance * share**2, correlation, float(share * min(fit.share, 1) ** 0.5))
