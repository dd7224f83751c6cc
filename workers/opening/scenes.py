"""From a path or URL to a scene: which reader, which part, and which pixels are missing."""

from collections import Counter
from collections.abc import Sequence

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.filters.core.messages import option
from stillscene.workers.inputs.formats import array_format, refuse_unsupported, zarr_mark
from stillscene.workers.inputs.nodata import with_nodata
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.references import head_of
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.selection import chosen_window, cropped, leave_out
from stillscene.workers.inputs.stacking import aligned, stacked
from stillscene.workers.opening import folders
from stillscene.workers.products import catalogue, polsarpro
from stillscene.workers.storage.archive import is_archive
from stillscene.workers.storage.location import Location

_ENVI_DATA = "", ".img", ".dat", ".bsq", ".bil", ".bip", ".raw", ".bin"


def open_scene(locations: Sequence[Location], opener: Opener) -> Scene:
    """Return the scene at ``locations``, as the opener's options choose it.

    Several locations are co-registered images, whose bands follow one another.
    """
    options = opener.options
    if opener.aligns and (twice := [each for each, count in Counter(locations).items() if count > 1]):
        raise InputError(f"{twice[0]} is given twice, and would pass for two dates: give each file once")
    parts = [part for each in locations for part in _parts(opener.reached(folders.into_archive(each)), opener)]
    has_tables = any(part.source.kind == "sentinel-1" for part in parts)
    if (options.calibrate or options.subtract_noise) and not has_tables:
        raise InputError(
            f"{locations[0]} has no tables to calibrate it or subtract its noise by: leave {option('calibrate')} and "
            f"{option('subtract_noise')} out, or give a Sentinel-1 product's zip or folder"
        )
    parts = aligned(parts, opener.notes) if opener.aligns else parts
    whole = stacked(parts)
    window = chosen_window(options.window, Box.of(whole.shape))
    scene = Scene(sources=tuple(part.source for part in parts), window=window, description=cropped(whole, window))
    return with_nodata(scene, options.nodata, opener.notes)


def _parts(location: Location, opener: Opener) -> list[Part]:
    """Open a file, folder or archive with the reader that its content calls for."""
    if (found := opener.permitted(location).probe()) is None:
        return _in_folder(location, opener)
    if not found[0]:
        raise InputError(f"{location} is empty: fetch it again")
    size: int | None = found[0]
    if location.suffix == ".hdr":  # ENVI's header stands for the data beside it
        names = (location.name[:-4] + case(suffix) for suffix in _ENVI_DATA for case in (str.lower, str.upper))
        location, size = next(filter(opener.has, map(location.with_name, filter(None, names))), location), None
    if is_archive(head := head_of(location, size)) and not location.with_name(f"{location.name}.hdr").probe():
        if location.member is not None:
            raise InputError(f"{location} is an archive inside an archive: unpack the outer one first")
        return _in_folder(location.contents, opener)
    refuse_unsupported(location, head)
    if stored_as := array_format(head):
        location.verify()
        return _arrays(location, stored_as, opener)
    if opener.options.band_axis is not None:
        raise leave_out(f"{location} says itself where its bands are", "band_axis")
    return catalogue.product_at(location, head, opener) or [opener.raster(location, opener.options, head)]


def _in_folder(folder: Location, opener: Opener) -> list[Part]:
    """Open a folder that is itself a scene, or else the chosen scenes in it."""
    if zarr_mark(folder):
        return _arrays(folder, "Zarr", opener)
    if folder.suffix == ".data" and opener.has(index := folder.with_name(f"{folder.name[:-5]}.dim")):
        return _parts(index, opener)
    names = folders.names_in(folder)
    if matrix := polsarpro.read_folder(folder, names, opener):
        return matrix
    if not (scenes := folders.scenes_in(folder, names)):
        return _arrays(folder, "Zarr", opener)
    chosen, opener = folders.chosen_scenes(folder, scenes, opener)
    if len(scenes) == 1:
        opener.notes.append(f"took {scenes[0]} as the scene in {folder.name}")
    return [part for name in chosen for part in _parts(folder / name, opener)]


def _arrays(location: Location, stored_as: str, opener: Opener) -> list[Part]:
    """Open a dataset as a product if it is a known one, and otherwise as plain variables."""
    if opener.guard:
        opener.guard.check_scene(location, stored_as)
    return catalogue.product_in(location, stored_as, opener) or opener.arrays(location, stored_as, opener.options)
