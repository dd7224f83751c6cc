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

_SIDE, _MOST_SQUARES, _FEWEST_SQUARES = 8, 4000, 9
_TINY_SCENE = 300  # squares: about 40×40 pixels, which one kind of ground can fill with even texture
_FREQUENCY = np.hypot(*np.mgrid[:_SIDE, :_SIDE])
_SINGLE_LOOK_AMPLITUDE = 0.56  # no amplitude's speckle is stronger
_DECIBEL_SCALES = 1, 0.1, 0.01
# A logistic regression on crops of real scenes: `python -m benchmarks.identification` fits it again.
WEIGHTS = np.array([11.6, 4.8, -9.4, 1.5, 1.0, -1.7, -4.4])


class SpeckleSigns(NamedTuple):
    floor: float  # the deviation over the mean in the quietest squares: about 0.85/√looks, or half that in amplitude
    unevenness: float  # the median square's deviation over that; speckle alone gives 1.25
    power: float  # the power that makes the noise symmetric: 1/3 for intensity, 2/3 for amplitude or photons, else 1
    growth: float | None  # the power of the signal that the deviation follows, if the scene has the range to tell
    redness: float  # the energy at low frequencies over that at high ones
    squares: int

    @classmethod
    def of(cls, windows: Windows) -> "SpeckleSigns | None":
        """Gives None where too few squares are complete and positive."""
        if len(squares := _squares(windows)) < _FEWEST_SQUARES:
            return None
        level = squares.mean(axis=(1, 2))
        squares = np.maximum(squares, 0) / level[:, None, None]
        roots = np.cbrt(squares)  # bright scatterers sway these less
        spectra = np.square(dctn(3 * roots / roots.mean(axis=(1, 2), keepdims=True), axes=(1, 2), norm="ortho"))
        deviation = np.sqrt(spectra[:, _FREQUENCY > 1].mean(axis=1)) + 1e-12
        floor, median = np.quantile(deviation, [0.02, 0.5]).tolist()
        # Texture skews the roughest squares, and a subtracted noise floor the darkest.
        is_telling = deviation <= median
        is_telling &= level >= np.quantile(level[is_telling], 0.3)
        low, high = (
            float(np.median(spectra[:, (least <= _FREQUENCY) & (most > _FREQUENCY)].mean(axis=1))) + 1e-20
            for least, most in ((1, 2.1), (4.5, 8))
        )
        power = _symmetrising_power(roots[is_telling])
        return cls(floor, median / floor, power, _growth(level, spectra), low / high, len(squares))

    @property
    def terms(self) -> np.ndarray:
        """What the odds of speckle against optical texture are weighed from."""
        power = min(max(self.power, -1.5), 1.5)
        logs = np.log([self.floor, self.unevenness, self.redness, self.squares / 1000])
        return np.array([1, *logs, max(0.3 - power, 0), max(power - 0.65, 0)])

    @property
    def verdict(self) -> Verdict:
        """``faint`` is speckle only if a name says radar too. ``split`` could as well be optical."""
        log_odds = float(self.terms @ WEIGHTS)
        is_additive = self.power > 0.82 or (self.growth is not None and self.growth < 0.3 and self.power > 0.36)
        if log_odds < -5 or is_additive:
            return "no"
        if log_odds < 0.7 or self.power > 0.74 or (self.floor > 0.56 and self.power > 0.5):
            return "faint"
        if self.floor < 0.125:  # many looks of amplitude: only its evenness and its growth together tell it
            is_multiplicative = self.floor > 0.09 and self.unevenness < 1.4 and (self.growth or 0) > 0.85
            return "yes" if is_multiplicative else "faint"
        if self.squares < _TINY_SCENE and log_odds < 3.5:
            return "split"
        if self.domain != "amplitude" or (self.floor > 0.41 and self.unevenness < 1.5):
            return "yes"
        if self.unevenness > (1.6 if self.power > 0.55 else 2):  # speckle so little skewed by texture would be even
            return "faint"
        if self.growth is None:
            return "split" if self.unevenness < 1.45 else "faint"
        return "yes" if self.growth > 0.7 else "split" if self.growth > 0.65 else "faint"

    @property
    def domain(self) -> Domain | None:
        """Texture lowers the symmetrising power, so a low one says intensity only if the speckle is strong too."""
        if self.floor > _SINGLE_LOOK_AMPLITUDE:
            return "intensity"
        if self.floor > 0.06 and (0.385 if self.floor > 0.4 else 0.44) < self.power < 0.85:
            return "amplitude"
        return "intensity" if self.floor > 0.25 and self.power < 0.85 else None


