"""The bands of a DataArray, from its attributes and coordinates. The array may be CF-decoded or as it is stored."""

import base64
import math
import struct
from collections.abc import Hashable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band
from stillscene.workers.inputs.axes import Axes, holds_times

NODATA = "_FillValue", "missing_value", "nodata"
_DEFAULT_FLOAT_FILL = 9.969209968386869e36
_NOT_INHERITED = {"Conventions", "axis_order", "multiscales", "units", "long_name", "_NCProperties", "zarr_conventions"}
_TAG_KEYS = "long_name", "standard_name", "flag_values", "flag_masks", "flag_meanings", "polarization", "polarisation"


def with_dataset_attrs(array: Any, attrs: Mapping[Any, Any]) -> Any:
    """Return the array with those of its dataset's ``attrs`` that also hold for it. Its own take precedence."""
    return array.assign_attrs({key: each for key, each in attrs.items() if key not in {*_NOT_INHERITED, *array.attrs}})


def bands_of(array: Any, axes: Axes, variable: Hashable | None) -> list[Band]:
    """Return a ``Band`` for each 2-D plane of the array, in the order of ``axes``: layer by layer, then by band."""
    bands = _bands_of_one_layer(array, axes, variable)
    if not axes.layers:
        return bands
    first, *others = axes.layers
    dates = (dates_of(array[first]) if first in array.coords else []) or [None] * array.sizes[first]
    names = _labels(array, first) if axes.band is None and not others else []
    return [
        band.model_copy(update={"layer": layer, "date": date, "name": names[layer] if names else band.name})
        for layer, (date, *_) in enumerate(product(dates, *(range(array.sizes[dim]) for dim in others)))
        for band in bands
    ]


def _bands_of_one_layer(array: Any, axes: Axes, variable: Hashable | None) -> list[Band]:
    attrs = array.attrs
    count = 1 if axes.band is None else array.sizes[axes.band]

    def per_band(list_key: str, shared_key: str, default: Any) -> list[Any]:
        """Return a value for each band, from an attribute that lists them or else from one that all share."""
        if np.shape(attrs.get(list_key, ())) == (count,):
            return list(attrs[list_key])
        return np.ravel(attrs.get(shared_key, default)).tolist()[:1] * count

    shared: dict[str, Any] = {
        "dtype": true_dtype(array).name,
        "missing": tuple(filter(math.isfinite, missing_values(array))),
        "valid_range": valid_range(array),
        "is_polarisation": str(axes.band).lower().startswith("pol"),
        "variable": None if variable is None else str(variable),
    }
    facts = zip(
        _labels(array, axes.band) or per_band("long_name", "long_name" if count == 1 else "", None),
        per_band("colours", "", "undefined"),
        per_band("band_units", "units", None),
        per_band("scales", "scale_factor", 1),
        per_band("offsets", "add_offset", 0),
        _wavelengths(array, axes.band) or [{}] * count,
        strict=True,
    )
    return [
        Band(
            name=None if name in (None, "") else str(name),
            colour=colour,
            units=str(units) if units else None,
            scale=scale,
            offset=offset,
            tags=_tags(array) | wavelength,
            **shared,
        )
        for name, colour, units, scale, offset, wavelength in facts
    ]


def _tags(array: Any) -> dict[str, str]:
    """Return, as text, the attributes that hint at what the bands mean. A boolean array is tagged as flags."""
    keys = (key for key in _TAG_KEYS if key in array.attrs and (key != "long_name" or np.ndim(array.attrs[key]) == 0))
    tags = {key: " ".join(map(str, np.ravel(array.attrs[key]).tolist())) for key in keys}
    return tags | {"flag_values": "0 1"} if array.dtype.kind == "b" else tags


def _labels(array: Any, dim: Hashable | None) -> list[str]:
    """Return the strings or dates of a dimension's coordinate, or an empty list if it has neither."""
    if dim not in array.coords:
        return []
    if array[dim].dtype.kind in "OUST":
        return [name.decode() if isinstance(name, bytes) else str(name) for name in array[dim].values.tolist()]
    return dates_of(array[dim])


def _wavelengths(array: Any, dim: Hashable | None) -> list[dict[str, str]]:
    """Return each band's wavelength as tags, or an empty list if no coordinate along ``dim`` holds wavelengths."""
    for name, coordinate in array.coords.items():
        if "wavelength" in str(name).lower() and coordinate.dims == (dim,) and coordinate.dtype.kind in "iuf":
            units = str(coordinate.attrs.get("units", "nm" if coordinate.max() > 100 else "um"))
            return [{"wavelength": f"{each:g}", "wavelength_units": units} for each in coordinate.values.tolist()]
    return []


