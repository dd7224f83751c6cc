"""Whether a band holds speckle, and in which domain, from the statistics of its 8×8 squares.

Speckle is strong, as strong in every square, and in proportion to the signal. Optical texture can be as strong, but
it comes and goes; optical noise is as even, but weak, or no stronger where the scene is bright.
"""

from typing import Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn

from stillscene.filters.bands.appearance import Windows, valid_values
from stillscene.filters.core.meaning import Domain
from stillscene.filters.noise.patch_spectra import without_holes
from stillscene.filters.speckle.radiometry import intensity_of

Verdict: TypeAlias = Literal["yes", "faint", "split", "no"]
"""Whether there is speckle. ``faint`` counts only if a name says radar too; ``split`` may as well be optical."""

_SIDE = 8
_MOST_SQUARES, _FEWEST_SQUARES = 4000, 9
_TINY_SCENE = 300
"""The squares in about 40×40 pixels, which one kind of ground can fill with even texture."""
_FREQUENCY = np.hypot(*np.mgrid[:_SIDE, :_SIDE])
_SINGLE_LOOK_AMPLITUDE = 0.56
"""The greatest ``variation`` that the speckle of an amplitude has."""
NO_SPECKLE = 0.07
"""A ``variation`` under this is too weak for speckle."""
_DECIBEL_SCALES = 1, 0.1, 0.01
WEIGHTS = np.array([11.6, 4.8, -9.4, 1.5, 1.0, -1.7, -4.4])
"""A logistic regression on crops of real scenes: ``python -m benchmarks.identification`` fits it again."""


class SpeckleSigns(NamedTuple):
    """The statistics of a band's 8×8 squares that tell speckle from optical noise and texture."""

    variation: float
    """The coefficient of variation in the quietest squares: about 0.85/√looks, or half that in amplitude."""
    heterogeneity: float
    """The median square's coefficient of variation over ``variation``. Speckle alone gives 1.25."""
    exponent: float
    """The power that makes the noise symmetric: 1/3 for intensity, 2/3 for amplitude or photons, else 1."""
    growth: float | None
    """The power of the signal that the deviation follows, or None if the scene lacks the range to tell."""
    redness: float
    """The energy at low frequencies over that at high ones."""
    squares: int
    """The number of squares that were measured."""

    @classmethod
    def of(cls, windows: Windows) -> "SpeckleSigns | None":
        """Measure a band's (y, x) windows. Returns None if too few squares are complete and positive."""
        squares = _squares(windows)
        if len(squares) < _FEWEST_SQUARES:
            return None
        level = squares.mean(axis=(1, 2))
        squares = np.maximum(squares, 0) / level[:, None, None]
        roots = np.cbrt(squares)  # bright scatterers sway these less
        spectra = np.square(dctn(3 * roots / roots.mean(axis=(1, 2), keepdims=True), axes=(1, 2), norm="ortho"))
        deviation = np.sqrt(spectra[:, _FREQUENCY > 1].mean(axis=1)) + 1e-12
        quietest, median = np.quantile(deviation, [0.02, 0.5]).tolist()
        # Texture skews the roughest squares, and a subtracted noise floor the darkest.
        is_telling = deviation <= median
        is_telling &= level >= np.quantile(level[is_telling], 0.3)
        exponent = _symmetrising_exponent(roots[is_telling])
        redness = _median_energy(spectra, 1, 2.1) / _median_energy(spectra, 4.5, 8)
        return cls(quietest, median / quietest, exponent, _growth(level, spectra), redness, len(squares))

    @property
    def terms(self) -> np.ndarray:
        """The inputs of the logistic regression that gives the odds of speckle against optical texture."""
        exponent = min(max(self.exponent, -1.5), 1.5)
        logs = np.log([self.variation, self.heterogeneity, self.redness, self.squares / 1000])
        return np.array([1, *logs, max(0.3 - exponent, 0), max(exponent - 0.65, 0)])

    @property
    def verdict(self) -> Verdict:
        """The verdict on whether these are the signs of speckle."""
        log_odds = float(self.terms @ WEIGHTS)
        is_additive = self.exponent > 0.82 or (self.growth is not None and self.growth < 0.3 and self.exponent > 0.36)
        if log_odds < -5 or is_additive:
            return "no"
        if log_odds < 0.7 or self.exponent > 0.74 or (self.variation > _SINGLE_LOOK_AMPLITUDE and self.exponent > 0.5):
            return "faint"
        if self.variation < 0.125:  # many looks of amplitude: only low heterogeneity and growth together tell it
            is_multiplicative = self.variation > 0.09 and self.heterogeneity < 1.4 and (self.growth or 0) > 0.85
            return "yes" if is_multiplicative else "faint"
        if self.squares < _TINY_SCENE and log_odds < 3.5:
            return "split"
        return self._verdict_on_amplitude() if self.domain == "amplitude" else "yes"

    def _verdict_on_amplitude(self) -> Verdict:
        """Judge noise that is skewed like an amplitude's speckle, as photon noise is too."""
        if self.variation > 0.41 and self.heterogeneity < 1.5:
            return "yes"
        if self.heterogeneity > (1.6 if self.exponent > 0.55 else 2):  # speckle this little skewed would be even
            return "faint"
        if self.growth is None:
            return "split" if self.heterogeneity < 1.45 else "faint"
        return "yes" if self.growth > 0.7 else "split" if self.growth > 0.65 else "faint"

    @property
    def domain(self) -> Domain | None:
        """The domain that the speckle's shape shows: intensity, amplitude, or None if it does not tell.

        Texture lowers the ``exponent``, so a low one says intensity only if the speckle is strong too.
        """
        if self.variation > _SINGLE_LOOK_AMPLITUDE:
            return "intensity"
        if self.variation > 0.06 and (0.385 if self.variation > 0.4 else 0.44) < self.exponent < 0.85:
            return "amplitude"
        return "intensity" if self.variation > 0.25 and self.exponent < 0.85 else None


