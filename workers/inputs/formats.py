"""Recognising a file's or folder's format from its content, whatever its name."""

from stillscene.filters.core.errors import InputError
from stillscene.workers.storage.location import Location

_ARRAYS = {b"\x89HDF": "HDF5", b"CDF\x01": "NetCDF", b"CDF\x02": "NetCDF", b"\x93NUM": "NumPy"}
_UNPACK = "unpack it first, or pack it as a zip or a tar"
_UNSUPPORTED = {
    b"\x0e\x03\x13\x01": "HDF4, which is not read: convert it with h4toh5, or with a gdal_translate that has HDF4",
    b"CDF\x05": "NetCDF's CDF-5, which is not read: convert it with nccopy -k nc4",
    b"7z\xbc\xaf\x27\x1c": f"a 7z archive: {_UNPACK}",
    b"Rar!\x1a\x07": f"a RAR archive: {_UNPACK}",
    b"BZh": f"compressed by bzip2: {_UNPACK}",
    b"\xfd7zXZ\0": f"compressed by xz: {_UNPACK}",
    b"\x28\xb5\x2f\xfd": f"compressed by zstd: {_UNPACK}",
    b"version https://git-lfs": "a pointer of Git LFS: fetch the scene with git lfs pull",
}


def array_format(head: bytes) -> str | None:
    """Return the array format that a file's first bytes show: "HDF5", "NetCDF", "NumPy" or None."""
    return _ARRAYS.get(head[:4])


def refuse_unsupported(file: Location, head: bytes) -> None:
    """Raise ``InputError`` if a file's first bytes show a format that is known but not read."""
    for signature, explanation in _UNSUPPORTED.items():
        if head.startswith(signature):
            raise InputError(f"{file} is {explanation}")
    if head.lstrip().lower().startswith((b"<!doctype html", b"<html")):
        raise InputError(f"{file} is a web page, such as a login form, and no scene: fetch it again when signed in")


def zarr_mark(folder: Location) -> Location | None:
    """Return the metadata file that marks a folder as a Zarr store, or None if it has none."""
    return next((file for name in (".zgroup", ".zarray", "zarr.json") if (file := folder / name).probe()), None)