def true_dtype(array: Any) -> np.dtype:
    """Return the type that the values are meant to have. Booleans count as uint8.

    NetCDF 3 has no unsigned types, so it stores signed ones with the attribute ``_Unsigned``.
    """
    if array.dtype.kind == "b":
        return np.dtype(np.uint8)
    is_unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    return np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype


def missing_values(array: Any) -> list[float]:
    """Return the values that the attributes declare as missing, with any NaN last."""
    values = []
    for value in (each for key in NODATA for each in np.ravel(array.attrs.get(key, ())).tolist()):
        with suppress(TypeError, ValueError, struct.error):
            # In Zarr 3, xarray writes a float's bytes in base 64.
            is_packed = isinstance(value, str) and value.endswith("=")
            number = struct.unpack("<d", base64.b64decode(value))[0] if is_packed else float(np.real(value))
            values.append(number % 256**array.dtype.itemsize if true_dtype(array) != array.dtype else number)
    return sorted(values, key=math.isnan)


def valid_range(array: Any) -> tuple[float, float] | None:
    """Return CF's valid range in the array's own units, or None if it is unbounded.

    Unless a range is stated, NetCDF's default fill value lies just outside it.
    """
    if array.dtype.kind not in "iuf":
        return None
    attrs, dtype = array.attrs, true_dtype(array)
    stated = np.ravel(attrs.get("valid_range", ()))
    limits = [-math.inf, _DEFAULT_FLOAT_FILL * 0.999 if dtype.kind == "f" and dtype.itemsize > 2 else math.inf]
    if default := array.encoding.get("default_fill"):
        limits[default > 0] = default - np.sign(default)
    for end, key in enumerate(("valid_min", "valid_max")):
        limit = np.ravel(stated[end] if len(stated) == 2 else attrs.get(key, ()))
        if limit.size == 1 and limit.dtype.kind in "iuf" and np.isfinite(limit[0]):
            limits[end] = _in_own_units(limit[0], array, 2 * end - 1)
    is_open = np.isinf(limits).all() or limits[0] >= limits[1]
    return None if is_open else (float(limits[0]), float(limits[1]))


def _in_own_units(limit: Any, array: Any, outwards: int) -> float:
    """Convert a limit of the valid range to the array's units: stored, or physical if it was decoded.

    CF gives limits in stored units, but some producers give a packed array's in physical units, as floats.
    ``outwards`` is -1 for the lower limit and 1 for the upper.
    """
    is_decoded = bool({"scale_factor", "add_offset", "_Unsigned"} & {*array.encoding})
    packing = array.encoding if is_decoded else array.attrs
    stored = np.dtype(array.encoding.get("dtype", array.dtype) if is_decoded else array.dtype)
    scale = float(np.ravel(packing.get("scale_factor", 1))[0])
    offset = float(np.ravel(packing.get("add_offset", 0))[0])
    value = float(limit)
    if str(packing.get("_Unsigned")).lower() == "true" and stored.kind == "i" and limit.dtype.kind == "i":
        value %= 256**stored.itemsize
    if scale <= 0:
        return outwards * math.inf
    if limit.dtype.kind == "f" and stored.kind in "iu" and (scale, offset) != (1, 0):
        # Zarr's attributes lose their types, so only a whole number's magnitude shows that it is in stored units.
        is_stored = value.is_integer() and abs(value - offset) / scale > 256**stored.itemsize
        value = value if is_stored else round((value - offset) / scale)
    rounding_margin = 0.5 if stored.kind in "iu" else 0
    return (value + outwards * rounding_margin) * scale + offset if is_decoded else value


def _decoded_values(coordinate: Any) -> np.ndarray:
    import xarray as xr

    return xr.decode_cf(xr.Dataset({"values": coordinate.variable.to_base_variable()}))["values"].values


def seconds_or_values(coordinate: Any) -> np.ndarray:
    """Return a coordinate's values as floats. Times become seconds since the start of 2000."""
    values = _decoded_values(coordinate)
    is_time = values.dtype.kind == "M"
    return (values - np.datetime64("2000")) / np.timedelta64(1, "s") if is_time else values.astype(float)


def dates_of(coordinate: Any) -> list[Any]:
    """Return a coordinate's dates in ISO 8601, or an empty list if it holds none."""
    with suppress(ValueError, OverflowError, ImportError):
        if holds_times(coordinate) and (values := _decoded_values(coordinate)).dtype.kind == "M":
            return np.datetime_as_string(values, "s").ravel().tolist()
    return []
