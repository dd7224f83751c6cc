"""Rows and columns that nearest-neighbour resampling has repeated. Their noise fits no smooth spectrum."""

from collections.abc import Sequence

import numpy as np

from stillscene.filters.noise.simulation import Correlation

_FEWEST = 0.1  # the share of repeated lines under which they are left in


def without_repeats(windows: Sequence[np.ndarray]) -> tuple[list[np.ndarray], Correlation]:
    """Return the (…, y, x) windows with each row and column once, and the shares of rows and columns that repeated."""
    distinct, shares = list(windows), []
    for _axis in range(2):
        found = [_repeated_rows(window) for window in distinct]
        share = sum(int(repeats.sum()) for repeats, _ in found) / max(sum(count for _, count in found), 1)
        if share >= _FEWEST:
            distinct = [window[..., ~repeats, :] for window, (repeats, _) in zip(distinct, found, strict=True)]
        distinct = [window.swapaxes(-1, -2) for window in distinct]
        shares.append(share if share >= _FEWEST else 0.0)
    return distinct, (shares[0], shares[1])


def with_repeats(correlation: Correlation, repeated: Correlation) -> Correlation:
    """Return the correlation that noise has after enlarging, which repeats the given shares of rows and columns."""
    down, across = (min(share + (1 - share) * own, 0.9) for share, own in zip(repeated, correlation, strict=True))
    return down, across


def _repeated_rows(window: np.ndarray) -> tuple[np.ndarray, int]:
    """Return a mask of the rows that equal the one above, and the number of rows that were judged.

    Only rows that vary are judged, because constant fill repeats too.
    """
    bands = window if window.ndim == 3 else window[None]
    varies = np.any(abs(np.diff(bands[:, 1:], axis=2)) > 0, axis=0)
    differs = np.any(abs(np.diff(bands, axis=1)) > 0, axis=(0, 2))
    is_telling = varies.sum(axis=1) >= 8
    return np.r_[False, is_telling & ~differs][: bands.shape[1]], int(is_telling.sum())
