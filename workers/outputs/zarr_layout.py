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
from stillscene.workers.outputs.writer import reduced
from stillscene.workers.planning.band_grid import GAP, band_grid, band_labels, fullest_row
from stillscene.workers.planning.plan import Plan

_Axes = tuple[dict[str, int], list[str], dict[str, Any]]  # the sizes, order and coordinates of a ``Layout``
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
    {"uuid": "f17cb550-5864-4468-aeb7-f3180cfb622f", "name": "proj:"},  # last, as it needs a CRS
]


class Layout(NamedTuple):
    """The dimensions, coordinates and attributes of one level of a Zarr result."""

    sizes: dict[str, int]  # in the stored order
    order: list[str]  # as filters see them: (..., y, x)
    coords: dict[str, Any]  # each is (dimensions, values, attributes)
    attrs: dict[str, Any]  # of the variable


def layout_of(plan: Plan, level: int) -> Layout:
    """Return the layout of a level. A labelled input keeps its own, as far as the result's bands allow."""
    from stillscene.workers.inputs import cf

    source = _labelled_source(plan)
    sizes, order, coords = _as_labelled(plan, source) if source else _as_raster(plan)
    geometry, spatial = plan.result.geometry, order[-2:]
    if level:
        sizes |= {dim: math.ceil(sizes[dim] / 2**level) for dim in spatial}
        coords = {name: each for name, each in coords.items() if not set(each[0]) & set(spatial)}
        geometry = Geometry(crs=geometry.crs, transform=_transform_at(geometry, level))
    made = cf.coordinates_of(geometry, {dim: sizes[dim] for dim in spatial})
    keeps_own_grid = source and not level
    coords |= {name: each for name, each in made.items() if name == cf.GRID_MAPPING or not keeps_own_grid}
    coords = {name: (dims, values, plain_attributes(own)) for name, (dims, values, own) in coords.items()}
    layout = Layout(sizes, order, coords, _attributes(plan))
    if cf.GRID_MAPPING in made:
        layout.attrs["grid_mapping"] = cf.GRID_MAPPING
    return _with_auxiliary_named(_with_own_axes(layout, level) if level else layout)


def _with_auxiliary_named(layout: Layout) -> Layout:
    """Return a layout whose CF attribute ``coordinates`` lists the coordinates that are no dimension."""
    auxiliary = " ".join(name for name in layout.coords if name not in layout.sizes)
    return layout._replace(attrs=layout.attrs | {"coordinates": auxiliary}) if auxiliary else layout


def _transform_at(geometry: Geometry, level: int) -> tuple[float, ...] | None:
    """Return the six coefficients of a level's affine transform, if the result has one."""
    return geometry.transform and tuple(Affine(*geometry.transform) * Affine.scale(2**level))[:6]


def _with_own_axes(layout: Layout, level: int) -> Layout:
    """Return an overview's layout with its axes renamed, as in y_1 and x_1, and with y and x along them.

    xarray lets no group resize an axis of its parent.
    """
    sizes, order, coords, attrs = layout
    own = {dim: f"{dim}_{level}" for dim in order[-2:]}
    for old, new in own.items():
        if old in coords:
            _, values, described = coords[old]
            coords = coords | {new: ((new,), values, described), old: ((new,), values, {})}
    sizes = {own.get(dim, dim): size for dim, size in sizes.items()}
    return Layout(sizes, [own.get(dim, dim) for dim in order], coords, attrs)


def multiscales(plan: Plan, levels: int) -> dict[str, Any]:
    """Return the attributes by which GeoZarr readers find the overviews."""
    geometry, entries = plan.result.geometry, []
    assets = ["scene", *(f"{level}/scene" for level in range(1, levels))]
    for level, asset in enumerate(assets):
        entry: dict[str, Any] = {"asset": asset} | ({"derived_from": assets[level - 1]} if level else {})
        entry["transform"] = {"scale": [2.0 if level else 1.0] * 2, "translation": [0.0, 0.0]}
        entry["spatial:shape"] = list(reduced(plan.scene.box, 2**level).shape)
        if transform := _transform_at(geometry, level):
            entry["spatial:transform"] = list(transform)
        entries.append(entry)
    attrs: dict[str, Any] = {"multiscales": {"layout": entries, "resampling_method": "average"}}
    attrs["spatial:dimensions"] = layout_of(plan, 0).order[-2:]
    if geometry.crs:
        attrs["proj:wkt2"] = CRS.from_wkt(geometry.crs).to_wkt(version="WKT2_2019")
    return attrs | {"zarr_conventions": _CONVENTIONS if geometry.crs else _CONVENTIONS[:-1]}


