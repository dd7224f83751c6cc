"""Blind estimates for radar intensity from which the thermal noise, its floor, was subtracted.

The subtraction leaves dark pixels negative, or piled up at the value to which they were clipped, or missing where a
logarithm was taken. A sample with none of these signs has a floor of exactly zero.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.ndimage import maximum_filter, minimum_filter, uniform_filter
from scipy.special import gammainc, gammaincinv

from stillscene.filters.speckle.censored import CensoredSpeckle, FloorFit

_SIDE, _PART = 12, 4  # a block is 3×3 parts
_FILL = 7  # a constant square of this side is fill, not clipped speckle
_FEWEST_SIGNS = 12
_MOST_BLOCKS = 1500
_EVIDENCE = 25  # the gain in log-likelihood that a floor must bring; correlated speckle gives a few by chance
_SHAPE_EVIDENCE = 0.003  # the same gain for each pixel, where holes are the only sign
_FEWEST_LOOKS_OVER_HOLES = 0.7  # a fit with fewer is of values that are no intensity


class _Signs(NamedTuple):
    """The pixels of a sample that a subtraction may have pushed to ``limit`` or under it."""

    windows: list[np.ndarray]  # intensity, NaN where missing or fill
    marks: list[np.ndarray]
    limit: float
    kind: str  # "negative", "clipped" or "missing"


def noise_floor(windows: Sequence[np.ndarray], looks: float | None = None) -> float:
    """Estimate the noise power that was subtracted from (y, x) windows of intensity, to four digits."""
    if not (signs := _signs(windows)) or not (blocks := _even_blocks(signs)):
        return 0.0
    fit = blocks.best_fit(looks)
    if blocks.is_sparse(fit) and fit.floor < -1.25 * signs.limit:
        return 0.0  # nothing but a few deep overshoots asks for it: under a true floor, so few would stay shallow
    # Holes have many causes, so they must prove a floor. Negative or clipped pixels need only not disprove it.
    # But a mere sprinkling of them, as cubic resampling leaves, must lie in a small dark part of the scene.
    is_unproven = signs.kind == "missing" and blocks.evidence_of_shape(fit) < _SHAPE_EVIDENCE
    needed = 1.0 if blocks.is_sparse(fit) else 0.15 if is_unproven else -0.05
    if blocks.evidence_of_darkness(fit) < needed:
        return 0.0
    if signs.limit > 0 and fit.log_likelihood < blocks.fit(0.0, None).log_likelihood + _EVIDENCE:
        return 0.0
    return float(f"{fit.floor:.4g}") if _explains_signs(blocks, fit, signs.kind) else 0.0


def _explains_signs(blocks: CensoredSpeckle, fit: FloorFit, kind: str) -> bool:
    """Tell whether the marked pixels are the speckle's own tail. Holes have many causes, so are judged strictly."""
    if kind == "missing":
        return fit.looks > _FEWEST_LOOKS_OVER_HOLES and blocks.is_tail_of(fit, narrowest=0.03)
    return kind == "negative" or blocks.is_tail_of(fit)


def before_subtraction(windows: Sequence[np.ndarray], floor: float | None = None) -> list[np.ndarray] | None:
    """Return windows of intensity as they may have been before a floor was subtracted, or None if none was.

    Clipped and missing pixels are drawn from the tail of the speckle, so that its shape can be judged.
    """
    if not (signs := _signs(windows)):
        return None
    floor = floor or noise_floor(windows)
    if not floor or not (blocks := _even_blocks(signs)):
        return None
    if signs.kind == "negative":
        return [window + np.float32(floor) for window in signs.windows]
    looks, draws, restored = blocks.fit(floor, None).looks, np.random.default_rng(0), []
    for window, marks in zip(signs.windows, signs.marks, strict=True):
        filled = np.where(marks, signs.limit, window).astype(float) + floor
        rate = looks / np.maximum(uniform_filter(np.nan_to_num(filled, nan=floor), _SIDE)[marks], floor / 10)
        chances = gammainc(looks, rate * (signs.limit + floor)) * draws.random(len(rate))
        filled[marks] = gammaincinv(looks, chances) / rate
        restored.append(filled)
    return restored


