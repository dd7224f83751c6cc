"""The scenes that lie under a folder, and a short name for each scene."""

import re
from itertools import islice
from urllib.parse import unquote

from stillscene.filters.core.errors import InputError
from stillscene.workers.opening import folders
from stillscene.workers.products import catalogue
from stillscene.workers.storage.location import Location

_MOST_FILES = 1_000_000
_MARKS = ".zgroup", ".zarray", "zarr.json", "C11.bin", "T11.bin"  # of a folder that is one scene
_COMMON_NAMES = r"(?i)manifest\.safe|MTD_MSIL\w\w\.xml|METADATA\.DIM|config\.txt"


def scenes_under(folder: Location) -> list[Location]:
    """Return each product, Zarr store and lone image at any depth. A product's own images are not listed."""
    found: list[Location] = []
    taken: set[str] = set()  # the folders that belong to a scene
    for parent, names in _files_by_folder(folder):
        steps = parent.split("/")
        if any(step.startswith(".") for step in steps) or taken & {"/".join(steps[:n]) for n in range(len(steps) + 1)}:
            continue
        here = folder / parent if parent else folder
        visible = [name for name in names if not name.startswith(".")]
        indexes = catalogue.indexes_among(visible)
        if _is_one_scene(names, indexes):
            found.append(here)
            taken.add(parent)
            continue
        stems = tuple(re.sub(r"(?i)(_MTL)?\.\w+$", "", index) for index in indexes)
        taken.update(f"{parent}/{stem}.data".lstrip("/") for stem in stems)
        loose = [name for name in visible if not name.startswith(stems) and not name.endswith(".quicklook.png")]
        found += [here / name for name in (*indexes, *folders.images_among(loose))]
    if not found:
        raise InputError(f"{folder} holds no product, Zarr store or image that is known here: check the path")
    return found


def _files_by_folder(folder: Location) -> list[tuple[str, list[str]]]:
    """Return the relative path of each folder at any depth, with the names of its files. Both are sorted."""
    if not folder.is_listable:
        raise InputError(f"{folder} cannot be listed, as it is a web address: give the scenes one by one")
    paths = sorted(islice(folder.files(), _MOST_FILES + 1))
    if len(paths) > _MOST_FILES:
        raise InputError(f"{folder} holds over {_MOST_FILES:,} files: give a folder further down")
    by_folder: dict[str, list[str]] = {}
    for parent, _, name in (path.rpartition("/") for path in paths):
        by_folder.setdefault(parent, []).append(name)
    return sorted(by_folder.items())


def _is_one_scene(names: list[str], indexes: list[str]) -> bool:
    """Tell whether a folder with these files is a Zarr store, a matrix or a single product."""
    is_product = len(indexes) == 1 and re.fullmatch(rf"{_COMMON_NAMES}|DIM_.*", indexes[0])
    return bool(is_product or {*names} & {*_MARKS})


def file_name_of(scene: str) -> str:
    """Return the name that a user knows a scene by. For an index such as manifest.safe, that is its folder's."""
    location = Location(scene)
    name = location.parent.name if re.fullmatch(_COMMON_NAMES, location.name) else location.name
    return unquote(name) if location.is_http else name


def stem_of(scene: str) -> str:
    """Return a name for the scene's result, without a suffix, that is safe in a path and in a URL."""
    stem = re.sub(r"(?i)(\.SAFE|\.tar|_MTL)?\.[a-z]\w{0,6}$", "", file_name_of(scene))
    return re.sub(r"[^\w.-]+", "_", stem).encode()[:120].decode(errors="ignore").strip("._") or "scene"
