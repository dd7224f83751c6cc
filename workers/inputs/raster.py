"""Reading scenes through GDAL."""

import math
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
from stillscene.filters.core.messages import option
from stillscene.filters.core.record import Record
from stillscene.workers.errors import UnreadableError
from stillscene.workers.inputs.description import Description, Geometry
from stillscene.workers.inputs.gdal_files import Mount
from stillscene.workers.inputs.limits import check_size, check_tile
from stillscene.workers.inputs.read_errors import gdal_error
from stillscene.workers.inputs.references import INDEXES, driver_of, references_in
from stillscene.workers.inputs.selection import chosen_bands, chosen_name
from stillscene.workers.request import Options
from stillscene.workers.storage.aws import gdal_options
from stillscene.workers.storage.finder import finder_for
from stillscene.workers.storage.location import Location

warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

_ITS_PATH = "{path}"  # stands for the file's path in the name of a subdataset
_GDAL_OPTIONS: dict[str, Any] = {
    "GDAL_CACHEMAX": 96 << 20,
    "GDAL_NUM_THREADS": "1",  # Dask has given each core a chunk already
    "GDAL_ERROR_ON_LIBJPEG_WARNING": "TRUE",
    "GDAL_PNG_WHOLE_IMAGE_OPTIM": "NO",  # that path does not notice a truncated file
}


class RasterSource(Record):
    """Some or all bands of a file that GDAL reads, or of one of its subdatasets."""

    kind: Literal["raster"] = "raster"
    url: str
    driver: str | None = None  # left to GDAL where the format is not known here
    subdataset: str | None = None
    bands: tuple[int, ...] | None = None
    opened_as: str = Field(default_factory=lambda: uuid.uuid4().hex)  # so that no worker reuses what it read before
    sizes: dict[str, int] | None = None  # of a remote file and its sidecars, so that no worker looks for them again

    def files(self) -> list[str]:
        """Return the URLs of the file, of the images that it refers to, and of its known sidecars."""
        sidecars = [Location(self.url).root / path for path in self.sizes or ()]
        return [self.url, *(file.url for file in self._referenced_images() + sidecars)]

    def _referenced_images(self) -> list[Location]:
        """Return the images that the file refers to, if it is an index such as a VRT."""
        return [each.target for each in references_in(Location(self.url), self.driver) if each.is_image and each.target]

    def has_outside_overviews(self) -> bool:
        """Tell whether the file names another file as its overviews, which GDAL would then read."""
        with self._opened() as raster:
            return any(key.upper() == "OVERVIEW_FILE" for key in raster.tags(ns="OVERVIEWS"))

    def read_reduced(self, box: Box, shape: tuple[int, int]) -> np.ndarray:
        """Return a box as a masked (band, y, x) array of a smaller ``shape``, read from the overviews."""
        with self._opened() as raster:
            return raster.read(window=_window(box), out_shape=(raster.count, *shape), masked=True)

    def described_with_sidecars(self) -> tuple["RasterSource", Description]:
        """Return this source, with the sidecars that GDAL found recorded in it, and its description.

        Raise ``InputError`` if the file is damaged, exceeds the limits, or has a colour palette.
        """
        location, mount = Location(self.url), self._mount()
        with self._opened(mount) as raster:
            indexes = self._indexes(raster)
            check_size(location, raster.count, raster.height, raster.width)
            _check_contents(raster, indexes, location)
            bands = tuple(_band(raster, index) for index in indexes)
            tile, tile_bytes = self._stored_tile(raster)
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
        is_complete = self.driver and self.driver not in INDEXES  # an index opens its images only when they are read
        source = self.model_copy(update={"sizes": dict(sorted(mount.found.items()))}) if mount and is_complete else self
        for url in source.files() if location.member else ():
            Location(url).verify()
        return source, description

    def read(self, boxes: Iterable[Box]) -> Iterator[Planes]:
        """Yield the stored values in each box, as a (y, x) plane for each band. One handle keeps GDAL's cache warm."""
        with self.reader() as read:
            yield from map(read, boxes)

    def read_some(self, box: Box, bands: list[int]) -> Planes:
        """Return some bands in a box, by their indices in this source."""
        chosen = tuple(self.bands[band] if self.bands else band for band in bands)
        return next(self.model_copy(update={"bands": chosen}).read([box]))

    @contextmanager
    def reader(self) -> Iterator[Callable[[Box], Planes]]:
        """Open the file, and provide a function that reads one box."""

        def read(box: Box) -> Planes:
            with self._gdal(mount):  # not held between reads: rasterio's environments must nest
                return self._read(raster, _window(box))

        mount = self._mount()
        with self._gdal(mount):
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
        """Return the (rows, columns) that GDAL decodes to read one pixel, and the bytes that it holds to do so.

        For an index, that is the largest tile among its images, as its own block size says nothing of theirs.
        """
        found = []
        for part in dict.fromkeys(self._referenced_images() if depth < 3 else ()):
            if self.driver != "SAFE" and not finder_for(self.opened_as).size(part):
                raise InputError(f"{Location(self.url)} lacks its file {part}: fetch the whole product again")
            if driver := driver_of(part):
                source = RasterSource(url=part.url, driver=driver, opened_as=self.opened_as)
                with source._opened() as inner:
                    found.append(source._stored_tile(inner, depth + 1))
        if found:
            return max(found, key=lambda each: each[1])
        together = raster.count if raster.interleaving == Interleaving.pixel else 1
        tile = raster.block_shapes[0]
        size = math.prod(tile) * together * np.dtype(_band(raster, 1).dtype).itemsize
        check_tile(Location(self.url), tile, size)
        is_sequential = raster.driver in ("PNG", "JPEG", "GIF")  # these can be decoded only from the top
        return (raster.shape if is_sequential else tile), size

    def _indexes(self, raster: Any) -> list[int]:
        """Return the chosen bands as GDAL numbers them, from 1."""
        return [index + 1 for index in self.bands or range(raster.count)]

    def _mount(self) -> Mount | None:
        """Return a mount through which GDAL can read the file, or None if it can read the file itself."""
        location = Location(self.url)
        return None if location.local_path else Mount(location, self.sizes, self.opened_as)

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
        """Set GDAL's options for this file, and translate its errors. A storage fault in the mount takes precedence."""
        options = _GDAL_OPTIONS | ({"GDAL_DISABLE_READDIR_ON_OPEN": "TRUE"} if mount else {})
        options |= gdal_options() if self.driver == "VRT" else {}
        try:
            with rasterio.Env(DummySession(), **options):
                yield
        except (RasterioError, CPLE_BaseError) as error:
            raise gdal_error(error, Location(self.url), mount.path if mount else None) from None
        finally:
            if mount:
                mount.raise_fault()


