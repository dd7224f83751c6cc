"""The dimensions, coordinates and attributes of a Zarr result."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from rasterio.transform import Affine

from stillscene.filters.bands.band import Band
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.outputs.band_grid import band_grid, band_labels
from stillscene.workers.planning.plan import Plan

_LARGEST_COORDINATE = 1 << 24  # a latitude for each pixel of a large scene would not fit in memory
# A band's field; CF's name for it, where all bands agree; the name of the list, where they do not; its default.
_BAND_ATTRS = (
    ("name", "long_name", "long_name", None),
    ("units", "units", "band_units", None),
    ("colour", "colours", "colours", "undefined"),
    ("scale", "scale_factor", "scales", 1),
    ("offset", "add_offset", "offsets", 0),
)


class Layout(NamedTuple):
    sizes: dict[str, int]  # in the stored order
    order: list[str]  # as filters see them: (..., y, x)
    coords: dict[str, Any]
    attrs: dict[str, Any]


def layout_of(plan: Plan, level: int) -> Layout:
    """A labelled input keeps its own dimensions and coordinates, as far as the result's bands allow."""
    from stillscene.workers.inputs import cf

    source = _template(plan)
    sizes, order, coords = _as_labelled(plan, source) if source else _as_raster(plan)
    geometry = plan.result.geometry
    if level:
        sizes |= {dim: -(-sizes[dim] >> level) for dim in order[-2:]}
        coords = {name: each for name, each in coords.items() if not set(each[0]) & set(order[-2:])}
        transform = geometry.transform and tuple(Affine(*geometry.transform) * Affine.scale(2**level))[:6]
        geometry = Geometry(crs=geometry.crs, transform=transform)
    made = cf.coordinates_of(geometry, {dim: sizes[dim] for dim in order[-2:]})
    coords |= {name: each for name, each in made.items() if name == cf.GRID_MAPPING or level or not source}
    attrs = plan.result.tags | _band_attrs(plan) | {"stillscene": plan.provenance}
    if cf.GRID_MAPPING in made:
        attrs["grid_mapping"] = cf.GRID_MAPPING
    if auxiliary := [name for name in coords if name not in sizes]:
        attrs["coordinates"] = " ".join(auxiliary)
    return Layout(sizes, order, coords, attrs)


def rows_of(plan: Plan) -> list[list[int]] | None:
    """Gives the result's bands for each date, where it needs a band axis that its input did not have."""
    return None if _keeps_shape(plan) else band_grid(plan.result.bands)


def _keeps_shape(plan: Plan) -> bool:
    return len(plan.scene.sources) == 1 and plan.recipe.keeps_bands


def _template(plan: Plan) -> LabelledSource | None:
    """Gives the source whose dimensions the result takes."""
    if not _keeps_shape(plan) and rows_of(plan) is None:
        return None
    layered = (band.source for band in plan.scene.description.bands if band.layer is not None)
    source = plan.scene.sources[next(layered, 0)]
    return source if isinstance(source, LabelledSource) else None


def _as_labelled(plan: Plan, source: LabelledSource) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    from stillscene.workers.inputs import cf

    axes, rows = source.axes, rows_of(plan)
    array = cf.window_of(source.array(), axes.rows, axes.columns, plan.scene.window)
    order = list(map(str, axes.order))
    if str(axes.rows).startswith("axis_"):  # the file gave no names
        array = array.rename(dict(zip(order, order := ["band", "y", "x"], strict=True)))
    sizes = {str(dim): size for dim, size in array.sizes.items()}
    coords: dict[str, Any] = {
        str(name): (each.dims, each.values, {key: value for key, value in each.attrs.items() if key != "_FillValue"})
        for name, each in array.coords.items()
        if each.size <= _LARGEST_COORDINATE and (rows is None or axes.band not in each.dims)
    }
    if rows is not None:
        order = [*map(str, axes.layers), "band", *order[-2:]]
        sizes = {dim: len(rows[0]) if dim == "band" else sizes[dim] for dim in order}
        coords["band"] = _band_coordinate([plan.result.bands[index] for index in rows[0]])
    return sizes, order, coords


def _as_raster(plan: Plan) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    sizes, bands = {"y": plan.result.height, "x": plan.result.width}, plan.result.bands
    if len(bands) == 1:
        return sizes, list(sizes), {}
    return {"band": len(bands)} | sizes, ["band", *sizes], {"band": _band_coordinate(bands)}


def _band_coordinate(bands: Sequence[Band]) -> tuple[Any, ...]:
    labels = band_labels(bands)
    return ("band",), np.array(labels, object if isinstance(labels[0], str) else None), {}


def _band_attrs(plan: Plan) -> dict[str, Any]:
    bands, attrs = plan.result.bands, {}
    rows = band_grid(bands) if _template(plan) else None
    for field, shared, listed, default in _BAND_ATTRS:
        values = [getattr(band, field) for band in bands]
        if len(set(values)) > 1:
            attrs[listed] = [values[index] for index in rows[0]] if rows and field != "name" else values
        elif values[0] != default:
            attrs[shared] = values[0]
    return attrs
