"""Which scenes a folder or an archive holds."""

import re
from collections.abc import Sequence
from contextlib import suppress

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, UnreadableError
from stillscene.workers.inputs.selection import chosen_name
from stillscene.workers.products import catalogue, stac
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

_IMAGE = r"(?i).*\.(tiff?|jp2|j2k|ntf|nitf|vrt|nc4?|h5|he5|hdf5?|npy|hdr|par|zip|tar|tgz|gz)"
_PICTURE = r"(?i).*\.(png|jpe?g)"  # beside a scene, these are its previews
_STORE = r"(.*?)/?(\.zgroup|zarr\.json)"


def into_archive(location: Location) -> Location:
    """Gives the member that a path such as ``product.zip/image.tif`` stands for. Any other stands for itself."""
    found = re.fullmatch(r"(?i)(.*?\.(?:zip|tar|tgz|tar\.gz))/([^?#]+)(.*)", location.url)
    if found and not location.is_web and (archive := Location(found[1])).probe():
        return archive.contents / (found[2] + found[3])
    return location


def names_in(folder: Location) -> list[str]:
    """Gives the files near the top of a folder. Where it cannot be listed, the usual names of indexes are tried."""
    with suppress(AccessError, FileNotFoundError):
        if names := [name for name in folder.files_near_top() if not name.rpartition("/")[2].startswith("._")]:
            return sorted(names)
    if names := [name for name in catalogue.usual_indexes(folder) if (folder / name).probe()]:
        return names
    if folder.member == "" or (folder.is_local and folder.exists()):
        raise InputError(f"{folder} holds no file: give a scene")
    folder.size()  # if it was refused, this says so
    raise UnreadableError(f"{folder} does not exist: check the path")


def images_among(names: Sequence[str]) -> list[str]:
    """Gives the files that could be scenes. A header stands for its data, and an index for its images."""
    images = [name for name in names if re.fullmatch(_IMAGE, name)]
    indexes = [name for name in images if name.lower().endswith(".vrt")]
    images = [name for name in images if not re.fullmatch(r"(?i).*\.(tiff?|jp2)\.hdr", name)]
    return indexes * (len(indexes) == 1) or images or [name for name in names if re.fullmatch(_PICTURE, name)]


def scenes_among(folder: Location, names: Sequence[str]) -> list[str]:
    """Gives the products in a folder, or else its Zarr stores or its images; none if it is a plain folder of arrays."""
    if indexes := catalogue.indexes_among(names):
        return indexes
    stores = sorted(found[1] for name in names if (found := re.fullmatch(_STORE, name)))
    if stores := [name for name in stores if not name.startswith(tuple(f"{other}/" for other in stores))]:
        return stores
    if any(name.endswith("/.zarray") for name in names):
        return []
    documents = [name for name in names if name.lower().endswith(".json")][:10]
    if scenes := [name for name in documents if stac.is_item(folder / name)] or images_among(names):
        return scenes
    if len(names) == 1:
        return list(names)
    raise InputError(f"{folder} holds no product, Zarr store or image that is known here: name the scene's file")


def chosen_scenes(folder: Location, scenes: Sequence[str], selection: Options) -> tuple[list[str], Options]:
    """Gives the scenes that ``--variable`` names, and what is left of the selection for them."""
    if len(scenes) == 1 and selection.variable not in (scenes[0], scenes[0].rpartition("/")[2]):
        return list(scenes), selection
    if not selection.variable:
        raise InputError(f"{folder} holds several scenes: choose with --variable from {', '.join(scenes[:20])}")
    chosen = [chosen_name(word.strip(), scenes, folder) for word in selection.variable.split(",")]
    return chosen, selection.model_copy(update={"variable": None})