def _squares(windows: Windows) -> np.ndarray:
    """Return a few thousand (square, 8, 8) samples that are complete, positive and not flat."""
    views = [sliding_window_view(each, (_SIDE, _SIDE)) for each in windows if min(each.shape) >= _SIDE]
    positions = sum(int(np.isfinite(view[..., 0, 0]).sum()) for view in views)
    step = max(round((positions / _MOST_SQUARES) ** 0.5), 2)
    thinned = [view[::step, ::step].reshape(-1, _SIDE, _SIDE) for view in views]
    squares = np.concatenate([np.empty((0, _SIDE, _SIDE)), *thinned])
    # Fill and saturation are flat, and would pass for the quietest ground.
    is_varied = (np.diff(squares, axis=2) == 0).mean(axis=(1, 2)) < 0.6
    is_positive = ((squares <= 0).mean(axis=(1, 2)) < 0.1) & (squares.mean(axis=(1, 2)) > 0)
    return squares[is_varied & is_positive & np.isfinite(squares).all(axis=(1, 2))]


def _median_energy(spectra: np.ndarray, lowest: float, highest: float) -> float:
    """Return the median square's mean energy at the frequencies from ``lowest`` to just under ``highest``."""
    return float(np.median(spectra[:, (lowest <= _FREQUENCY) & (highest > _FREQUENCY)].mean(axis=1))) + 1e-20


def _symmetrising_exponent(cube_roots: np.ndarray) -> float:
    """Return the power of the values that has no skew. Skew is nearly linear in it, so two trials suffice."""

    def skew(squares: np.ndarray) -> float:
        gaps = squares - squares.mean(axis=(1, 2), keepdims=True)
        return float(np.median(np.mean(gaps * gaps * gaps, axis=(1, 2)) / (gaps.std(axis=(1, 2)) ** 3 + 1e-30)))

    third, two_thirds = skew(cube_roots), skew(np.square(cube_roots))
    return (1 - third / (two_thirds - third)) / 3 if two_thirds > third else 1.0


def _growth(level: np.ndarray, spectra: np.ndarray) -> float | None:
    """Return the power of the signal that the noise's deviation follows, or None if the levels span too little.

    The darkest quarter is compared with the brightest, in the quieter squares and at frequencies that texture lacks.
    """
    dark, *_, bright = np.array_split(level.argsort(), 4)
    span = np.log(np.median(level[bright]) / np.median(level[dark]))
    if span < 0.4:
        return None
    fine = spectra[:, _FREQUENCY >= 5].mean(axis=1) + 1e-30
    return 1 + float(np.log(np.quantile(fine[bright], 0.2) / np.quantile(fine[dark], 0.2)) / 2 / span)


def is_signed(windows: Windows) -> bool:
    """Tell whether many values are well under zero. Noise subtraction leaves only slightly negative intensities."""
    values = valid_values(windows).astype(float)
    negative = values[values < 0]
    return bool(negative.size > 0.1 * values.size and -negative.mean() > max(0.25 * abs(values).mean(), 1))


def is_noise_subtracted(windows: Windows) -> bool:
    """Tell whether lone pixels are negative or clipped to nearly zero, as subtracting thermal noise leaves them.

    The speckle of an amplitude never comes that low.
    """
    if not (values := valid_values(windows)).size:
        return False
    least = 1e-3 * float(np.median(values))
    faint = values[(values > least) & (values < 100 * least)]
    if values.min() >= 0 and len(np.unique(faint)) <= len(faint) / 4:
        return False  # they are only rounded to zero
    lone = [((each[:, 1:-1] < least) & (each[:, :-2] > least) & (each[:, 2:] > least)).sum() for each in windows]
    return sum(lone) > 10 + 5e-4 * sum(np.isfinite(each).sum() for each in windows)


def as_decibels(windows: Windows) -> dict[float, SpeckleSigns]:
    """Return the signs of speckle at each scale at which the values have a radar's level and speckle.

    A scale is in decibels for each stored unit.
    """
    found: dict[float, SpeckleSigns] = {}
    if not (values := valid_values(windows)).size:
        return found
    for scale in _DECIBEL_SCALES:
        level = scale * float(np.median(values))
        if -50 < level < 70 and 0.3 < scale * values.std(dtype=float) < 30:
            linear = [intensity_of(np.clip(scale * each - level, -99, 99), "db") for each in windows]
            # Where the logarithm of negative values is missing, water may have no square without a hole.
            signs = SpeckleSigns.of(linear) or SpeckleSigns.of([without_holes(each) for each in linear])
            if signs and 0.13 < signs.variation < 1.25 and signs.exponent < 0.5:
                found[scale] = signs
    return found
