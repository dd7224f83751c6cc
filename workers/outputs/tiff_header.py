"""The header of a Cloud-Optimized GeoTIFF: all image file directories (IFDs), which precede the tiles.

GDAL writes a one-pixel file with the result's geometry and metadata. Its tags are copied; only sizes and offsets are
set here.
"""

import io
import json
import logging
from collections.abc import Sequence
from struct import Struct
from typing import Any, NamedTuple
from xml.sax.saxutils import escape

import numpy as np
import rasterio
import tifffile
from rasterio.control import GroundControlPoint
from rasterio.crs import CRS
from rasterio.enums import ColorInterp
from rasterio.io import MemoryFile
from rasterio.transform import Affine

from stillscene.workers.inputs.description import Description

LEADER = 4  # bytes: a tile is preceded by its size and followed by a copy of its last four, as _LAYOUT says

_LAYOUT = (
    b"LAYOUT=IFDS_BEFORE_DATA\nBLOCK_ORDER=ROW_MAJOR\nBLOCK_LEADER=SIZE_AS_UINT4\n"
    b"BLOCK_TRAILER=LAST_4_BYTES_REPEATED\nKNOWN_INCOMPATIBLE_EDITION=NO\n "
)
_SUBFILE_TYPE, _WIDTH, _HEIGHT, _TILE_OFFSETS, _TILE_SIZES, _NODATA = 254, 256, 257, 324, 325, 42113
_FIRST_GEO_TAG = 33550
_LONG, _LONG8 = 4, 16  # TIFF's codes for unsigned integers of 32 and 64 bits
# A file's signature, and the layouts of an IFD's count of tags, of an offset, and of one tag.
_TIFF = b"II*\0", Struct("<H"), Struct("<I"), Struct("<HHI4s")
_BIG_TIFF = b"II+\0\x08\0\0\0", Struct("<Q"), Struct("<Q"), Struct("<HHQ8s")

logging.getLogger("tifffile").setLevel(logging.ERROR)  # it misjudges the template's nodata, which only GDAL interprets


class Tag(NamedTuple):
    """The value of one TIFF tag, as it is stored."""

    kind: int  # TIFF's code for the type of its items
    items: int
    value: bytes


class Level(NamedTuple):
    """The full-resolution image or one overview, with its (height, width) in pixels."""

    shape: tuple[int, int]
    tile_sizes: np.ndarray  # in bytes, without leader and trailer

    @property
    def spans(self) -> np.ndarray:
        """The bytes that each tile takes in the file, with its leader and trailer."""
        return (self.tile_sizes + 2 * LEADER).ravel()


def header(result: Description, tile: int, levels: Sequence[Level]) -> bytes:
    """Return the bytes before the first tile, as BigTIFF if the file reaches 4 GiB.

    ``levels`` starts with full resolution. Their tiles must follow the header coarsest level first, in row-major order.
    """
    tags = _template_tags(result, tile)
    data = sum(int(level.spans.sum()) for level in levels)
    big = data + len(_directories(tags, levels, 0, big=True)) >= 1 << 32
    return _directories(tags, levels, len(_directories(tags, levels, 0, big)), big)


def auxiliary_xml(result: Description) -> bytes | None:
    """Return GDAL's .aux.xml if GeoTIFF's keys cannot state the CRS, as for Equal Earth or a rotated pole."""
    if not (crs := result.geometry.crs) or (result.geometry.gcps and not result.geometry.transform):
        return None
    with rasterio.Env(GDAL_PAM_ENABLED=False), MemoryFile(_template(result, 256)) as memory, memory.open() as raster:
        kept = raster.crs
    if kept and _proj_string(kept) == _proj_string(CRS.from_wkt(crs)):
        return None
    return f"<PAMDataset><SRS>{escape(crs)}</SRS></PAMDataset>\n".encode()


def _proj_string(crs: CRS) -> str:
    """Return a CRS in a form for comparing, without its names, its order of axes or its spelling of WGS 84."""
    return crs.to_proj4().replace("+datum=WGS84", "+ellps=WGS84")


def _template(result: Description, tile: int) -> bytes:
    """Return a GeoTIFF of one pixel that GDAL has written with the result's type, georeferencing and metadata."""
    colours = [ColorInterp[band.colour] for band in result.bands]
    is_rgb = colours[:3] == [ColorInterp.red, ColorInterp.green, ColorInterp.blue]
    profile = {
        "driver": "GTiff",
        "width": 1,
        "height": 1,
        "count": len(result.bands),
        "dtype": result.dtype,
        "nodata": result.nodata,
        "tiled": True,
        "blockxsize": tile,
        "blockysize": tile,
        "interleave": "pixel",
        "compress": "deflate",
        "predictor": 2 if result.is_integer else 3,
        "photometric": "rgb" if is_rgb else "minisblack",
        "endianness": "little",
        "sparse_ok": True,
    }
    with rasterio.Env(GDAL_PAM_ENABLED=False), MemoryFile() as memory:
        with memory.open(**profile) as raster:
            _set_geometry(raster, result)
            if any(colour != ColorInterp.undefined for colour in colours):
                raster.colorinterp = colours
            _set_metadata(raster, result)
        return memory.read()


