"""The scenes that lie under a folder, and a short name for each scene."""

import re
from collections import defaultdict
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
    """Gives each product, Zarr store and lone image at any depth. A product's own images are no scenes."""
    if folder.is_web:
        raise InputError(f"{folder} cannot be listed, as it is a web address: give the scenes one by one")
    if len(names := list(islice(folder.files(), _MOST_FILES + 1))) > _MOST_FILES:
        raise InputError(f"{folder} holds over {_MOST_FILES:,} files: give a folder further down")
    by_folder: dict[str, list[str]] = defaultdict(list)
    for parent, _, name in (name.rpartition("/") for name in names):
        by_folder[parent].append(name)
    found: list[Location] = []
    taken: set[str] = set()  # the folders that belong to a scene
    for parent, own in sorted(by_folder.items()):
        steps = parent.split("/")
        if any(step.startswith(".") for step in steps) or taken & {"/".join(steps[:n]) for n in range(len(steps) + 1)}:
            continue
        here, own = folder / parent if parent else folder, sorted(own)
        indexes = catalogue.indexes_among([name for name in own if not name.startswith(".")])
        if {*own} & {*_MARKS} or (len(indexes) == 1 and re.fullmatch(rf"{_COMMON_NAMES}|DIM_.*", indexes[0])):
            found.append(here)
            taken.add(parent)
            continue
        stems = tuple(re.sub(r"(?i)(_MTL)?\.\w+$", "", index) for index in indexes)
        taken |= {f"{parent}/{stem}.data".lstrip("/") for stem in stems}
        loose = [name for name in own if not name.startswith((".", *stems)) and not name.endswith(".quicklook.png")]
        found += [here / name for name in (*indexes, *folders.images_among(loose))]
    if not found:
        raise InputError(f"{folder} holds no product, Zarr store or image that is known here: check the path")
    return found


def file_name_of(scene: str) -> str:
    """Gives the name that a user knows the scene by. An index that every product has goes by its folder's."""
    location = Location(scene)
    name = location.parent.name if re.fullmatch(_COMMON_NAMES, location.name) else location.name
    return unquote(name) if location.is_web else name


def stem_of(scene: str) -> str:
    """Gives a name for the scene's result, which is safe in a path and a URL."""
    stem = re.sub(r"(?i)(\.SAFE|\.tar|_MTL)?\.[a-z]\w{0,6}$", "", file_name_of(scene))
    return re.sub(r"[^\w.-]+", "_", stem).encode()[:120].decode(errors="ignore").strip("._") or "scene"
