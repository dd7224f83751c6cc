"""The header of a Cloud-Optimized GeoTIFF: all image file directories (IFDs), which precede the tiles.

GDAL writes a one-pixel file with the result's geometry and metadata. Its tags are copied; only sizes and offsets are
set here.
"""

import io
import json
import logging
import struct
from collections.abc import Sequence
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

logging.getLogger("tifffile").setLevel(logging.ERROR)  # it misjudges the template's nodata, which only GDAL interprets


class Tag(NamedTuple):
    kind: int
    items: int
    value: bytes


class Level(NamedTuple):
    """A level is the full-resolution image or one overview, with its (height, width) in pixels."""

    shape: tuple[int, int]
    tile_sizes: np.ndarray  # in bytes, without leader and trailer

    @property
    def spans(self) -> np.ndarray:
        """Each tile takes this many bytes in the file, with its leader and trailer."""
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
    """Gives GDAL's sidecar for a CRS that GeoTIFF's keys cannot state, such as Equal Earth or a rotated pole."""
    if not (crs := result.geometry.crs) or (result.geometry.gcps and not result.geometry.transform):
        return None
    with rasterio.Env(GDAL_PAM_ENABLED=False), MemoryFile(_template(result, 256)) as memory, memory.open() as raster:
        kept = raster.crs
    if kept and _essence(kept) == _essence(CRS.from_wkt(crs)):
        return None
    return f"<PAMDataset><SRS>{escape(crs)}</SRS></PAMDataset>\n".encode()


def _essence(crs: CRS) -> str:
    """Names and the order of axes change without harm, and so does the spelling of WGS 84."""
    return crs.to_proj4().replace("+datum=WGS84", "+ellps=WGS84")


def _template(result: Description, tile: int) -> bytes:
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
    with tifffile.TiffFile(io.BytesIO(content := _template(result, tile))) as tiff:
        return {
            tag.code: Tag(tag.dtype, tag.count, content[tag.valueoffset : tag.valueoffset + tag.valuebytecount])
            for tag in tiff.pages.first.tags
        }


def _set_geometry(raster: Any, result: Description) -> None:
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


def _set_metadata(raster: Any, result: Description) -> None:
    def texts(tags: dict[str, Any]) -> dict[str, str]:
        kept = {
            key: value for key, value in tags.items() if not key.startswith("STATISTICS_") and key not in ("bidx", "ns")
        }
        return {key: value if isinstance(value, str) else json.dumps(value) for key, value in kept.items()}

    raster.update_tags(**texts(result.tags))
    raster.scales, raster.offsets = [band.scale for band in result.bands], [band.offset for band in result.bands]
    for index, band in enumerate(result.bands, 1):
        raster.set_band_description(index, band.name or "")
        raster.set_band_unit(index, band.units or "")
        raster.update_tags(index, **texts(band.tags))


def _directories(template: dict[int, Tag], levels: Sequence[Level], first_tile: int, big: bool) -> bytes:
    """Encode the TIFF header and one IFD for each level, for tiles that start at the byte offset ``first_tile``."""
    word, kind = ("Q", 16) if big else ("I", 4)
    entry = struct.Struct(f"<HH{word}{struct.calcsize(word)}s")
    ghost = b"GDAL_STRUCTURAL_METADATA_SIZE=%06d bytes\n" % len(_LAYOUT) + _LAYOUT
    ghost += bytes(len(ghost) % 2)
    start = (16 if big else 8) + len(ghost)
    head = (b"II+\0\x08\0\0\0" if big else b"II*\0") + struct.pack(f"<{word}", start) + ghost

    def numbers(values: Any, kind: int = 4) -> Tag:
        array = np.ravel(values).astype("<u8" if kind == 16 else "<u4")
        return Tag(kind, array.size, array.tobytes())

    pages = []
    for index, level in enumerate(levels):
        tags = {code: tag for code, tag in template.items() if not index or code < _FIRST_GEO_TAG or code == _NODATA}
        ahead = first_tile + sum(int(coarser.spans.sum()) for coarser in levels[index + 1 :])
        offsets = ahead + level.spans.cumsum() - level.spans + LEADER
        tags |= {_HEIGHT: numbers(level.shape[0]), _WIDTH: numbers(level.shape[1])}
        tags |= {_TILE_OFFSETS: numbers(offsets, kind), _TILE_SIZES: numbers(level.tile_sizes)}
        pages.append(tags | ({_SUBFILE_TYPE: numbers(1)} if index else {}))

    counter, pointer = struct.Struct("<Q" if big else "<H"), struct.Struct(f"<{word}")
    ends = start + np.cumsum([counter.size + len(tags) * entry.size + pointer.size for tags in pages])
    values = bytearray()
    for tags, following in zip(pages, [*ends[:-1], 0], strict=True):
        head += counter.pack(len(tags))
        for code, tag in sorted(tags.items()):
            if len(inline := tag.value) > pointer.size:
                inline = pointer.pack(ends[-1] + len(values))
                values += tag.value + bytes(len(tag.value) % 2)
            head += entry.pack(code, tag.kind, tag.items, inline)
        head += pointer.pack(following)
    return head + values