def _template_tags(result: Description, tile: int) -> dict[int, Tag]:
    """Return the tags of the template, by their codes."""
    content = _template(result, tile)
    with tifffile.TiffFile(io.BytesIO(content)) as tiff:
        return {
            tag.code: Tag(tag.dtype, tag.count, content[tag.valueoffset : tag.valueoffset + tag.valuebytecount])
            for tag in tiff.pages.first.tags
        }


def _set_geometry(raster: Any, result: Description) -> None:
    """Set the transform or else the ground control points, with their CRS, and any RPCs."""
    geometry = result.geometry
    if geometry.transform:
        raster.transform = Affine(*geometry.transform)
    if geometry.gcps and not geometry.transform:
        points = [GroundControlPoint(*point) for point in geometry.gcps]
        raster.gcps = points, CRS.from_wkt(geometry.gcp_crs) if geometry.gcp_crs else CRS()
    elif geometry.crs:
        raster.crs = CRS.from_wkt(geometry.crs)
    if geometry.rpcs:
        raster.update_tags(ns="RPC", **geometry.rpcs)


def _as_text(tags: dict[str, Any]) -> dict[str, str]:
    """Return tags as GDAL takes them, without the input's statistics and the names that rasterio uses as keywords."""
    kept = (key for key in tags if not key.startswith("STATISTICS_") and key not in ("bidx", "ns"))
    return {key: tags[key] if isinstance(tags[key], str) else json.dumps(tags[key]) for key in kept}


def _set_metadata(raster: Any, result: Description) -> None:
    """Set the tags, and each band's scale, offset, name, units and tags."""
    raster.update_tags(**_as_text(result.tags))
    raster.scales, raster.offsets = [band.scale for band in result.bands], [band.offset for band in result.bands]
    for index, band in enumerate(result.bands, 1):
        raster.set_band_description(index, band.name or "")
        raster.set_band_unit(index, band.units or "")
        raster.update_tags(index, **_as_text(band.tags))


def _integers(values: Any, kind: int = _LONG) -> Tag:
    """Return a tag that holds unsigned integers."""
    array = np.ravel(values).astype("<u8" if kind == _LONG8 else "<u4")
    return Tag(kind, array.size, array.tobytes())


def _tags_by_level(template: dict[int, Tag], levels: Sequence[Level], first_tile: int, big: bool) -> list[dict]:
    """Return the tags of each level, by their codes. Overviews have no georeferencing or metadata but nodata."""
    overview = {code: tag for code, tag in template.items() if code < _FIRST_GEO_TAG or code == _NODATA}
    pages = []
    for index, level in enumerate(levels):
        start = first_tile + sum(int(coarser.spans.sum()) for coarser in levels[index + 1 :])
        offsets = _integers(start + level.spans.cumsum() - level.spans + LEADER, _LONG8 if big else _LONG)
        tags = overview | {_SUBFILE_TYPE: _integers(1)} if index else template
        sizes = {_HEIGHT: _integers(level.shape[0]), _WIDTH: _integers(level.shape[1])}
        pages.append(tags | sizes | {_TILE_OFFSETS: offsets, _TILE_SIZES: _integers(level.tile_sizes)})
    return pages


def _directories(template: dict[int, Tag], levels: Sequence[Level], first_tile: int, big: bool) -> bytes:
    """Encode the TIFF header and one IFD for each level, for tiles that start at the byte offset ``first_tile``."""
    signature, counter, pointer, entry = _BIG_TIFF if big else _TIFF
    ghost = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_LAYOUT) + _LAYOUT  # GDAL's "ghost area"
    ghost += bytes(len(ghost) % 2)
    start = len(signature) + pointer.size + len(ghost)
    head = signature + pointer.pack(start) + ghost
    pages = _tags_by_level(template, levels, first_tile, big)
    ends = start + np.cumsum([counter.size + len(tags) * entry.size + pointer.size for tags in pages])
    values = bytearray()
    for tags, following in zip(pages, [*ends[:-1], 0], strict=True):
        head += counter.pack(len(tags))
        for code, tag in sorted(tags.items()):
            inline = tag.value
            if len(inline) > pointer.size:  # a long value goes after all the IFDs, at an even offset
                inline = pointer.pack(ends[-1] + len(values))
                values += tag.value + bytes(len(tag.value) % 2)
            head += entry.pack(code, tag.kind, tag.items, inline)
        head += pointer.pack(following)
    return head + values
