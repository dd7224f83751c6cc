"""Scenes that GDAL reads."""

import math
import re
import uuid
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from typing import Any, Literal

import numpy as np
import rasterio
from pydantic import Field
from rasterio._err import CPLE_BaseError
from rasterio.enums import ColorInterp, Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.session import DummySession
from rasterio.windows import Window

from stillscene.filters.bands.band import Band, Planes
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.record import Record
from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.inputs.description import Description, Geometry
from stillscene.workers.inputs.gdal_files import Mount
from stillscene.workers.inputs.limits import check_size, check_tile
from stillscene.workers.inputs.references import INDEXES, driver_of, references_in
from stillscene.workers.inputs.selection import chosen_bands, chosen_name
from stillscene.workers.request import Options
from stillscene.workers.storage import s3
from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

_ITS_PATH = "{path}"  # in the name of a subdataset
_OPTIONS: dict[str, Any] = {
    "GDAL_CACHEMAX": 96 << 20,
    "GDAL_NUM_THREADS": "1",  # Dask has given each core a chunk already
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a truncated file
}


class RasterSource(Record):
    kind: Literal["raster"] = "raster"
    url: str
    driver: str | None = None  # left to GDAL where the format is not known here
    subdataset: str | None = None
    bands: tuple[int, ...] | None = None
    opened_as: str = Field(default_factory=lambda: uuid.uuid4().hex)  # so that no worker reuses what it read before
    sizes: dict[str, int] | None = None  # of a remote file and its sidecars, so that no worker looks for them again

    def files(self) -> list[str]:
        own, sidecars = Location(self.url), self.sizes or ()
        return [self.url, *(part.url for part in self._parts()), *((own.root / path).url for path in sidecars)]

    def _parts(self) -> list[Location]:
        """Gives the images that an index refers to."""
        return [each.target for each in references_in(Location(self.url), self.driver) if each.is_image and each.target]

    def has_outside_overviews(self) -> bool:
        with self._opened() as raster:
            return any(key.upper() == "OVERVIEW_FILE" for key in raster.tags(ns="OVERVIEWS"))

    def read_reduced(self, box: Box, shape: tuple[int, int]) -> np.ndarray:
        """Reads a box at a smaller shape, from the overviews."""
        with self._opened() as raster:
            return raster.read(window=_window(box), out_shape=(raster.count, *shape), masked=True)

    def described(self) -> tuple["RasterSource", Description]:
        """Gives the source too, which now knows its sidecars."""
        location, mount = Location(self.url), self._mount()
        with self._opened(mount) as raster:
            indexes = self._indexes(raster)
            check_size(location, raster.count, raster.height, raster.width)
            _check_contents(raster, indexes, location)
            bands, (tile, tile_bytes) = tuple(_band(raster, index) for index in indexes), self._stored_tile(raster)
            description = Description(
                height=raster.height,
                width=raster.width,
                dtype=np.result_type(*(band.dtype for band in bands)).name,
                bands=bands,
                nodata=raster.nodatavals[indexes[0] - 1],
                has_mask=_has_mask(raster, indexes),
                geometry=_geometry(raster),
                tags=raster.tags(),
                stored_as=raster.driver,
                stored_tile=tile,
                tile_bytes=tile_bytes,
            )
        is_complete = mount and self.driver and self.driver not in INDEXES  # an index opens its parts only to read them
        source = self.model_copy(update={"sizes": dict(sorted(mount.found.items()))}) if mount and is_complete else self
        for url in source.files() if location.member else ():
            Location(url).verify()
        return source, description

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Reads through one handle, so that GDAL can reuse what it has decoded."""
        with self.reader() as read:
            yield from map(read, boxes)

    def read_some(self, box: Box, bands: list[int]) -> Planes:
        """``bands`` count among those of this source."""
        chosen = tuple(self.bands[band] if self.bands else band for band in bands)
        return next(self.model_copy(update={"bands": chosen}).read([box]))

    @contextmanager
    def reader(self) -> Iterator[Callable[[Box], Planes]]:
        def read(box: Box) -> Planes:
            with self._gdal(mount):  # not held between reads: rasterio's environments must nest
                return self._read(raster, _window(box))

        with self._gdal(mount := self._mount()):
            raster = self._open(mount)
        with closing(raster):
            yield read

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

    def _stored_tile(self, raster: Any, depth: int = 0) -> tuple[tuple[int, int], int]:
        """Gives the rows and columns that GDAL decodes to give one pixel, and the bytes that it holds to do so."""
        found = []
        for part in dict.fromkeys(self._parts() if depth < 3 else ()):  # an index's own blocks say nothing of theirs
            if self.driver != "SAFE" and not finder_for(self.opened_as).size(part):
                raise InputError(f"{Location(self.url)} lacks its file {part}: fetch the whole product again")
            if driver := driver_of(part):
                with (source := RasterSource(url=part.url, driver=driver, opened_as=self.opened_as))._opened() as inner:
                    found.append(source._stored_tile(inner, depth + 1))
        if found:
            return max(found, key=lambda each: each[1])
        together = raster.count if raster.interleaving == Interleaving.pixel else 1
        size = math.prod(tile := raster.block_shapes[0]) * together * np.dtype(_band(raster, 1).dtype).itemsize
        check_tile(Location(self.url), tile, size)
        return (raster.shape if raster.driver in ("PNG", "JPEG", "GIF") else tile), size  # those only from the top

    def _indexes(self, raster: Any) -> list[int]:
        return [index + 1 for index in self.bands or range(raster.count)]

    def _mount(self) -> Mount | None:
        return None if (location := Location(self.url)).is_local else Mount(location, self.sizes, self.opened_as)

    def _open(self, mount: Mount | None) -> Any:
        path = mount.path if mount else self.url
        name = self.subdataset and self.subdataset.replace(self.url.replace("s3://", "/vsis3/", 1), _ITS_PATH)
        return rasterio.open(name.replace(_ITS_PATH, path) if name else path, driver=self.driver)

    @contextmanager
    def _opened(self, mount: Mount | None = None) -> Iterator[Any]:
        with self._gdal(mount := mount or self._mount()), self._open(mount) as raster:
            yield raster

    @contextmanager
    def _gdal(self, mount: Mount | None) -> Iterator[None]:
        location, options = Location(self.url), dict(_OPTIONS)
        options |= {"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"} if mount else {}
        options |= s3.gdal_options() if self.driver == "VRT" else {}
        try:
            with rasterio.Env(DummySession(), **options):
                yield
        except (RasterioError, CPLE_BaseError) as error:
            reason = str(error.__cause__ or error).splitlines()[0].rstrip(".")
            if re.search(r"HTTP (response|error) code\D*(5\d\d|429)|CURL error", reason):  # in a VRT's own requests
                raise StorageError(f"storage failed at a file of {location}: {reason}") from None
            raise UnreadableError(
                f"cannot read {location} ({reason.replace(mount.path, location.name) if mount else reason}): it may be "
                "truncated, corrupt or no raster; fetch it again"
            ) from None
        finally:
            if mount:
                mount.raise_fault()


def raster_source(file: Location, driver: str | None, selection: Options, opened_as: str) -> RasterSource:
    source, variable = RasterSource(url=file.url, driver=driver, opened_as=opened_as), selection.variable
    with source._opened() as raster:
        if variable or not raster.count:
            listed = [name for key, name in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
            if variable and not listed:
                raise InputError(f"{file} has bands, not variables: choose with --bands")
            by_label = {_label(name, raster.name): name.replace(raster.name, _ITS_PATH) for name in listed}
            source = source.model_copy(update={"subdataset": by_label[chosen_name(variable, list(by_label), file)]})
    if not selection.bands:
        return source
    with source._opened() as raster:
        check_size(file, raster.count, raster.height, raster.width)
        names = [_band(raster, index).name for index in raster.indexes]
    return source.model_copy(update={"bands": chosen_bands(selection.bands, names)})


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
            raise UnreadableError(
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
