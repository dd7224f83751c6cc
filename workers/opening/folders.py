"""Which scenes a folder or an archive holds."""

import re
from collections.abc import Sequence
from contextlib import suppress

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, UnreadableError
from stillscene.workers.inputs.opener import Opener
from stillscene.workers.inputs.selection import choose_variable, chosen_name
from stillscene.workers.products import catalogue, stac
from stillscene.workers.storage.location import Location

_IMAGE = r"(?i).*\.(tiff?|jp2|j2k|ntf|nitf|vrt|nc4?|h5|he5|hdf5?|npy|hdr|par|zip|tar|tgz|gz)"
_PICTURE = r"(?i).*\.(png|jpe?g)"  # beside a scene, these are its previews
_SIDECAR = r"(?i).*\.((tiff?|jp2)\.hdr|(tiff?|zarr)\.noise\.tif)"
_STORE = r"(.*?)/?(\.zgroup|zarr\.json)"


def into_archive(location: Location) -> Location:
    """Return the archive's member for a path such as ``product.zip/image.tif``, and any other location as it is."""
    found = re.fullmatch(r"(?i)(.*?\.(?:zip|tar|tgz|tar\.gz))/([^?#]+)(.*)", location.url)
    if found and not location.is_http and (archive := Location(found[1])).probe():
        return archive.contents / (found[2] + found[3])
    return location


def names_in(folder: Location) -> list[str]:
    """Return the names of the files near the top of a folder. If it cannot be listed, try the usual indexes."""
    with suppress(AccessError, FileNotFoundError):
        if names := [name for name in folder.files_near_top() if not name.rpartition("/")[2].startswith("._")]:
            return sorted(names)
    if names := [name for name in catalogue.usual_indexes(folder) if (folder / name).probe()]:
        return names
    if folder.member == "" or (not folder.is_remote and folder.exists()):
        raise InputError(f"{folder} holds no file: give a scene")
    folder.size()  # raises AccessError if the cause is that access was refused
    raise UnreadableError(f"{folder} does not exist: check the path", location=folder)


def images_among(names: Sequence[str]) -> list[str]:
    """Return the files that could be scenes. A header stands for its data, and a lone VRT for all the images."""
    images = [name for name in names if re.fullmatch(_IMAGE, name) and not re.fullmatch(_SIDECAR, name)]
    vrts = [name for name in images if name.lower().endswith(".vrt")]
    return vrts if len(vrts) == 1 else images or [name for name in names if re.fullmatch(_PICTURE, name)]


def scenes_in(folder: Location, names: Sequence[str]) -> list[str]:
    """Return the names of a folder's products, or else of its Zarr stores, STAC items or images.

    The list is empty for a plain folder of Zarr arrays, which is itself the scene.
    """
    if scenes := catalogue.indexes_among(names) or _stores_among(names):
        return scenes
    if any(name.endswith("/.zarray") for name in names):
        return []
    documents = [name for name in names if name.lower().endswith(".json")][:10]
    if scenes := [name for name in documents if stac.is_item(folder / name)] or images_among(names):
        return scenes
    if len(names) == 1:
        return list(names)
    raise InputError(f"{folder} holds no product, Zarr store or image that is known here: name the scene's file")


def _stores_among(names: Sequence[str]) -> list[str]:
    """Return the folders that are Zarr stores, without the groups inside them."""
    stores = sorted(found[1] for name in names if (found := re.fullmatch(_STORE, name)))
    return [name for name in stores if not name.startswith(tuple(f"{other}/" for other in stores))]


def chosen_scenes(folder: Location, scenes: Sequence[str], opener: Opener) -> tuple[list[str], Opener]:
    """Return the scenes that the option ``variable`` names, and the opener for them.

    If the folder has one scene, which the option does not name, the option is left to choose within that scene.
    """
    asked = opener.options.variable
    if len(scenes) == 1 and asked not in (scenes[0], scenes[0].rpartition("/")[2]):
        return list(scenes), opener
    if not asked:
        raise choose_variable(f"{folder} holds several scenes", scenes[:20])
    return [chosen_name(word.strip(), scenes, folder) for word in asked.split(",")], opener.with_options(variable=None)
