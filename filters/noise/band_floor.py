"""The noise of one band, told from its texture.

The quietest patches bound the noise at every frequency, but in a satellite scene even they hold texture. Noise is
equally strong in all of them and texture is not, so their unevenness says how much of their power to believe. What
is in doubt is left in the scene: noise that stays does less harm than texture that goes.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stillscene.filters.noise.likeness import Passband, unevenness
from stillscene.filters.noise.patch_spectra import PatchSpectra
from stillscene.filters.noise.simulation import WHITE, Correlation
from stillscene.filters.noise.spectrum import ORDER, axis_power, variance_and_correlation, white_variance
from stillscene.filters.noise.texture_fit import MEASURED, Fit, fit_noise, ranked

_MIDDLE = MEASURED & (ORDER <= 7)
_UPPER_MIDDLE = (np.maximum.outer(np.arange(8), np.arange(8)) >= 4) & (ORDER <= 7)  # these do not choose the quietest
_ENLARGED = 0.062  # the finest frequencies' power over the next finest's: no sensor's own noise leaves so little
_FEWEST_TO_FIT, _FEWEST_ALIKE = 200, 260
LEAST_SHARE = 0.02  # of the deviation, where it all seems to be texture; a deviation of zero is no parameter


class Noise(NamedTuple):
    variance: float
    correlation: Correlation
    confidence: float  # from 0 to 1: how much of the quietest patches' deviation is believed to be noise


class BandFloor:
    """The thresholds and weights here were set by the harm test in ``benchmarks/harm.py``."""

    def __init__(self, spectra: PatchSpectra) -> None:
        self._spectra, flattest = spectra, spectra.flattest()
        self._quiet, self.bound = flattest.power, white_variance(flattest)
        self._uneven = unevenness(self._quiet, ORDER >= 8) * min(len(self._quiet) / 100, 1)

    @cached_property
    def _ranked(self) -> np.ndarray:
        return ranked(self._spectra)

    @cached_property
    def _free_fit(self) -> Fit:
        return fit_noise(self._ranked, None)

    @property
    def _can_fit(self) -> bool:
        return len(self._spectra.level) >= _FEWEST_TO_FIT and self.bound > 1e-35

    @cached_property
    def believed(self) -> float:
        """The share of the highest frequencies' deviation that the patches' evenness bears out."""
        # Uneven power that is as white as noise is the texture of a decimated scene, and may be all there is.
        quiet, count, total = self._quiet.mean(axis=0), len(self._quiet), len(self._ranked)
        next_quietest = self._ranked[min(count, total - 1) : max(min(4 * count, 7 * total // 10), count + 1)]
        rougher = next_quietest.mean(axis=0) - quiet
        texture_redness = rougher[_UPPER_MIDDLE].mean() / max(rougher[ORDER >= 10].mean(), 0.02 * self.bound)
        redness = quiet[_UPPER_MIDDLE].mean() / self.bound
        whiteness = self._uneven / max(redness - 0.86, 0.3) ** 1.9 * (2.5 / max(texture_redness, 2.5)) ** 1.5
        return float(max((1 - self._uneven) ** 4.3 * np.clip((0.52 - whiteness) / 0.24, 0, 1), LEAST_SHARE))

    @cached_property
    def white(self) -> Noise:
        """The noise, if it is white."""
        share, middle = self.believed, float(self._quiet[:, _UPPER_MIDDLE].mean())
        # The more patches there are, the likelier that the quietest hold little but noise.
        by_size = float(np.interp(len(self._spectra.level), (1000, 3500, 12_000), (0.1, 0.6, 0.8)))
        if self._can_fit and (middle > 1.25 * self.bound or self._uneven > 0.012):
            fitted = min(1.03 * fit_noise(self._ranked, WHITE).variance / self.bound, 1) ** 0.33
            least = (0.92 if middle < 4 * self.bound else by_size), 1.1 * by_size, 1.1 * by_size, 0
            by_evenness = np.interp(self._uneven, (0.003, 0.012, 0.03, 0.08), least)
            share *= max(fitted, float(by_evenness))
        elif self._uneven < 0.012:
            share = 1
        # Where texture dies away steeply, little of it is left at the highest frequencies.
        share = float(max(share, by_size * np.interp(middle / self.bound, (3.5, 4.5), (0, 1)), LEAST_SHARE))
        if self._is_fractal:
            share = min(share, 0.2)
        return Noise(min(self.bound, 1.15 * middle + 1e-40) * share**2, WHITE, share)

    @property
    def _is_fractal(self) -> bool:
        """Relief can be as even as noise, but its spectrum falls to the very end, where white noise would level it."""
        spectrum, middle = self._quiet.mean(axis=0), self._ranked[:, (ORDER >= 4) & (ORDER <= 9)].mean(axis=1)
        is_even = middle[-len(middle) // 5 :].mean() < 1.25 * middle[: len(middle) // 2 + 1].mean()
        low, high, highest = (spectrum[np.isin(ORDER, orders)].mean() for orders in ((5, 6), (8, 9), (12, 13, 14)))
        return bool(is_even and highest < 0.58 * high and high > 0.19 * low)  # optics cut texture off more steeply

    @cached_property
    def correlated(self) -> Noise | None:
        """The noise, if it is plain that it is correlated."""
        variance, correlation = variance_and_correlation(self._spectra)
        if correlation == WHITE or not self._can_fit:
            return None
        if max(correlation) < 0.03 and self.believed > 0.85:  # sharpened
            return Noise(min(variance, self._free_fit.variance) * self.believed**2, correlation, self.believed)
        quiet = self._ranked[: len(self._spectra.flattest(2).level)]
        modelled = variance * np.outer(*(axis_power(lag_one)[0] for lag_one in correlation))
        band = Passband.of(quiet, modelled)
        # Over a few patches, even texture is as even as noise. Only noise is the same over a wide stretch of ground.
        is_wide = len(quiet) >= _FEWEST_ALIKE
        if is_wide and min(correlation) > 0.3 and self._is_enlarged:
            share = min(2.75 - 12 * band.unevenness - 0.9 * band.redness - 6 * band.twist, 1)
            if share > 0.6:
                return Noise(variance * share**2, correlation, float(share))
        is_strong, is_floor = max(correlation) > 0.55, self._is_floor(correlation, variance)
        if is_wide and is_floor and is_strong and 8.6 * band.unevenness + 2.8 * band.twist + 16.4 * band.misfit < 1.05:
            return Noise(variance, correlation, 1.0)
        if self.believed <= LEAST_SHARE:
            return None
        measured = quiet.mean(axis=0)[_MIDDLE]
        wider = self._ranked[: max(min(3 * len(quiet), len(self._ranked) // 2), len(quiet))].mean(axis=0)[_MIDDLE]
        misfit, rise = abs(np.log(np.mean(measured / modelled[_MIDDLE]))), max(np.log(np.mean(wider / measured)), 0)
        is_pure = 45 * unevenness(quiet, MEASURED) + 5 * misfit + 3 * rise < 1
        is_borne_out = len(quiet) > max(len(self._ranked) / 5, 300) or self._free_fit.variance > 0.55 * variance
        if is_floor and is_pure and is_borne_out and not (is_strong and band.twist > 0.14):
            return Noise(variance, correlation, 1.0)
        return None if band.twist > 0.25 and self._uneven > 0.1 else self._under_texture(rise)

    @property
    def _is_enlarged(self) -> bool:
        return bool(self._quiet[:, ORDER >= 13].mean() < _ENLARGED * self._quiet[:, ORDER == 11].mean())

    def _under_texture(self, rise: float) -> Noise | None:
        """Correlated noise where no patch is flat. ``rise`` is how fast the power grows beyond the quietest."""
        fit = self._free_fit
        steepness = max(0.45 - self._quiet[:, ORDER >= 12].mean() / self.bound, 0)
        doubt = 1.6 * self._uneven + 1.4 * rise + 0.7 * max(-np.log(fit.share), 0) + 21 * steepness
        doubt += np.interp(len(self._ranked), (200, 500, 900), (1, 0.35, 0))
        if doubt >= 1 or np.mean(fit.correlation) < 0.35 or not self._is_floor(fit.correlation, fit.variance):
            return None
        share = min(1.4 * (1 - doubt) ** 0.3, 1)
        return Noise(fit.variance * share**2, fit.correlation, float(share * min(fit.share, 1) ** 0.5))

    def _is_floor(self, correlation: Correlation, variance: float) -> bool:
        """Even texture is as even as noise. But white noise shows under it, and not under noise that was resampled."""
        spectrum = self._quiet.mean(axis=0)
        if max(correlation) < 0.42:  # the white noise is then most of it
            excess = spectrum / np.outer(*(axis_power(lag_one)[0] for lag_one in correlation))
            return bool(excess[ORDER >= 12].mean() < 1.25 * excess[(ORDER >= 7) & (ORDER <= 10)].mean())
        has_white_floor = spectrum[ORDER >= 13].mean() > max(0.003 * variance, 0.5 * spectrum[ORDER == 11].mean())
        middle, count = self._ranked[:, _MIDDLE].mean(axis=1), len(self._ranked)
        has_other_detail = middle[-count // 20 :].mean() > 3 * middle[: count // 2].mean()
        return bool(min(correlation) < 0.64 or not has_white_floor or has_other_detail)

    def given(self, correlation: Correlation, trust: float = 0) -> Noise:
        """The noise, if it has the correlation that other bands have shown, and is believed as far as ``trust``."""
        if correlation == WHITE or not self._can_fit:
            share = max(self.white.confidence, trust)
            return Noise(self.white.variance * (share / self.white.confidence) ** 2, correlation, share)
        if (own := self.correlated) and np.allclose(own.correlation, correlation, atol=0.06):
            return own._replace(correlation=correlation)
        fit = fit_noise(self._ranked, correlation)
        highest = np.outer(*(axis_power(lag_one)[0] for lag_one in correlation))[ORDER >= 10].mean()
        share = max(self.believed, trust)
        variance = float(np.clip(fit.variance * highest / self.bound, 0.3 * trust**2, 1)) * self.bound / highest
        return Noise(variance * share**2, correlation, float(share * min(fit.share, 1) ** 0.5))