def _signs(windows: Sequence[np.ndarray]) -> _Signs | None:
    """Find the pixels that a subtraction may have left negative, clipped or missing. Return None if too few are."""
    fills = [_fill(window) for window in windows]
    windows = [np.where(fill, np.nan, window) for window, fill in zip(windows, fills, strict=True)]
    values = np.concatenate([np.empty(0, np.float32), *(window[~np.isnan(window)] for window in windows)])
    if not values.size or not (above := values[values > (least := float(values.min()))]).size:
        return None
    pile = values.size - above.size
    if (negative := values[values < 0]).size - pile * (least < 0) >= _FEWEST_SIGNS:
        limit = float(np.quantile(negative, 0.05))  # the floor varies over a swath, so the lowest must not decide it
        return _Signs(windows, [window <= limit for window in windows], limit, "negative")
    if pile >= max(_FEWEST_SIGNS, 2 * np.sum(above == above.min())):  # rounding piles up the next value as much
        return _Signs(windows, [window == least for window in windows], least, "clipped")
    holes = [np.isnan(window) & ~fill for window, fill in zip(windows, fills, strict=True)]
    return _Signs(windows, holes, least, "missing") if sum(each.sum() for each in holes) >= _FEWEST_SIGNS else None


def _fill(window: np.ndarray) -> np.ndarray:
    """Mark the areas that are constant or missing, and their ragged edges."""
    values = np.nan_to_num(window, nan=np.inf)
    level = values[::4, 1:] == values[::4, :-1]  # even in a corner, such an area is four pixels each way
    if values.shape[1] > 3 and not (level[:, :-2] & level[:, 1:-1] & level[:, 2:]).any():
        return np.zeros(window.shape, bool)
    return maximum_filter(maximum_filter(values, _FILL) == minimum_filter(values, _FILL), _FILL + 2)


def _even_blocks(signs: _Signs) -> CensoredSpeckle | None:
    """Return the blocks that have no edge in them, or None if they hold too few of the signs."""
    values, marks = (np.concatenate([_blocks(each) for each in planes]) for planes in (signs.windows, signs.marks))
    values = np.where(marks & np.isnan(values), signs.limit, values).astype(float)
    usable = (np.isfinite(values).mean(axis=2) > 0.5).all(axis=1) & (marks.mean(axis=(1, 2)) < 0.8)
    values, marks = values[usable], marks[usable]
    if not len(values):
        return None
    # The share of a block's variance that lies between its parts depends on neither the level nor the floor.
    edge_share = np.nanmean(values, axis=2).var(axis=1) / (np.nanvar(values, axis=(1, 2)) + 1e-300)
    even = np.flatnonzero(edge_share <= 1.2 * np.median(edge_share))
    even = even[np.nanmean(values[even], axis=(1, 2)).argsort(kind="stable")]
    dark, others = np.split(even, [_MOST_BLOCKS // 3])  # the darkest tell the most, and may be few
    chosen = np.concatenate([dark, others[:: 1 + len(even) // _MOST_BLOCKS]])
    values, marks = (each[chosen].reshape(len(chosen), -1) for each in (values, marks))
    if np.sum(marks | (values < 0)) < _FEWEST_SIGNS / 2:
        return None
    return CensoredSpeckle(np.where(marks, np.nan, values), marks.sum(axis=1), signs.limit)


def _blocks(plane: np.ndarray) -> np.ndarray:
    """Cut a plane into (block, part, pixel)."""
    (down, across), parts = (length // _SIDE for length in plane.shape), _SIDE // _PART
    cut = plane[: down * _SIDE, : across * _SIDE].reshape(down, parts, _PART, across, parts, _PART)
    return cut.transpose(0, 3, 1, 4, 2, 5).reshape(-1, parts**2, _PART**2)