def _squares(windows: Windows) -> np.ndarray:
    views = [sliding_window_view(each, (_SIDE, _SIDE)) for each in windows if min(each.shape) >= _SIDE]
    positions = sum(int(np.isfinite(view[..., 0, 0]).sum()) for view in views)
    step = max(round((positions / _MOST_SQUARES) ** 0.5), 2)
    squares = np.concatenate(
        [np.empty((0, _SIDE, _SIDE)), *(v[::step, ::step].reshape(-1, _SIDE, _SIDE) for v in views)]
    )
    # Fill and saturation are flat, and would pass for the quietest ground.
    is_varied = (np.diff(squares, axis=2) == 0).mean(axis=(1, 2)) < 0.6
    is_positive = ((squares <= 0).mean(axis=(1, 2)) < 0.1) & (squares.mean(axis=(1, 2)) > 0)
    return squares[is_varied & is_positive & np.isfinite(squares).all(axis=(1, 2))]


def _symmetrising_power(cube_roots: np.ndarray) -> float:
    """Skew is nearly linear in the power, so two trials find where it is zero."""

    def skew(squares: np.ndarray) -> float:
        gaps = squares - squares.mean(axis=(1, 2), keepdims=True)
        return float(np.median(np.mean(gaps * gaps * gaps, axis=(1, 2)) / (gaps.std(axis=(1, 2)) ** 3 + 1e-30)))

    third, two_thirds = skew(cube_roots), skew(np.square(cube_roots))
    return (1 - third / (two_thirds - third)) / 3 if two_thirds > third else 1.0


def _growth(level: np.ndarray, spectra: np.ndarray) -> float | None:
    """Compares the darkest quarter with the brightest, in the quieter squares and at frequencies that texture lacks."""
    dark, *_, bright = np.array_split(level.argsort(), 4)
    if (span := np.log(np.median(level[bright]) / np.median(level[dark]))) < 0.4:
        return None
    fine = spectra[:, _FREQUENCY >= 5].mean(axis=1) + 1e-30
    return 1 + float(np.log(np.quantile(fine[bright], 0.2) / np.quantile(fine[dark], 0.2)) / 2 / span)


def is_signed(windows: Windows) -> bool:
    """Whether many values are well under zero. Noise subtraction leaves negative intensities too, but slight ones."""
    values = valid_values(windows).astype(float)
    negative = values[values < 0]
    return bool(negative.size > 0.1 * values.size and -negative.mean() > max(0.25 * abs(values).mean(), 1))


def is_noise_subtracted(windows: Windows) -> bool:
    """Whether lone pixels are negative, or clipped to next to nothing. An amplitude's speckle gets nowhere near."""
    if not (values := valid_values(windows)).size:
        return False
    least = 1e-3 * float(np.median(values))
    if (
        values.min() >= 0
        and len(np.unique(faint := values[(values > least) & (values < 100 * least)])) <= len(faint) / 4
    ):
        return False  # they are only rounded to zero
    lone = [((each[:, 1:-1] < least) & (each[:, :-2] > least) & (each[:, 2:] > least)).sum() for each in windows]
    return sum(lone) > 10 + 5e-4 * sum(np.isfinite(each).sum() for each in windows)


def as_decibels(windows: Windows) -> dict[float, SpeckleSigns]:
    """Gives the scales, in decibels for each stored unit, that make both the level and the speckle a radar's."""
    found: dict[float, SpeckleSigns] = {}
    if not (values := valid_values(windows)).size:
        return found
    for scale in _DECIBEL_SCALES:
        if -50 < (level := scale * float(np.median(values))) < 70 and 0.3 < scale * values.std(dtype=float) < 30:
            linear = [intensity_of(np.clip(scale * each - level, -99, 99), "db") for each in windows]
            # Where the logarithm of negative values is missing, water may have no square without a hole.
            signs = SpeckleSigns.of(linear) or SpeckleSigns.of([without_holes(each) for each in linear])
            if signs and 0.13 < signs.floor < 1.25 and signs.power < 0.5:
                found[scale] = signs
    return found
