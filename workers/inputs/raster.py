"""Scenes that GDAL reads."""

import math
import warnings
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal

import numpy as np
import rasterio
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import DummySession
from rasterio.windows import Window

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.inputs.description import Description, Geometry
from stillscene.workers.inputs.limits import check_size
from stillscene.workers.inputs.references import INDEXES, driver_of, references_in
from stillscene.workers.inputs.remote import WebFolder
from stillscene.workers.inputs.selection import chosen_bands, chosen_name
from stillscene.workers.storage import s3
from stillscene.workers.storage.location import Location

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

_OPTIONS = {
    "GDAL_CACHEMAX": 96 << 20,
    "GDAL_NUM_THREADS": "1",  # Dask has given each core a chunk already
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a truncated file
    "CPL_VSIL_CURL_NON_CACHED": "/vsis3/",  # or a worker would remember a replaced file for as long as it lives
}


class RasterSource(Record):
    kind: Literal["raster"] = "raster"
    url: str
    driver: str | None = None  # left to GDAL where the format is not known here
    subdataset: str | None = None
    bands: tuple[int, ...] | None = None

    def files(self) -> list[str]:
        parts = (each.target for each in references_in(Location(self.url), self.driver) if each.is_image)
        return [self.url, *(part.url for part in parts if part)]

    def has_outside_overviews(self) -> bool:
        with self._opened() as raster:
            return any(key.upper() == "OVERVIEW_FILE" for key in raster.tags(ns="OVERVIEWS"))

    def read_reduced(self, box: Box, shape: tuple[int, int]) -> np.ndarray:
        """Reads a box at a smaller shape, from the overviews."""
        with self._opened() as raster:
            return raster.read(window=_window(box), out_shape=(raster.count, *shape), masked=True)

    def describe(self) -> Description:
        with self._opened() as raster:
            indexes = self._indexes(raster)
            check_size(self.url, raster.count, raster.height, raster.width, raster.block_shapes[0])
            _check_contents(raster, indexes, Location(self.url))
            bands = tuple(_band(raster, index) for index in indexes)
            return Description(
                height=raster.height,
                width=raster.width,
                dtype=np.result_type(*(band.dtype for band in bands)).name,
                bands=bands,
                nodata=raster.nodatavals[indexes[0] - 1],
                has_mask=_has_mask(raster, indexes),
                geometry=_geometry(raster),
                tags=raster.tags(),
                stored_as=raster.driver,
                stored_tile=self._decoded_tile(raster),
            )

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Reads through one handle, so that GDAL can reuse what it has decoded."""
        with self._gdal():
            raster = self._open()
        with closing(raster):
            for box in boxes:
                with self._gdal():  # not held across a yield: rasterio's environments must nest
                    stored = self._read(raster, _window(box))
                yield stored

    def _read(self, raster: Any, window: Window) -> Planes:
        indexes = self._indexes(raster)
        if len(set(raster.dtypes)) > 1:
            planes = [raster.read(index, window=window) for index in indexes]
        else:
            planes = list(raster.read(indexes, window=window))
        if not _has_mask(raster, indexes):
            return planes
        masks = raster.read_masks(indexes, window=window)
        return [np.ma.array(plane, mask=mask == 0) for plane, mask in zip(planes, masks, strict=True)]

    def _decoded_tile(self, raster: Any) -> tuple[int, int]:
        """Gives the rows and columns that GDAL decodes to give one pixel."""
        if raster.driver in ("PNG", "JPEG", "GIF"):  # only from the top
            return raster.height, raster.width
        for part in self.files()[1:2]:  # the blocks of an index say nothing of the files behind it
            if driver := driver_of(Location(part)):
                with (source := RasterSource(url=part, driver=driver))._opened() as first:
                    return first.block_shapes[0] if driver in INDEXES else source._decoded_tile(first)
        return raster.block_shapes[0]

    def _indexes(self, raster: Any) -> list[int]:
        return [index + 1 for index in self.bands or range(raster.count)]

    def _open(self) -> Any:
        if (location := Location(self.url)).is_web:
            folder = WebFolder(location)
            return rasterio.open(folder.name, driver=self.driver, opener=folder)
        return rasterio.open(self.subdataset or self.url.replace("s3://", "/vsis3/", 1), driver=self.driver)

    @contextmanager
    def _opened(self) -> Iterator[Any]:
        with self._gdal(), self._open() as raster:
            yield raster

    @contextmanager
    def _gdal(self) -> Iterator[None]:
        location = Location(self.url)
        options = _OPTIONS | ({} if location.is_local else {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"} | s3.gdal_options())
        try:
            with rasterio.Env(DummySession(), **options):
                yield
        except (RasterioError, CPLE_BaseError) as error:
            location.size()  # if it is the storage that failed, this says so
            reason = str(error.__cause__ or error).splitlines()[0].rstrip(".")
            raise InputError(
                f"cannot read {location} ({reason}): it may be truncated, corrupt or no raster; fetch it again"
            ) from None


def raster_source(location: Location, variable: str | None, bands: str | None) -> RasterSource:
    source = RasterSource(url=location.url, driver=driver_of(location))
    with source._opened() as raster:
        if variable or not raster.count:
            listed = [name for key, name in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
            if variable and not listed:
                raise InputError(f"{location} has bands, not variables: choose with --bands")
            by_label = {_label(name, raster.name): name for name in listed}
            source = source.model_copy(update={"subdataset": by_label[chosen_name(variable, list(by_label), location)]})
    with source._opened() as raster:
        check_size(location, raster.count, raster.height, raster.width, raster.block_shapes[0])
        return source.model_copy(update={"bands": chosen_bands(bands, [_band(raster, i).name for i in raster.indexes])})


def _label(subdataset: str, path: str) -> str:
    return ":".join(
        part for part in subdataset.replace(path, "").replace('"', "").split(":")[1:] if part and "/" not in part
    )


def _band(raster: Any, index: int) -> Band:
    at, tags = index - 1, raster.tags(index)
    return Band(
        name=raster.descriptions[at] or tags.get("POLARIZATION") or tags.get("POLARISATION"),
        dtype=raster.dtypes[at].replace("complex_int16", "complex64"),
        colour=raster.colorinterp[at].name.replace("palette", "gray"),
        units=raster.units[at] or tags.get("units") or raster.tags().get("units"),
        scale=raster.scales[at],
        offset=raster.offsets[at],
        missing=() if raster.nodatavals[at] is None or math.isnan(raster.nodatavals[at]) else (raster.nodatavals[at],),
        tags=tags,
    )


def _check_contents(raster: Any, indexes: list[int], location: Location) -> None:
    for index in indexes:
        if raster.colorinterp[index - 1] == ColorInterp.palette and any(
            colour[:3] != (value,) * 3 for value, colour in raster.colormap(index).items()
        ):
            raise InputError(
                f"{location} is a palette image, whose values are not brightness: expand it first, with "
                "gdal_translate -expand rgb"
            )
    if raster.driver in ("ENVI", "EHdr") and "file_compression" not in raster.tags(ns="ENVI"):  # GDAL would read zeros
        needed = raster.count * raster.height * raster.width * np.dtype(raster.dtypes[0]).itemsize
        if (size := location.size() or 0) < needed + int(raster.tags(ns="ENVI").get("header_offset", 0)):
            raise InputError(
                f"{location} is truncated, with {size} of the {needed} bytes its header promises: fetch it again"
            )


def _has_mask(raster: Any, indexes: list[int]) -> bool:
    """An alpha band that is among those read speaks for itself."""
    flags = raster.mask_flag_enums[indexes[0] - 1]
    return MaskFlags.per_dataset in flags and not (MaskFlags.alpha in flags and raster.count in indexes)


def _window(box: Box) -> Window:
    return Window.from_slices((box.top, box.bottom), (box.left, box.right))


def _geometry(raster: Any) -> Geometry:
    points, points_crs = raster.gcps
    return Geometry(
        crs=raster.crs.to_wkt() if raster.crs else None,
        transform=None if raster.transform.is_identity else tuple(raster.transform)[:6],
        gcps=tuple((point.row, point.col, point.x, point.y, point.z or 0.0) for point in points),
        gcp_crs=points_crs.to_wkt() if points_crs else None,
        rpcs=raster.tags(ns="RPC") or None,
    )