def raster_source(file: Location, driver: str | None, options: Options, opened_as: str) -> RasterSource:
    """Return a source for the subdataset and the bands of a file that ``options`` choose."""
    source = RasterSource(url=file.url, driver=driver, opened_as=opened_as)
    with source._opened() as raster:
        if options.variable or not raster.count:
            listed = [name for key, name in raster.tags(ns="SUBDATASETS").items() if key.endswith("_NAME")]
            if options.variable and not listed:
                raise InputError(f"{file} has bands, not variables: choose with {option('bands')}", option="variable")
            names = {_label(name, raster.name): name.replace(raster.name, _ITS_PATH) for name in listed}
            source = source.model_copy(update={"subdataset": names[chosen_name(options.variable, list(names), file)]})
    if not options.bands:
        return source
    with source._opened() as raster:
        check_size(file, raster.count, raster.height, raster.width)
        band_names = [_band(raster, index).name for index in raster.indexes]
    return source.model_copy(update={"bands": chosen_bands(options.bands, band_names)})


def _label(subdataset: str, path: str) -> str:
    """Return GDAL's name for a subdataset without its driver and path, which is how a user names it."""
    fields = subdataset.replace(path, "").replace('"', "").split(":")[1:]
    return ":".join(field for field in fields if field and "/" not in field)


def _band(raster: Any, index: int) -> Band:
    """Return what the file declares of the band with GDAL's number ``index``."""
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
    """Raise ``InputError`` for a colour palette, or for a truncated ENVI file, which GDAL would pad with zeros."""
    palettes = (raster.colormap(index) for index in indexes if raster.colorinterp[index - 1] == ColorInterp.palette)
    if any(colour[:3] != (value,) * 3 for palette in palettes for value, colour in palette.items()):
        raise InputError(
            f"{location} is a palette image, whose values are not brightness: expand it first, with "
            "gdal_translate -expand rgb"
        )
    if raster.driver in ("ENVI", "EHdr") and "file_compression" not in raster.tags(ns="ENVI"):
        needed = raster.count * raster.height * raster.width * np.dtype(raster.dtypes[0]).itemsize
        if (size := location.size() or 0) < needed + int(raster.tags(ns="ENVI").get("header_offset", 0)):
            problem = f"{location} is truncated, with {size} of the {needed} bytes its header promises"
            raise UnreadableError(f"{problem}: fetch it again", location=location)


def _has_mask(raster: Any, indexes: list[int]) -> bool:
    """Tell whether the file's mask must be read. It need not be if it is an alpha band among ``indexes``."""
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
