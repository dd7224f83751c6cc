"""From a path or URL to a scene: which reader, which part, and which pixels are missing."""

from collections import Counter
from collections.abc import Sequence

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.inputs.formats import array_format, refuse_unread, zarr_mark
from stillscene.workers.inputs.nodata import with_nodata
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.references import head_of
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.selection import chosen_window, cropped
from stillscene.workers.inputs.stacking import aligned, stacked
from stillscene.workers.opening import folders
from stillscene.workers.products import catalogue, polsarpro
from stillscene.workers.storage.archive import is_archive
from stillscene.workers.storage.location import Location

_ENVI_DATA = "", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin"


def open_scene(locations: Sequence[Location], opener: Opener) -> Scene:
    """Several locations are co-registered images, whose bands follow one another."""
    selection = opener.selection
    if opener.aligns and (twice := [each for each, count in Counter(locations).items() if count > 1]):
        raise InputError(f"{twice[0]} is given twice, and would pass for two dates: give each file once")
    parts = [part for each in locations for part in _parts(opener.reached(folders.into_archive(each)), opener)]
    if (selection.calibrate or selection.subtract_noise) and not any(
        each.source.kind == "sentinel-1" for each in parts
    ):
        raise InputError(
            f"{locations[0]} has no tables to calibrate it or subtract its noise by: leave --calibrate and "
            "--subtract-noise out, or give a Sentinel-1 product's zip or folder"
        )
    whole = stacked(parts := aligned(parts, opener.notes) if opener.aligns else parts)
    window = chosen_window(selection.window, Box.of(whole.shape))
    scene = Scene(sources=tuple(part.source for part in parts), window=window, description=cropped(whole, window))
    return with_nodata(scene, selection.nodata, opener.notes)


def _parts(location: Location, opener: Opener) -> list[Part]:
    if (found := opener.permitted(location).probe()) is None:
        return _in_folder(location, opener)
    if not found[0]:
        raise InputError(f"{location} is empty: fetch it again")
    size: int | None = found[0]
    if location.suffix == ".hdr":
        names = (location.name[:-4] + case(suffix) for suffix in _ENVI_DATA for case in (str.lower, str.upper))
        location, size = next(filter(opener.has, map(location.with_name, filter(None, names))), location), None
    if is_archive(head := head_of(location, size)) and not location.with_name(f"{location.name}.hdr").probe():
        if location.member is not None:
            raise InputError(f"{location} is an archive inside an archive: unpack the outer one first")
        return _in_folder(location.contents, opener)
    refuse_unread(location, head)
    if kind := array_format(head):
        location.verify()
        return _arrays(location, kind, opener)
    if opener.selection.band_axis is not None:
        raise InputError(f"{location} says itself where its bands are: leave --band-axis out")
    return catalogue.product_at(location, head, opener) or [opener.raster(location, opener.selection, head)]


def _in_folder(folder: Location, opener: Opener) -> list[Part]:
    if zarr_mark(folder):
        return _arrays(folder, "Zarr", opener)
    if folder.suffix == ".data" and opener.has(index := folder.with_name(f"{folder.name[:-5]}.dim")):
        return _parts(index, opener)
    names = folders.names_in(folder)
    if matrix := polsarpro.read_folder(folder, names, opener):
        return matrix
    if not (scenes := folders.scenes_among(folder, names)):
        return _arrays(folder, "Zarr", opener)
    chosen, selection = folders.chosen_scenes(folder, scenes, opener.selection)
    if len(scenes) == 1:
        opener.notes.append(f"took {scenes[0]} as the scene in {folder.name}")
    return [part for name in chosen for part in _parts(folder / name, opener.choosing(selection))]


def _arrays(location: Location, kind: str, opener: Opener) -> list[Part]:
    if opener.guard:
        opener.guard.check_scene(location, kind)
    return catalogue.product_in(location, kind, opener) or opener.arrays(location, kind, opener.selection)
