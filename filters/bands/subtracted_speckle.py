"""Recognising speckle from which the noise floor, a radar's thermal noise, has been subtracted.

It has the shape of speckle only once the floor is put back.
"""

import numpy as np

from stillscene.filters.bands.appearance import Windows, valid_values
from stillscene.filters.bands.speckle_signs import SpeckleSigns
from stillscene.filters.core.meaning import Domain
from stillscene.filters.speckle.noise_floor import before_subtraction
from stillscene.filters.speckle.radiometry import intensity_of


def signs_over_floor(windows: Windows) -> dict[Domain, SpeckleSigns]:
    """Return the signs of the intensity with its noise floor put back, for each domain in which the values show one."""
    if not (values := valid_values(windows)).size:
        return {}
    least = float(values.min())
    domains: tuple[Domain, ...] = ("intensity", "amplitude") if least >= 0 else ("intensity",)
    is_decibels = -50 < np.quantile(values, 0.7) < -1 and np.quantile(values, 0.8) < 0
    if is_decibels:
        domains = ("db",)
    if not _has_lone_lows(windows, least if is_decibels else max(least, 1e-3 * float(np.median(abs(values))))):
        return {}
    with np.errstate(over="ignore", invalid="ignore"):
        restored = {each: before_subtraction([intensity_of(window, each) for window in windows]) for each in domains}
    return {domain: signs for domain, planes in restored.items() if planes and (signs := SpeckleSigns.of(planes))}


def is_speckle(restored: SpeckleSigns) -> bool:
    """Tell whether the signs with the noise floor put back are those of speckle.

    Rain and other fields that stop at zero can be as rough, but their roughness is not in proportion to them.
    """
    return restored.verdict == "yes" and (restored.growth is None or restored.growth > 0.72)


def plain_domain(over_floor: dict[Domain, SpeckleSigns], windows: Windows) -> Domain | None:
    """Return the domain in which the restored speckle is beyond what an optical scene with an offset shows, or None."""
    for domain, signs in over_floor.items():
        is_pure = 0.18 < signs.variation < 0.95 and signs.heterogeneity < 1.55 and signs.exponent < 0.43
        # Squaring skews any noise, so an amplitude must also grow with the signal, or be correlated as radar is.
        is_telling = domain != "amplitude" or (signs.growth or 0) > 0.8 or signs.redness > 2 or _has_gap(windows)
        if is_speckle(signs) and (domain == "db" or (is_pure and is_telling)):
            return domain
    return None


def _has_gap(windows: Windows) -> bool:
    """Tell whether few values lie just over zero, as after clipping and a root. Clipping alone leaves many."""
    values = valid_values(windows)
    lowest = np.sort(values[values > 0])[: np.sum(values == 0) // 3]
    if len(lowest) < 100 or len(np.unique(lowest)) < 6:
        return False
    return bool(np.mean(lowest <= lowest[-1] / 2) < 0.33)  # a quarter for a root, and nearly half for none


def _has_lone_lows(windows: Windows, limit: float) -> bool:
    """Tell whether single pixels are at ``limit``, under it, or missing, as a subtraction leaves them.

    This rules out most scenes at little cost.
    """
    highs = (window > limit for window in windows)
    return sum(int(np.sum(~high[:, 1:-1] & high[:, :-2] & high[:, 2:])) for high in highs) > 10
