"""The JSON report: what was done, and whether what was removed looks like noise."""

import math
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import convolve

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.messages import option
from stillscene.filters.core.metrics import method_noise
from stillscene.filters.core.tally import Tally
from stillscene.filters.noise.additive import gaussian_noise
from stillscene.filters.noise.estimates import LOW_CONFIDENCE
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.speckle.looks import speckle_noise
from stillscene.filters.speckle.map import scene_speckle
from stillscene.filters.speckle.radiometry import intensity_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.band_pairs import BandPair, denoised_pairs, false_colour_pairs
from stillscene.workers.storage.location import Location

_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8


def summary(plan: Plan) -> dict[str, Any]:
    """Return the part of the report that is known before the run: the scene, the recipe and the projected cost."""
    scene, geometry = plan.scene.description, plan.scene.description.geometry
    kinds = {"crs": geometry.crs, "transform": geometry.transform, "gcps": geometry.gcps, "rpcs": geometry.rpcs}
    return {
        "scene": {
            "sources": list(dict.fromkeys(str(Location(source.url)) for source in plan.scene.sources)),
            "format": scene.stored_as,
            "shape": list(scene.shape),
            "dtype": scene.dtype,
            "geometry": [name for name, value in kinds.items() if value],
        },
        "meanings": _meanings(plan),
        "recipe": plan.provenance,
        "notes": list(plan.notes),
        "confidence": _confidence(plan),
        "warnings": list(plan.warnings),
        "plan": {
            "format": plan.format,
            "dtype": plan.result.dtype,
            "chunk": plan.chunk,
            "halo": plan.halo,
            "chunks": len(plan.chunks),
            "decodes_once_ahead": plan.unpacks,
            "projected_cpu_seconds": round(plan.cpu_seconds, 2),
            "projected_mib_a_core": math.ceil(plan.core_bytes / 2**20),
        },
    }


def _confidence(plan: Plan) -> dict[str, Any] | None:
    """Return the lowest confidence among the noise estimates, or None if none was made."""
    if not (scores := [group.confidence for group in plan.groups if group.confidence is not None]):
        return None
    score = min(scores)
    level = "high" if score >= 0.9 else "medium" if score >= LOW_CONFIDENCE else "low"
    return {"level": level, "score": round(score, 2)}


def _meanings(plan: Plan) -> list[dict[str, Any]]:
    """Return what each band of the scene was taken for and what is done with it. Numbers count from 1."""
    recipe = plan.recipe
    groups = {band: number for number, group in enumerate(recipe.groups, 1) for each in group.images for band in each}
    treatments = recipe.treatments()
    return [
        {"band": index + 1, "name": band.name or band.variable}
        | recipe.meanings[index].model_dump(exclude={"action"})
        | {"treatment": treatments[index], "group": groups.get(index)}
        for index, band in enumerate(recipe.bands)
    ]


def make_report(plan: Plan, tally: Tally, windows: Sequence[Pixels], timings: dict[str, float]) -> dict[str, Any]:
    """Return the report of a finished run, from the chunks' merged ``tally`` and the detail ``windows``.

    Its warnings start with the plan's own, and mention options in a form that each interface can spell.
    """
    pairs = enumerate(denoised_pairs(plan.recipe), len(false_colour_pairs(plan.recipe)))
    bands = [_band_report(plan, tally, windows, position, pair) for position, pair in pairs]
    warnings = [f"band {band['band']}: {warning}" for band in bands for warning in _warnings(plan, band)]
    return {
        "format_version": 1,
        **summary(plan),
        "bands": bands,
        "convergence": tally.mean("convergence"),
        "timings": timings,
        "warnings": [*plan.warnings, *warnings],
    }


