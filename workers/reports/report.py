"""The JSON report: what was done, and whether what was removed looks like noise."""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np
from scipy.ndimage import convolve

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Pixels
from stillscene.filters.core.metrics import method_noise
from stillscene.filters.core.tally import Tally
from stillscene.filters.noise.additive import gaussian_noise
from stillscene.filters.noise.estimates import LOW_CONFIDENCE
from stillscene.filters.speckle.noise_floor import noise_floor, speckle_above
from stillscene.filters.speckle.radiometry import intensity_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.comparison import Comparison, colours, comparisons
from stillscene.workers.storage.location import Location

_NEIGHBOURS = np.array([[1, 1, 1], [1, 0, 1], [1, 1, 1]]) / 8


def summary(plan: Plan) -> dict[str, Any]:
    """Gives what can be said before the run."""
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
    """Says how sure the least sure of the noise estimates is, if any was made."""
    if not (scores := [group.confidence for group in plan.groups if group.confidence is not None]):
        return None
    level = "high" if min(scores) >= 0.9 else "medium" if min(scores) >= LOW_CONFIDENCE else "low"
    return {"level": level, "score": round(min(scores), 2)}


def _meanings(plan: Plan) -> list[dict[str, Any]]:
    recipe = plan.recipe
    numbers = {band: number for number, group in enumerate(recipe.groups, 1) for each in group.images for band in each}
    return [
        {
            "band": index + 1,
            "name": band.name or band.variable,
            **meaning.model_dump(exclude={"action"}),
            "treatment": treatment,
            "group": numbers.get(index),
        }
        for index, (band, meaning, treatment) in enumerate(
            zip(recipe.bands, recipe.meanings, recipe.treatments(), strict=True)
        )
    ]


def make_report(plan: Plan, tally: Tally, windows: Sequence[Pixels], timings: dict[str, float]) -> dict[str, Any]:
    bands = [
        _band_report(plan, tally, windows, *each)
        for each in enumerate(comparisons(plan.recipe), len(colours(plan.recipe)))
    ]
    warnings = [f"band {band['band']}: {warning}" for band in bands for warning in _warnings(plan, band)]
    return {
        "format_version": 1,
        **summary(plan),
        "bands": bands,
        "convergence": tally.mean("convergence"),
        "timings": timings,
        "warnings": [*plan.warnings, *warnings],
    }


def _band_report(
    plan: Plan, tally: Tally, windows: Sequence[Pixels], position: int, pair: Comparison
) -> dict[str, Any]:
    band, as_ratio = pair.band, pair.domain is not None
    figures = method_noise(tally, as_ratio, f"{band}/")
    before, after = figures.pop("mean_before", None), figures.pop("mean_after", None)
    samples = [[window[when, position] for window in windows if position < window.shape[1]] for when in (0, 1)]
    if pair.domain:
        samples = [[intensity_of(plane, pair.domain) for plane in planes] for planes in samples]
    with ThreadPoolExecutor(len(samples)) as pool:  # the workers are done, and NumPy lets go of the interpreter
        noise = list(pool.map(partial(_noise, as_ratio), samples))
    return {
        "band": band + 1,
        "valid_fraction": tally.get(f"{band}/before", (0, 0))[1] / (plan.result.height * plan.result.width),
        "noise_before": noise[0],
        "noise_after": noise[1],
        "method_noise": {"kind": "amplitude ratio" if as_ratio else "difference", **figures},
        "radiometric_bias": {
            "mean_before": before,
            "mean_after": after,
            "relative": (after - before) / abs(before) if before and after is not None else None,
            "by_brightness": _bias_by_brightness(*samples),
        },
    }


def _bias_by_brightness(before: Sequence[np.ndarray], after: Sequence[np.ndarray]) -> list[dict[str, float | None]]:
    """Compares the means in each quartile of the sample, since a mean that is kept overall can hide opposite errors."""
    # A pixel's own noise must not choose its class, and the result still holds some: its neighbours choose.
    around = [convolve(plane.astype(float), _NEIGHBOURS, mode="mirror") for plane in after]
    old, new, level = (np.concatenate([[], *map(np.ravel, planes)]) for planes in (before, after, around))
    valid = np.flatnonzero(np.isfinite(old + new + level))
    if len(valid) < 400:
        return []
    cuts = [len(valid) * quarter // 4 for quarter in (1, 2, 3)]
    quartiles = np.split(valid[level[valid].argpartition(cuts)], cuts)
    return [
        {"mean_before": first, "mean_after": second, "relative": (second - first) / abs(first) if first else None}
        for first, second in ((float(old[each].mean()), float(new[each].mean())) for each in quartiles)
    ]


def _noise(is_speckle: bool, windows: Sequence[np.ndarray]) -> dict[str, Any] | None:
    try:
        level, correlation = speckle_above(noise_floor(windows), windows) if is_speckle else gaussian_noise(windows)
    except InputError:  # too few pixels
        return None
    return {"looks" if is_speckle else "sigma": level, "correlation": list(correlation)}


def _warnings(plan: Plan, band: dict[str, Any]) -> list[str]:
    if not band["valid_fraction"]:
        return ["it has no valid pixel"]
    warnings, removed, noise = [], band["method_noise"], band["noise_before"]
    bias = band["radiometric_bias"]
    is_modulus = plan.meanings[band["band"] - 1].quantity == "interferogram"  # which lies under the reflectivity
    is_plain = removed["kind"] != "difference" or abs(removed["mean"]) > 0.1 * removed["deviation"]
    if abs(bias["relative"] or 0) > 0.01 and is_plain and not is_modulus:
        warnings.append(f"the mean changed by {bias['relative']:+.1%}")
    if noise and (removed["lag_one_correlation"] or 0) > noise["correlation"][1] + 0.25:
        warnings.append("what was removed is more correlated than the noise, so it may hold detail: check the picture")
    if noise and "sigma" in noise and plan.result.is_integer and removed["deviation"] < 0.6:
        warnings.append("rounding undoes much of so small a change: set dtype to float32")
    return warnings