def bands_by_date(plan: Plan) -> list[list[int]] | None:
    """Return the indices of the result's bands for each date, or None unless they need axes that the input lacked."""
    can_be_missing = plan.result.nodata is not None or not plan.result.is_integer
    return None if _keeps_shape(plan) else band_grid(plan.result.bands, has_gaps=can_be_missing)


def _keeps_shape(plan: Plan) -> bool:
    """Tell whether the result has the same axes and bands as its one input."""
    gains_time = any(band.layer is not None for band in plan.result.bands) and plan.scene.sources[0].kind != "labelled"
    return len(plan.scene.sources) == 1 and plan.recipe.keeps_bands and not gains_time


def _labelled_source(plan: Plan) -> LabelledSource | None:
    """Return the labelled array whose dimensions and coordinates the result takes, if there is one."""
    if not _keeps_shape(plan) and bands_by_date(plan) is None:
        return None
    layered = (band.source for band in plan.scene.description.bands if band.layer is not None)
    source = plan.scene.sources[next(layered, 0)]
    if not isinstance(source, LabelledSource):
        return None
    layers = math.prod(source.array().sizes[dim] for dim in source.axes.layers)
    return source if (rows := bands_by_date(plan)) is None or len(rows) == layers else None


def _as_labelled(plan: Plan, source: LabelledSource) -> _Axes:
    """Return the axes of a labelled input, cut to the scene's window, with a new band axis if the bands changed."""
    from stillscene.workers.inputs import cf

    axes, rows = source.axes, bands_by_date(plan)
    array = cf.window_of(source.array(), axes.rows, axes.columns, plan.scene.window)
    order = list(map(str, axes.order))
    if str(axes.rows).startswith("axis_"):  # the file gave no names
        array = array.rename(dict(zip(order, ["band", "y", "x"], strict=True)))
        order = ["band", "y", "x"]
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


def _as_raster(plan: Plan) -> _Axes:
    """Return the axes (time, band, y, x) of a result whose input has none to keep. The first two may be absent."""
    sizes, bands, rows = {"y": plan.result.height, "x": plan.result.width}, plan.result.bands, bands_by_date(plan)
    coords = {}
    of_one_date = [bands[index] for index in fullest_row(rows)] if rows else bands
    if len(of_one_date) > 1:
        sizes = {"band": len(of_one_date)} | sizes
        coords["band"] = _band_coordinate(of_one_date)
    if rows:
        sizes = {"time": len(rows)} | sizes
        layers = ([bands[index] for index in row if index != GAP and bands[index].layer is not None] for row in rows)
        dates = [next((band.date for band in layer if band.date), None) for layer in layers]
        if all(dates):
            coords["time"] = ("time",), np.array(dates, "M8[s]"), {}
    return sizes, list(sizes), coords


def _band_coordinate(bands: Sequence[Band]) -> tuple[Any, ...]:
    labels = band_labels(bands)
    return ("band",), np.array(labels, object if isinstance(labels[0], str) else None), {}


def _attributes(plan: Plan) -> dict[str, Any]:
    """Return the variable's attributes: the input's tags, the bands' names, units and scaling, and the recipe."""
    bands = plan.result.bands
    attrs = {key: value for key, value in plan.result.tags.items() if key not in ACTED_ON and key[:1] != "_"}
    rows = bands_by_date(plan) or (band_grid(bands) if _labelled_source(plan) else None)
    for field, shared, listed, default in _BAND_ATTRS:
        values = [getattr(band, field) for band in bands]
        if len(set(values)) > 1:
            attrs[listed] = [values[index] for index in fullest_row(rows)] if rows and field != "name" else values
        elif values[0] != default:
            attrs[shared] = values[0]
    return plain_attributes(attrs | {"stillscene": plan.provenance})
