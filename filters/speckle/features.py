"""Numbers that describe the speckle in each square of 8×8 pixels. They decide nothing, and no gain changes them."""

import numpy as np

from stillscene.filters.core.geometry import Pixels

SQUARE = 8
DEVIATION = 7  # the feature that is 2 + the log deviation of the cube roots
_LAGS = (1, 0), (0, 1), (2, 0), (0, 2), (1, 1), (1, -1)
_ROWS_AT_ONCE = 1 << 16  # pixels; so few stay in the cache
_TINY = np.float32(1e-7)


def square_features(intensity: Pixels) -> tuple[Pixels, Pixels]:
    """Describe the squares of a (y, x) plane whose sides are multiples of ``SQUARE``, with NaN for missing.

    Returns their (feature, row, column) features, and the log of their mean absolute intensity. A square that is
    mostly missing, or of one value, has features of zero and a level of NaN.
    """
    height, width = intensity.shape
    step = max(_ROWS_AT_ONCE // width // SQUARE, 1) * SQUARE
    with np.errstate(all="ignore"):
        found = np.concatenate([_described(intensity[top : top + step]) for top in range(0, height, step)], axis=1)
    found = found.reshape(-1, height // SQUARE, width // SQUARE)
    is_usable = np.isfinite(found).all(axis=0)
    return np.where(is_usable, found[1:], np.float32(0)), np.where(is_usable, found[0], np.float32(np.nan))


def _mean(values: np.ndarray) -> Pixels:
    """Average (y, x, square) values over each square, in an order that does not depend on the number of squares."""
    rows = values.sum(axis=0, dtype=np.float32)
    return sum(rows[1:], rows[0]) * np.float32(1 / (len(values) * len(rows)))


def _described(strip: Pixels) -> Pixels:
    """Return the log level of each square in a strip, followed by its features."""
    by_square = strip.reshape(-1, SQUARE, strip.shape[1] // SQUARE, SQUARE).transpose(1, 3, 0, 2)
    values = np.array(by_square, order="C").reshape(SQUARE, SQUARE, -1)
    valid = ~np.isnan(values)
    share = _mean(valid)
    if not valid.all():  # a hole takes its square's mean, and the share of holes tells the model to allow for that
        values = np.where(valid, values, _mean(np.nan_to_num(values)) / share)
    level = _mean(abs(values))
    values *= 1 / level
    least, most, mean = values.min(axis=(0, 1)), values.max(axis=(0, 1)), _mean(values)
    roots = np.cbrt(values - np.minimum(least, 0))  # nearly Gaussian, for speckle
    roots -= _mean(roots)
    variance = _mean(squares := roots * roots)
    is_usable = (share > 0.4) & (most > least)
    roughness = [_mean(np.square(_differences(roots, lag))) / variance for lag in _LAGS]
    checker = _differences(_differences(roots, (1, 0)), (0, 1))
    return np.array(
        [
            np.where(is_usable, np.log(level), np.float32(np.nan)),
            *(np.log(each + np.float32(0.01)) for each in roughness),
            np.log(_mean(checker * checker) / variance + np.float32(0.003)) / 2,
            np.log(variance + _TINY) / 2 + 2,
            np.log(_mean(np.square(values - mean)) / (9 * variance) + _TINY) * 2,
            _mean(squares * roots) / variance**1.5,
            np.log(_mean(squares * squares) / variance**2) - 1,
            np.arcsinh(least * 30) / 3,
            np.log(most - mean + _TINY) - np.log(mean - least + _TINY),
            (1 - mean) * 3,
            np.sqrt(_mean(values <= 0)) * 3,
            np.sqrt(_mean(values == least) - np.float32(SQUARE**-2)) * 3,
            np.sqrt(1 - share) * 3,
            np.ones_like(level),
        ],
        np.float32,
    )


def _differences(values: Pixels, lag: tuple[int, int]) -> Pixels:
    (down, across), (height, width) = lag, values.shape[:2]
    first, second = np.s_[max(across, 0) : width + min(across, 0)], np.s_[max(-across, 0) : width - max(across, 0)]
    return values[down:, first] - values[: height - down, second]
