"""The bands of a DataArray, from its attributes and coordinates. It may be decoded or as it is stored."""

import base64
import math
import struct
from collections.abc import Hashable, Mapping
from contextlib import suppress
from itertools import product
from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band
from stillscene.workers.inputs.axes import Axes

NODATA = "_FillValue", "missing_value", "nodata"
_DEFAULT_FLOAT_FILL = 9.969209968386869e36
_OF_THE_FILE = {"Conventions", "axis_order", "multiscales", "units", "long_name", "_NCProperties", "zarr_conventions"}
_TELLING = "long_name", "standard_name", "flag_values", "flag_masks", "flag_meanings", "polarization", "polarisation"


def with_dataset_attrs(array: Any, attrs: Mapping[Any, Any]) -> Any:
    """Gives the array with those attributes of its dataset that hold for it too."""
    return array.assign_attrs({key: each for key, each in attrs.items() if key not in {*_OF_THE_FILE, *array.attrs}})


def bands_of(array: Any, axes: Axes, variable: Hashable | None) -> list[Band]:
    """Gives a band for each plane, in the order of ``axes``."""
    attrs, count = array.attrs, 1 if axes.band is None else array.sizes[axes.band]

    def each(listed: str, shared: str, default: Any) -> list[Any]:
        values = attrs.get(listed, ())
        if np.shape(values) == (count,):
            return list(values)
        return np.ravel(attrs.get(shared, default)).tolist()[:1] * count

    shared: dict[str, Any] = {
        "dtype": true_dtype(array).name,
        "missing": tuple(filter(math.isfinite, missing_values(array))),
        "valid_range": valid_range(array),
        "is_polarisation": str(axes.band).lower().startswith("pol"),
        "variable": None if variable is None else str(variable),
    }
    tags = {
        key: " ".join(map(str, np.ravel(attrs[key]).tolist()))
        for key in _TELLING
        if key in attrs and (key != "long_name" or np.ndim(attrs[key]) == 0)
    }
    tags |= {"flag_values": "0 1"} if array.dtype.kind == "b" else {}
    facts = zip(
        _labels(array, axes.band) or each("long_name", "long_name" if count == 1 else "", None),
        each("colours", "", "undefined"),
        each("band_units", "units", None),
        each("scales", "scale_factor", 1),
        each("offsets", "add_offset", 0),
        _wavelengths(array, axes.band) or [{}] * count,
        strict=True,
    )
    bands = [
        Band(
            name=None if name in (None, "") else str(name),
            colour=colour,
            units=str(units) if units else None,
            scale=scale,
            offset=offset,
            tags=tags | wavelength,
            **shared,
        )
        for name, colour, units, scale, offset, wavelength in facts
    ]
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


def _labels(array: Any, dim: Hashable | None) -> list[str]:
    if dim not in array.coords:
        return []
    if array[dim].dtype.kind in "OUST":
        return [name.decode() if isinstance(name, bytes) else str(name) for name in array[dim].values.tolist()]
    return dates_of(array[dim])


def _wavelengths(array: Any, dim: Hashable | None) -> list[dict[str, str]]:
    for name, coordinate in array.coords.items():
        if "wavelength" in str(name).lower() and coordinate.dims == (dim,) and coordinate.dtype.kind in "iuf":
            units = str(coordinate.attrs.get("units", "nm" if coordinate.max() > 100 else "um"))
            return [{"wavelength": f"{each:g}", "wavelength_units": units} for each in coordinate.values.tolist()]
    return []


def true_dtype(array: Any) -> np.dtype:
    """NetCDF 3 has no unsigned types, and says so in an attribute. Truth values are stored as bytes."""
    if array.dtype.kind == "b":
        return np.dtype(np.uint8)
    is_unsigned = array.dtype.kind == "i" and str(array.attrs.get("_Unsigned")).lower() == "true"
    return np.dtype(f"u{array.dtype.itemsize}") if is_unsigned else array.dtype


def missing_values(array: Any) -> list[float]:
    """Gives the values that the attributes declare as missing, with any NaN last."""
    values = []
    for value in (each for key in NODATA for each in np.ravel(array.attrs.get(key, ())).tolist()):
        with suppress(TypeError, ValueError, struct.error):
            # In Zarr 3, xarray writes a float's bytes in base 64.
            is_packed = isinstance(value, str) and value.endswith("=")
            number = struct.unpack("<d", base64.b64decode(value))[0] if is_packed else float(np.real(value))
            values.append(number % 256**array.dtype.itemsize if true_dtype(array) != array.dtype else number)
    return sorted(values, key=math.isnan)


def valid_range(array: Any) -> tuple[float, float] | None:
    """Gives CF's range of valid values, in the array's own units. A float's excludes NetCDF's default fill."""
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
    """A limit is in stored units, except that some producers give a packed array's in physical ones, as floats."""
    is_decoded = bool({"scale_factor", "add_offset", "_Unsigned"} & {*array.encoding})
    packing = array.encoding if is_decoded else array.attrs
    stored = np.dtype(array.encoding.get("dtype", array.dtype) if is_decoded else array.dtype)
    scale, offset = (
        float(np.ravel(packing.get(key, usual))[0]) for key, usual in (("scale_factor", 1), ("add_offset", 0))
    )
    value = float(limit)
    if str(packing.get("_Unsigned")).lower() == "true" and stored.kind == "i" and limit.dtype.kind == "i":
        value %= 256**stored.itemsize
    if scale <= 0:
        return outwards * math.inf
    if limit.dtype.kind == "f" and stored.kind in "iu" and (scale, offset) != (1, 0):
        # Zarr's attributes lose their types, so only the size of a whole number can tell which it is.
        is_stored = value.is_integer() and abs(value - offset) / scale > 256**stored.itemsize
        value = value if is_stored else round((value - offset) / scale)
    return (value + outwards * 0.5 * (stored.kind in "iu")) * scale + offset if is_decoded else value


def seconds_or_values(coordinate: Any) -> np.ndarray:
    """Gives a coordinate as floats: for times, as the seconds since 2000."""
    import xarray as xr

    values = xr.decode_cf(xr.Dataset({"values": coordinate.variable.to_base_variable()}))["values"].values
    return (
        (values - np.datetime64("2000")) / np.timedelta64(1, "s") if values.dtype.kind == "M" else values.astype(float)
    )


def dates_of(coordinate: Any) -> list[Any]:
    """Gives a coordinate's dates in ISO form, or an empty list if it holds none."""
    import xarray as xr

    with suppress(ValueError, OverflowError, ImportError):
        if coordinate.dtype.kind == "M" or " since " in str(coordinate.attrs.get("units")):
            values = xr.decode_cf(xr.Dataset({"dates": coordinate.variable.to_base_variable()})).dates.values
            return np.datetime_as_string(values, "s").ravel().tolist() if values.dtype.kind == "M" else []
    return []
