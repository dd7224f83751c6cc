"""A raster's format, and the other files that it would make GDAL read, found without letting GDAL open it.

An index is a file that refers to images: a VRT, or the XML of a DIMAP or SAFE product.
"""

import posixpath
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree import ElementTree

from stillscene.filters.core.errors import InputError
from stillscene.workers.inputs.read_errors import unreadable
from stillscene.workers.storage.location import Location

_SIGNATURES = {
    "GTiff": (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"),
    "JP2OpenJPEG": (b"\0\0\0\x0cjP  ", b"\xff\x4f\xff\x51\0"),
    "PNG": (b"\x89PNG\r\n\x1a\n\0",),
    "JPEG": (b"\xff\xd8\xff\xe0\0",),
    "NITF": (b"NITF0", b"NSIF0"),
}
_ROOT_TAGS = {"VRT": b"<VRTDataset", "DIMAP": b"Dimap_Document", "SAFE": b"<xfdu:XFDU"}
INDEXES = tuple(_ROOT_TAGS)
_LARGEST_INDEX = 32 << 20  # bytes
_VRT_EXTRAS = {"openoptions", "sourcedataset", "arraysource", "vrtdataset"}


class Reference(NamedTuple):
    """A file that an index refers to."""

    target: Location | None  # None if it is not a plain path, so that what GDAL would read is unknown
    is_image: bool


def head_of(file: Location, size: int | None = None) -> bytes:
    """Return a file's first kilobyte, which shows its format. Passing its ``size`` saves a request."""
    size = size or file.size()
    return file.read(0, min(size, 1024)) if size else b""


def driver_of(file: Location, head: bytes | None = None) -> str | None:
    """Return the name of GDAL's driver for a file, or None if its format is not one that is known here."""
    head = head_of(file) if head is None else head
    for driver, tag in _ROOT_TAGS.items():
        if tag in head.partition(b"\0")[0]:
            return driver
    if driver := next((name for name, signatures in _SIGNATURES.items() if head.startswith(signatures)), ""):
        return driver
    stems = file.name, file.name[: len(file.name) - len(file.suffix)]
    headers = (file.with_name(stem + suffix) for stem in stems for suffix in (".hdr", ".HDR"))
    return "ENVI" if any(header.probe() and head_of(header).startswith(b"ENVI") for header in headers) else None


def text_of(file: Location) -> bytes:
    """Return the bytes of a metadata file. Raise ``InputError`` if it is absent, empty or too large."""
    if not (found := file.probe()) or not found[0]:
        raise InputError(f"{file} is absent or empty: fetch the whole product again")
    if found[0] > _LARGEST_INDEX:
        raise InputError(f"{file} is too large for an index of files: split it")
    return file.read()


def xml_of(file: Location, content: bytes | None = None) -> ElementTree.Element:
    """Return the root element of an XML file, from its ``content`` if that was read already."""
    content = content or text_of(file)
    try:
        return ElementTree.fromstring(content)
    except (ElementTree.ParseError, ValueError, LookupError) as error:
        raise unreadable(file, str(error)) from None


def references_in(file: Location, driver: str | None) -> list[Reference]:
    """Return the files that an index refers to, or an empty list for any other file."""
    if driver not in INDEXES:
        return []
    content = text_of(file)
    root = xml_of(file, content)
    folder = file.resolved().parent if driver == "VRT" else file.parent  # GDAL follows a link to a VRT
    if b"<!DOCTYPE" in content or (driver == "VRT" and b"<!" in content):  # GDAL's parser reads these differently
        return [Reference(None, False)]
    return list(_vrt_sources(root, folder) if driver == "VRT" else _product_parts(root, folder))


def _fields(element: ElementTree.Element) -> list[tuple[str, str]]:
    """Return an element's attributes and children as (lower-case name, text), since GDAL treats them alike."""
    pairs = [*element.attrib.items(), *((child.tag, child.text or "") for child in element)]
    return [(name.rpartition("}")[2].lower(), value.strip()) for name, value in pairs]


def target_of(name: str, folder: Location | None) -> Location | None:
    """Return the location of a file that an index names, or None if the name is not a plain path.

    A relative name counts from ``folder``. It is not normalised, so ``link/..`` leads where the system says it does.
    """
    if name.startswith("/vsis3/"):
        return Location("s3://" + name.removeprefix("/vsis3/"))
    if not name or name.startswith("/vsi") or set(name) & set(":<\\?") or not name.isprintable():
        return None
    if folder and folder.member is not None and posixpath.normpath(f"./{folder.member}/{name}").startswith(".."):
        return None
    return Location(name) if name.startswith("/") else folder and folder / name.removeprefix("./")


def _vrt_sources(root: ElementTree.Element, folder: Location) -> Iterator[Reference]:
    """Yield the sources of a VRT, and a reference without a target for each feature that could hide one.

    Warped, raw and computed bands, and open options, can each name further files in ways of their own.
    """
    for element in root.iter():
        fields = _fields(element)
        is_special_band = any(name == "subclass" and value != "VRTSourcedRasterBand" for name, value in fields)
        if is_special_band or dict(fields).keys() & _VRT_EXTRAS or "sourcefilename" in map(str.lower, element.attrib):
            yield Reference(None, False)
        if element.tag.rpartition("}")[2].lower() == "sourcefilename":
            is_relative = [value for name, value in fields if name == "relativetovrt"] == ["1"]
            yield Reference(target_of((element.text or "").strip(), folder if is_relative else None), True)


def _product_parts(root: ElementTree.Element, folder: Location) -> Iterator[Reference]:
    """Yield the files that a DIMAP or SAFE index refers to."""
    measured = {
        part
        for each in root.iter()
        if any(name == "repid" and "measurement" in value.lower() for name, value in _fields(each))
        for part in each.iter()
    }
    for element in root.iter():
        tag = element.tag.rpartition("}")[2].lower()
        if tag.endswith(("_path", "filelocation")):
            for name, value in _fields(element):
                if name == "href":
                    yield Reference(target_of(value, folder), tag == "data_file_path" or element in measured)
