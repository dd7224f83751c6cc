"""Upload a local scene to a service. The service takes single files, so a scene of several is sent as a tar."""

import os
import re
import tarfile
from collections.abc import Iterator
from pathlib import Path

from stillscene.filters.core.errors import InputError
from stillscene.service.client import ServiceClient
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location

# The names of files that list others, and the endings of the files that GDAL reads beside an image.
_INDEXES = r"(?i).*\.(safe|xml|txt|json|dim|vrt|hdr|par)"
_SIDECARS = r"(?i)(\.\w+)?(\.(aux\.xml|msk|hdr|par|rpb|prj|wld|[a-z][a-z2]w|tifw)|_rpc\.txt)"


def upload_scene(client: ServiceClient, path: Path, options: Options) -> str:
    """Upload a scene and return its ``href``. Of a product's files, only those that ``options`` need are sent."""
    path = Path(os.path.abspath(path))  # noqa: PTH100  (resolving would rename a link)
    if path.is_dir():
        files = {file for file in path.rglob("*") if file.is_file()}
    elif path.is_file():
        listed = _listed_by(path, options) if re.fullmatch(_INDEXES, path.name) else set()
        files = {each for file in {path, *listed} for each in (file, *_sidecars(file))}
    else:
        raise InputError(f"{path} does not exist: check the path")
    if files == {path}:
        with path.open("rb") as content:
            return client.upload(path.name, content)
    root = Path(os.path.commonpath([path.parent, *files]))
    name = re.sub(r"^\W+|[^\w .()+,=-]", "_", path.name)[:100]
    return f"{client.upload(f'{name}.tar', _as_tar(sorted(files), root))}/{path.relative_to(root).as_posix()}"


def _listed_by(index: Path, options: Options) -> set[Path]:
    """Return the local files that are read when the scene at ``index`` is opened."""
    from stillscene.workers.inputs.opener import Opener
    from stillscene.workers.opening.scenes import open_scene

    opener = Opener(options, [])
    scene = open_scene([Location.parse(index)], opener)
    return {Path(os.path.normpath(file.url)) for file in (*scene.files(), *opener.texts) if file.local_path}


def _sidecars(file: Path) -> list[Path]:
    """Return the files that GDAL would read beside ``file``: its header, mask or georeferencing."""
    others = (each for each in file.parent.iterdir() if each.name.startswith(file.stem) and each.is_file())
    return [each for each in others if re.fullmatch(_SIDECARS, each.name[len(file.stem) :])]


def _as_tar(files: list[Path], root: Path) -> Iterator[bytes]:
    """Yield a tar of the files piece by piece, with their names relative to ``root``."""
    for path in files:
        entry = tarfile.TarInfo(path.relative_to(root).as_posix())
        entry.size = path.stat().st_size
        yield entry.tobuf()
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")
        yield bytes(-entry.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)
