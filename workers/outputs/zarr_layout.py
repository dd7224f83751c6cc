"""The dimensions, coordinates and attributes of a Zarr result."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from rasterio.crs import CRS
from rasterio.transform import Affine

from stillscene.filters.bands.band import Band
from stillscene.workers.inputs.attributes import ACTED_ON, plain_attributes
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.labelled import LabelledSource
from stillscene.workers.planning.band_grid import GAP, band_grid, band_labels, fullest_row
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

_CONVENTIONS = [
    {
        "uuid": "d35379db-88df-4056-af3a-620245f8e347",
        "schema_url": "https://raw.githubusercontent.com/zarr-conventions/multiscales/refs/tags/v0.1/schema.json",
        "spec_url": "https://github.com/zarr-conventions/multiscales/blob/v0.1/README.md",
        "name": "multiscales",
        "description": "Multiscale layout of zarr datasets",
    },
    {"uuid": "689b58e2-cf7b-45e0-9fff-9cfc0883d6b4", "name": "spatial:"},
    {"uuid": "f17cb550-5864-4468-aeb7-f3180cfb622f", "name": "proj:"},
]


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
    tags = {key: value for key, value in plan.result.tags.items() if key not in ACTED_ON and key[:1] != "_"}
    attrs = plain_attributes(tags | _band_attrs(plan) | {"stillscene": plan.provenance})
    coords = {name: (dims, values, plain_attributes(own)) for name, (dims, values, own) in coords.items()}
    if cf.GRID_MAPPING in made:
        attrs["grid_mapping"] = cf.GRID_MAPPING
    if level:
        sizes, order, coords = _with_own_axes(sizes, order, coords, level)
    if auxiliary := [name for name in coords if name not in sizes]:
        attrs["coordinates"] = " ".join(auxiliary)
    return Layout(sizes, order, coords, attrs)


def _with_own_axes(
    sizes: dict[str, int], order: list[str], coords: dict[str, Any], level: int
) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    """xarray lets no group resize its parent's axes. So an overview's are y_1 and x_1, with y and x along them."""
    own = {dim: f"{dim}_{level}" for dim in order[-2:]}
    for old, new in own.items():
        if old in coords:
            _, values, attrs = coords[old]
            coords = coords | {new: ((new,), values, attrs), old: ((new,), values, {})}
    return {own.get(dim, dim): size for dim, size in sizes.items()}, [own.get(dim, dim) for dim in order], coords


def multiscales(plan: Plan, levels: int) -> dict[str, Any]:
    """Gives the attributes by which GeoZarr finds the overviews."""
    result, layout, assets = plan.result, [], ["scene", *(f"{level}/scene" for level in range(1, levels))]
    for level in range(levels):
        entry: dict[str, Any] = {"asset": assets[level]} | ({"derived_from": assets[level - 1]} if level else {})
        entry["transform"] = {"scale": [2.0 if level else 1.0] * 2, "translation": [0.0, 0.0]}
        entry["spatial:shape"] = [-(-result.height >> level), -(-result.width >> level)]
        if transform := result.geometry.transform:
            entry["spatial:transform"] = list(Affine(*transform) * Affine.scale(2**level))[:6]
        layout.append(entry)
    attrs: dict[str, Any] = {"multiscales": {"layout": layout, "resampling_method": "average"}}
    attrs["spatial:dimensions"] = layout_of(plan, 0).order[-2:]
    attrs |= {"proj:wkt2": CRS.from_wkt(crs).to_wkt(version="WKT2_2019")} if (crs := result.geometry.crs) else {}
    return attrs | {"zarr_conventions": _CONVENTIONS[: 2 + bool(crs)]}


def rows_of(plan: Plan) -> list[list[int]] | None:
    """Gives the result's bands for each date, where it needs a band axis that its input did not have."""
    can_be_missing = plan.result.nodata is not None or not plan.result.is_integer
    return None if _keeps_shape(plan) else band_grid(plan.result.bands, has_gaps=can_be_missing)


def _keeps_shape(plan: Plan) -> bool:
    gains_time = any(band.layer is not None for band in plan.result.bands) and plan.scene.sources[0].kind != "labelled"
    return len(plan.scene.sources) == 1 and plan.recipe.keeps_bands and not gains_time


def _template(plan: Plan) -> LabelledSource | None:
    """Gives the source whose dimensions the result takes."""
    if not _keeps_shape(plan) and rows_of(plan) is None:
        return None
    layered = (band.source for band in plan.scene.description.bands if band.layer is not None)
    source = plan.scene.sources[next(layered, 0)]
    if not isinstance(source, LabelledSource):
        return None
    layers = math.prod(source.array().sizes[dim] for dim in source.axes.layers)
    return source if (rows := rows_of(plan)) is None or len(rows) == layers else None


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
        coords["band"] = _band_coordinate([plan.result.bands[index] for index in fullest_row(rows)])
    return sizes, order, coords


def _as_raster(plan: Plan) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    sizes, bands = {"y": plan.result.height, "x": plan.result.width}, plan.result.bands
    coords, rows = {}, rows_of(plan)
    if len(first := [bands[index] for index in fullest_row(rows)] if rows else bands) > 1:
        sizes, coords["band"] = {"band": len(first)} | sizes, _band_coordinate(first)
    if rows:
        sizes = {"time": len(rows)} | sizes
        dates = [
            next(
                filter(None, (bands[index].date for index in row if index != GAP and bands[index].layer is not None)),
                None,
            )
            for row in rows
        ]
        coords |= {"time": (("time",), np.array(dates, "M8[s]"), {})} if all(dates) else {}
    return sizes, list(sizes), coords


def _band_coordinate(bands: Sequence[Band]) -> tuple[Any, ...]:
    labels = band_labels(bands)
    return ("band",), np.array(labels, object if isinstance(labels[0], str) else None), {}


def _band_attrs(plan: Plan) -> dict[str, Any]:
    bands, attrs = plan.result.bands, {}
    rows = rows_of(plan) or (band_grid(bands) if _template(plan) else None)
    for field, shared, listed, default in _BAND_ATTRS:
        values = [getattr(band, field) for band in bands]
        if len(set(values)) > 1:
            attrs[listed] = [values[index] for index in fullest_row(rows)] if rows and field != "name" else values
        elif values[0] != default:
            attrs[shared] = values[0]
    return attrs