def _band_report(plan: Plan, tally: Tally, windows: Sequence[Pixels], position: int, pair: BandPair) -> dict[str, Any]:
    """Return one band's noise, method noise and radiometric bias. ``position`` is its index in the windows."""
    band, as_ratio = pair.band, pair.domain is not None
    figures = method_noise(tally, as_ratio, f"{band}/")
    bias = _bias(figures.pop("mean_before", None), figures.pop("mean_after", None))
    samples = [[window[when, position] for window in windows if position < window.shape[1]] for when in (0, 1)]
    if pair.domain:
        samples = [[intensity_of(plane, pair.domain) for plane in planes] for planes in samples]
    estimators = (_input_speckle, _remaining_speckle) if as_ratio else (gaussian_noise, gaussian_noise)
    with ThreadPoolExecutor(len(samples)) as pool:  # the workers are idle by now, and NumPy releases the GIL
        noise_before, noise_after = pool.map(partial(_noise, "looks" if as_ratio else "sigma"), estimators, samples)
    return {
        "band": band + 1,
        "valid_fraction": tally.get(f"{band}/before", (0, 0))[1] / (plan.result.height * plan.result.width),
        "noise_before": noise_before,
        "noise_after": noise_after,
        "method_noise": {"kind": "amplitude ratio" if as_ratio else "difference", **figures},
        "radiometric_bias": bias | {"by_brightness": _bias_by_brightness(*samples)},
    }


def _bias(before: float | None, after: float | None) -> dict[str, Any]:
    """Return the means before and after filtering, and their relative change."""
    relative = (after - before) / abs(before) if before and after is not None else None
    return {"mean_before": before, "mean_after": after, "relative": relative}


def _bias_by_brightness(before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> list[dict[str, float | None]]:
    """Return the bias in each quartile of brightness, since a mean that is kept overall can hide opposite errors."""
    # A pixel is ranked by the mean of its neighbours, because its own remaining noise would bias the quartiles.
    around = [convolve(plane.astype(float), _NEIGHBOURS, mode="mirror") for plane in after]
    old, new, level = (np.concatenate([[], *map(np.ravel, planes)]) for planes in (before, after, around))
    valid = np.flatnonzero(np.isfinite(old + new + level))
    if len(valid) < 400:  # too few for a mean in each quartile
        return []
    cuts = [len(valid) * quarter // 4 for quarter in (1, 2, 3)]
    quartiles = np.split(valid[level[valid].argpartition(cuts)], cuts)
    return [_bias(float(old[each].mean()), float(new[each].mean())) for each in quartiles]


def _input_speckle(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    """Return the looks and the correlation of an input's intensity, as the filters estimate them."""
    speckle = scene_speckle(windows)
    return speckle.looks, speckle.correlation


def _remaining_speckle(windows: Sequence[np.ndarray]) -> tuple[float, Correlation]:
    """Return the looks and the correlation in a result's flattest patches. The fitted model knows only raw speckle."""
    return speckle_noise(windows, "intensity")


def _noise(
    name: str, estimate: Callable[[Sequence[np.ndarray]], tuple[float, Correlation]], windows: Sequence[np.ndarray]
) -> dict[str, Any] | None:
    """Return the equivalent number of looks or the deviation, and the correlation, or None for too few pixels."""
    if not windows:
        return None
    try:
        level, correlation = estimate(windows)
    except InputError:  # too few pixels
        return None
    return {name: level, "correlation": list(correlation)}


def _warnings(plan: Plan, band: dict[str, Any]) -> list[str]:
    """Return the warnings that one band's report gives cause for."""
    if not band["valid_fraction"]:
        return ["it has no valid pixel"]
    warnings = []
    removed, noise, change = band["method_noise"], band["noise_before"], band["radiometric_bias"]["relative"] or 0
    # An interferogram's modulus lies under the reflectivity that it is compared with.
    is_comparable = plan.meanings[band["band"] - 1].quantity != "interferogram"
    is_significant = removed["kind"] != "difference" or abs(removed["mean"]) > 0.1 * removed["deviation"]
    if abs(change) > 0.01 and is_significant and is_comparable:
        warnings.append(f"the mean changed by {change:+.1%}")
    if noise and (removed["lag_one_correlation"] or 0) > noise["correlation"][1] + 0.25:
        warnings.append("what was removed is more correlated than the noise, so it may hold detail: check the picture")
    if noise and "sigma" in noise and plan.result.is_integer and removed["deviation"] < 0.6:
        warnings.append(f"rounding undoes much of so small a change: give {option('dtype', 'float32')}")
    return warnings
