"""The likelihood of speckle from which a noise floor n was subtracted: (R + n)·S − n, where S has the gamma law.

Each block of pixels has a reflectivity R of its own. Values at or under a limit are censored: only their count is used.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar
from scipy.special import gammainc, gammaln, xlogy

from stillscene.filters.speckle.looks import FEWEST_LOOKS

_MOST_LOOKS = 300
_FEWEST_ABOVE = 20
_TINY = 1e-300


class FloorFit(NamedTuple):
    """A noise floor and looks, and how well they explain a sample."""

    floor: float
    looks: float
    log_likelihood: float
    levels: np.ndarray  # each block's R + n


class CensoredSpeckle(NamedTuple):
    """Blocks of even ground, in which the pixels at or under ``limit`` are known only by their count."""

    values: np.ndarray  # (block, pixel), NaN where censored or missing
    censored: np.ndarray  # each block's count of censored pixels
    limit: float

    def best_fit(self, looks: float | None) -> FloorFit:
        """Find the most likely floor, and the looks unless they are given."""
        least, scale = max(-self.limit, 0.0), float(np.nanmedian(self.values - self.limit))
        found = minimize_scalar(
            lambda power: -self.fit(least + scale * np.exp(power), looks).log_likelihood,
            bounds=(-10, 4),
            options={"xatol": 0.005},
        )
        return self.fit(least + scale * float(np.exp(found.x)), looks)

    def fit(self, floor: float, looks: float | None) -> FloorFit:
        """Find each block's most likely level for this floor, and the looks unless they are given."""
        restored, limit = self.values + floor, self.limit + floor
        count, total = np.isfinite(restored).sum(axis=1), np.nansum(restored, axis=1)
        logs = np.nansum(np.log(np.maximum(restored, _TINY)), axis=1)

        def at(looks: float) -> FloorFit:
            levels = (total + self.censored * limit) / (count + self.censored)
            for _ in range(5):  # a censored pixel counts as the mean of the tail under the limit
                edge = looks * limit / levels
                tail = np.minimum(levels * gammainc(looks + 1, edge) / (gammainc(looks, edge) + _TINY), limit)
                levels = (total + self.censored * tail) / (count + self.censored)
            seen = count * (looks * np.log(looks / levels) - gammaln(looks)) + (looks - 1) * logs
            unseen = self.censored * np.log(gammainc(looks, looks * limit / levels) + _TINY)
            return FloorFit(floor, looks, float(np.sum(seen - looks * total / levels + unseen)), levels)

        if looks:
            return at(looks)
        found = minimize_scalar(
            lambda power: -at(np.exp(power)).log_likelihood,
            bounds=np.log([FEWEST_LOOKS, _MOST_LOOKS]),
            options={"xatol": 0.002},
        )
        return at(float(np.exp(found.x)))

    def is_sparse(self, fit: FloorFit) -> bool:
        """Tell whether even the darkest blocks have under 1% of their pixels censored, zero or negative."""
        darkest = fit.levels.argsort(kind="stable")[:10]
        return bool(self.censored[darkest].sum() + np.sum(self.values[darkest] <= 0) < 0.01 * self.values[darkest].size)

    def evidence_of_darkness(self, fit: FloorFit) -> float:
        """Return the evidence that the pixels at or under zero lie where the fit expects them, and not at random.

        It is their mean log-likelihood ratio. A floor takes only dark pixels that low, while cubic resampling and
        dropped samples take bright ones as often.
        """
        counts = self.censored + np.sum(self.values <= 0, axis=1)
        others = np.sum(self.values > 0, axis=1)
        anywhere = counts.sum() / (counts.sum() + others.sum())
        expected = gammainc(fit.looks, fit.looks * (max(self.limit, 0) + fit.floor) / fit.levels)
        expected = 0.98 * expected + 0.02 * anywhere  # a few may be in the wrong place
        ratio = xlogy(counts, expected / (anywhere + _TINY)) + xlogy(others, (1 - expected) / (1 - anywhere + _TINY))
        return float(ratio.sum() / max(counts.sum(), 1))

    def evidence_of_shape(self, fit: FloorFit) -> float:
        """Return the mean log-likelihood ratio of the fit to plain speckle from which pixels are missing at random."""
        plain = self._replace(censored=0 * self.censored).fit(0.0, None).log_likelihood
        counts = np.array([self.censored.sum(), np.isfinite(self.values).sum()])
        return float((fit.log_likelihood - plain - xlogy(counts, counts / counts.sum()).sum()) / counts.sum())

    def is_tail_of(self, fit: FloorFit, narrowest: float = 1) -> bool:
        """Tell whether the censored pixels are the speckle's own lower tail.

        If so, about as many pixels lie just above the limit, where dropped samples and masks leave next to none. If
        many are censored, only the share ``narrowest`` of that range is counted: a fit can imitate the thin tail of an
        amplitude everywhere but at its very end.
        """
        rates = fit.looks / fit.levels[:, None]
        under = gammainc(fit.looks, rates * (self.limit + fit.floor))
        share = np.clip(_FEWEST_ABOVE / max(self.censored.sum(), 1), narrowest, 1)
        width = share * np.minimum(under, (1 - under) / 2)
        just_above = np.sum(gammainc(fit.looks, rates * (self.values + fit.floor)) < under + width)
        return bool(just_above * under.sum() > 0.4 * self.censored.sum() * width.sum())
