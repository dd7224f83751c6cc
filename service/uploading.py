"""A local scene to a service, which takes single files. One that is made of several goes as a tar."""

import os
import re
import tarfile
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.service.client import ServiceClient

_INDEXES = r"(?i).*\.(safe|xml|txt|json|dim|vrt|hdr|par)"
_SIDECARS = r"(?i)(\.\w+)?(\.(aux\.xml|msk|hdr|par|rpb|prj|wld|[a-z][a-z2]w|tifw)|_rpc\.txt)"


def upload_scene(client: ServiceClient, path: Path, options: Mapping[str, Any]) -> str:
    """Gives the scene's ``href``. Of the files that an index lists, only those go that ``options`` need."""
    path = Path(os.path.abspath(path))  # noqa: PTH100  (links keep their names)
    if path.is_dir():
        files = {file for file in path.rglob("*") if file.is_file()}
    elif path.is_file():
        listed = _listed_by(path, options) if re.fullmatch(_INDEXES, path.name) else set()
        files = {each for file in {path, *listed} for each in (file, *_sidecars(file))}
    else:
        raise InputError(f"{path} does not exist: check the path")
    if files == {path}:
        return client.upload(path)
    root = Path(os.path.commonpath([path.parent, *files]))
    name = re.sub(r"^\W+|[^\w .()+,=-]", "_", path.name)[:100]
    return f"{client.upload_as(f'{name}.tar', _as_tar(sorted(files), root))}/{path.relative_to(root).as_posix()}"


def _listed_by(index: Path, options: Mapping[str, Any]) -> set[Path]:
    from stillscene.workers.inputs.opener import Opener
    from stillscene.workers.opening.scenes import open_scene
    from stillscene.workers.request import Options
    from stillscene.workers.storage.location import Location

    scene = open_scene([Location.parse(index)], opener := Opener(Options.model_validate(options), []))
    return {Path(os.path.normpath(file.url)) for file in (*scene.files(), *opener.texts) if file.is_local}


def _sidecars(file: Path) -> list[Path]:
    """Gives what GDAL would read beside a file: its header, mask or geometry."""
    others = (each for each in file.parent.iterdir() if each.name.startswith(file.stem) and each.is_file())
    return [each for each in others if re.fullmatch(_SIDECARS, each.name[len(file.stem) :])]


def _as_tar(files: list[Path], root: Path) -> Iterator[bytes]:
    for path in files:
        entry = tarfile.TarInfo(path.relative_to(root).as_posix())
        entry.size = path.stat().st_size
        yield entry.tobuf()
        with path.open("rb") as file:
            yield from iter(lambda: file.read(1 << 20), b"")
        yield bytes(-entry.size % tarfile.BLOCKSIZE)
    yield bytes(2 * tarfile.BLOCKSIZE)
