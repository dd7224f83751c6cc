"""Upgrades of the plans that earlier releases stored, one format at a time."""

import math
from typing import Any


def upgraded(plan: dict[str, Any]) -> dict[str, Any]:
    """Return a stored plan in the newest format. It runs the same filters on the same bands."""
    for version, upgrade in (1, _from_format_1), (2, _from_format_2):
        if plan.get("format_version") == version:
            plan = upgrade(plan)
    return plan


def _from_format_2(plan: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a plan of format 2, which stored its warnings among its notes, marked by a prefix."""
    mark = "warning: "
    notes = [note for note in plan["notes"] if not note.startswith(mark)]
    warnings = [note.removeprefix(mark) for note in plan["notes"] if note.startswith(mark)]
    return plan | {"format_version": 3, "notes": notes, "warnings": warnings}


def _from_format_1(plan: dict[str, Any]) -> dict[str, Any]:
    """Upgrade a plan of format 1, which knew only equal runs of bands and one alpha band."""
    scene, parameters = plan["scene"], plan["parameters"]
    description = _description(scene["description"], len(scene["sources"]))
    bands, is_complex = description["bands"], description["dtype"].startswith("complex")
    has_alpha = len(bands) > 1 and bands[-1]["colour"] == "alpha"
    alphas = ["alpha"] if has_alpha else []
    size = (len(bands) - len(alphas)) // len(parameters)
    images = [[[band] for band in range(number * size, (number + 1) * size)] for number in range(len(parameters))]
    groups = [
        {"images": own, "filter": plan["filter_name"], "parameters": each}
        for own, each in zip(images, parameters, strict=True)
    ]
    domain = parameters[0].get("domain")
    quantity = "complex" if is_complex else domain if domain in ("intensity", "amplitude", "db") else "image"
    quantities = [quantity] * (len(bands) - len(alphas)) + alphas
    result = _description(plan["result"], len(scene["sources"]))
    if has_alpha and result["bands"][-1]["colour"] != "alpha":  # format 1 dropped it if the filter made new bands
        result["bands"].append(bands[-1])
    kept = {key: value for key, value in plan.items() if key not in ("filter_name", "parameters")}
    return kept | {
        "format_version": 2,
        "scene": {"sources": scene["sources"], "window": scene["window"], "description": description},
        "meanings": [{"quantity": each, "reason": "an earlier release planned it so"} for each in quantities],
        "groups": groups,
        "result": result,
    }


def _description(old: dict[str, Any], sources: int) -> dict[str, Any]:
    """Upgrade a scene's description from format 1.

    That held the type and the nodata once for all bands, and took each source to hold an equal share of the bands.
    """
    count, nodata = len(old["bands"]), old["nodata"]
    has_zero_runs = old["dtype"].startswith("complex") and nodata == 0
    shared = [] if nodata is None or math.isnan(nodata) or has_zero_runs else [nodata]
    bands = [
        band
        | {
            "dtype": old["dtype"],
            "missing": [*(value for value in band["missing"] if value != nodata), *shared],
            "zero_fill": {"run": 4} if has_zero_runs else None,
            "source": index * sources // count,
            "layer": index * old["layers"] // count if old["layers"] > 1 else None,
        }
        for index, band in enumerate(old["bands"])
    ]
    kept = {key: value for key, value in old.items() if key not in ("layers", "block")}
    return kept | {"bands": bands, "stored_tile": old["block"]}
