"""Checks on the output's location, and the hidden work folder beside it that holds the chunks until publishing."""

import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.workers.errors import copy_of
from stillscene.workers.execution.checkpoints import Checkpoints
from stillscene.workers.outputs.noise_map import noise_map_of
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import RESUMABLE

_LONGEST_NAME = 200  # the work folder's name adds to it, and must stay within a file system's 255


def check_output(output: Location, scenes: Sequence[Location], overwrite: bool) -> None:
    """Raise ``InputError`` before any work is done if the result could not be published at ``output``."""
    if not output.is_writable:
        raise InputError(f"{output} cannot be written to: give a local path or an s3:// URL")
    if len(output.name.encode()) > _LONGEST_NAME:
        raise InputError(f"the output's name is over {_LONGEST_NAME} bytes long: choose a shorter one")
    if re.search(r"\.(?i:tiff?|zarr)\.noise\.tif$", output.name):
        raise InputError(
            f"{output} is named as another result's noise map, which would replace it: choose another name"
        )
    replaced = output, noise_map_of(output)
    if any(output.is_under(scene) or any(map(scene.is_under, replaced)) for scene in scenes):
        raise InputError(f"writing {output} would destroy the input: choose another name")
    if output.parent.is_missing_directory():
        raise InputError(f"the folder {output.parent} does not exist: create it, or choose another")
    if output.exists() and not overwrite:
        raise OutputExistsError(output)
    if _is_foreign_folder(output):
        cure = "choose another name"
        raise InputError(f"{output} is a folder of other files, which {option('overwrite')} does not delete: {cure}")


def _is_foreign_folder(output: Location) -> bool:
    """Tell whether ``output`` is a folder that holds files, but no Zarr store."""
    is_folder = output.size() is None and any(output.files())
    return is_folder and not any((output / name).exists() for name in (".zgroup", ".zarray", "zarr.json", "scene"))


def work_root(output: Location) -> Location:
    """Return the hidden folder beside ``output`` that holds one work folder for each plan."""
    return output.parent / f".{output.name}.partial"


@contextmanager
def work_beside(output: Location, plan: Plan) -> Iterator[Location]:
    """Provide the work folder for ``plan`` next to ``output``, locked against other runs if it is local.

    The folder survives an interruption or an outage, so that the same plan can resume. Any other ending removes it.
    """
    root = work_root(output)
    work = root / plan.digest
    with ExitStack() as held:
        if _lock(root, output, held):  # no other run is using the other plans' folders
            for stale in set(root.folders()) - {plan.digest}:
                (root / stale).delete()
        try:
            yield work
        except RESUMABLE as error:
            raise copy_of(error, f"{error}; the same command takes up what was done") from None
        except Exception:
            with suppress(OSError):
                _remove(root, work)
            raise
        _remove(root, work)


def _lock(root: Location, output: Location, held: ExitStack) -> bool:
    """Lock the work folders until ``held`` closes, and tell whether their storage has locks."""
    try:
        return held.enter_context(root.locked())
    except TimeoutError:
        raise InputError(f"another run is writing {output}: wait for it, or choose another name") from None
    except OSError as error:
        raise InputError(f"cannot write in {output.parent} ({error.strerror}): choose another folder") from None


def _remove(root: Location, work: Location) -> None:
    Checkpoints(work).folder.delete()  # first, so that nothing counts as done whose data is gone
    root.delete()
