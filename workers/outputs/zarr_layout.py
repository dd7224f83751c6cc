"""The dimensions, coordinates and attributes of a Zarr result."""

from typing import Any, NamedTuple

import numpy as np
from rasterio.transform import Affine

from stillscene.workers.inputs import cf
from stillscene.workers.inputs.axes import ordered_dims
from stillscene.workers.inputs.description import Geometry
from stillscene.workers.inputs.labelled import LabelledSource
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
    """A labelled input keeps its own dimensions and coordinates."""
    result, (source, *others) = plan.result, plan.scene.sources
    is_labelled = isinstance(source, LabelledSource) and not others and not plan.filter.output_bands
    sizes, order, coords = _as_labelled(plan, source) if is_labelled else _as_raster(plan)
    geometry = result.geometry
    if level:
        sizes |= {dim: -(-sizes[dim] >> level) for dim in order[-2:]}
        coords = {name: each for name, each in coords.items() if not set(each[0]) & set(order[-2:])}
        transform = geometry.transform and tuple(Affine(*geometry.transform) * Affine.scale(2**level))[:6]
        geometry = Geometry(crs=geometry.crs, transform=transform)
    if level or not is_labelled:
        coords |= cf.pixel_centres(geometry, {dim: sizes[dim] for dim in order[-2:]})
    attrs = result.tags | _band_attrs(plan) | {"stillscene": plan.recipe}
    if mapping := cf.grid_mapping_attrs(geometry):
        coords[cf.GRID_MAPPING] = ((), 0, mapping)
        attrs["grid_mapping"] = cf.GRID_MAPPING
    if auxiliary := [name for name in coords if name not in sizes]:
        attrs["coordinates"] = " ".join(auxiliary)
    return Layout(sizes, order, coords, attrs)


def _as_labelled(plan: Plan, source: Any) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    array, window = source.array(), plan.scene.window
    *_, rows, columns = order = list(ordered_dims(array))
    array = array.isel({rows: slice(window.top, window.bottom), columns: slice(window.left, window.right)})
    coords = {
        name: (each.dims, each.values, {key: value for key, value in each.attrs.items() if key != "_FillValue"})
        for name, each in array.coords.items()
        if each.size <= _LARGEST_COORDINATE
    }
    return dict(array.sizes), list(map(str, order)), coords


def _as_raster(plan: Plan) -> tuple[dict[str, int], list[str], dict[str, Any]]:
    sizes, names = {"y": plan.result.height, "x": plan.result.width}, [band.name for band in plan.result.bands]
    if len(names) == 1:
        return sizes, list(sizes), {}
    labels = np.array(names, object) if all(names) and len(set(names)) == len(names) else np.arange(1, len(names) + 1)
    return {"band": len(names)} | sizes, ["band", *sizes], {"band": (("band",), labels, {})}


def _band_attrs(plan: Plan) -> dict[str, Any]:
    attrs: dict[str, Any] = {}
    for field, shared, listed, default in _BAND_ATTRS:
        values = [getattr(band, field) for band in plan.result.bands]
        if len(set(values)) > 1:
            attrs[listed] = values[: len(values) // plan.result.layers if field != "name" else None]
        elif values[0] != default:
            attrs[shared] = values[0]
    return attrs
