"""Scores of a speckle filter on real radar, which has no truth: how well it predicts speckle that it has not seen."""

from collections.abc import Callable, Sequence

import numpy as np

Despeckle = Callable[[np.ndarray], np.ndarray]


def mean_deviance(measured: np.ndarray, predicted: np.ndarray) -> float:
    """Return the gamma deviance, which is least where the prediction is the mean of what is measured."""
    ratio = measured / predicted
    return float(np.mean(ratio - 1 - np.log(ratio)))


def other_dates(stack: np.ndarray, date: int) -> np.ndarray:
    return (stack.sum(axis=0) - stack[date]) / (len(stack) - 1)


def stack_score(despeckle: Despeckle, stack: np.ndarray, dates: Sequence[int] = (3, 8)) -> float:
    """Filter single dates of a (date, y, x) stack, and return 100 times their deviance from the other dates' mean."""
    scores = []
    for date in dates:
        others, result = other_dates(stack, date), despeckle(stack[date])
        both = (others > 0) & (result > 0)
        level = np.mean(others[both] / result[both])  # the whole scene brightens and darkens between dates
        scores.append(100 * mean_deviance(others[both], level * result[both]))
    return float(np.mean(scores))


def halves_of(slc: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the power of a complex image's real and of its imaginary part: two independent images of half a look.

    They are independent only once the spectrum is centred, so the Doppler centroid is taken out, with its drift.
    """
    for _ in range(2):
        turns = slc[1:] * slc[:-1].conj()
        turns = np.convolve(np.sum(turns / np.maximum(abs(turns), 1e-9), axis=1), np.ones(5), "same")
        drift = np.polynomial.Polynomial.fit(lines := np.arange(len(turns)), np.unwrap(np.angle(turns)), 1)
        slc = (slc * np.exp(-1j * np.cumsum([0, *drift(lines)]))[:, None]).T
    return (2 * slc.real**2 + 1e-3).astype(np.float32), (2 * slc.imag**2 + 1e-3).astype(np.float32)


def slc_score(despeckle: Despeckle, slc: np.ndarray) -> float:
    """Filter the real part's power, and return its deviance from the imaginary part's. The truth would score 1.270."""
    seen, unseen = halves_of(slc)
    return mean_deviance(unseen, despeckle(seen))
