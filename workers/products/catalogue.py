"""The products that are known. Adding one takes a module, and a line here."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from posixpath import basename, dirname

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import one_line
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.read_errors import unreadable
from stillscene.workers.products import beam_dimap, eopf, gamma, landsat, nisar, polsarpro, safe, sentinel_2, stac
from stillscene.workers.storage.location import Location

# Each takes a file and its first bytes, and returns None unless that is the index of its product.
_READERS = sentinel_2.read, safe.read, landsat.read, beam_dimap.read, polsarpro.read, stac.read, gamma.read
_DATASET_READERS = {"HDF5": nisar.read, "Zarr": eopf.read}
# The names of indexes. A product may have several, so in each folder only the first pattern that matches counts.
_INDEXES = (
    r"MTD_MSIL\w\w\.xml",
    r"manifest\.safe",
    *(rf".*_MTL\.{suffix}" for suffix in ("txt", "xml", "json")),
    r"DIM_.*\.xml",
    r".*\.dim",
)


def product_at(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    """Return the parts of the product whose index this is, or None if no reader knows it."""
    with _malformed(index):
        return next(filter(None, (read(index, head, opener) for read in _READERS)), None)


def product_in(dataset: Location, stored_as: str, opener: Opener) -> list[Part] | None:
    """Return the parts of a product that is one HDF5 file or Zarr store, or None if no reader knows it."""
    with _malformed(dataset):
        return _DATASET_READERS[stored_as](dataset, opener) if stored_as in _DATASET_READERS else None


@contextmanager
def _malformed(index: Location) -> Iterator[None]:
    """Raise ``UnreadableError`` for whatever error a truncated or edited index causes in a reader."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise unreadable(index, one_line(error)[:120]) from None


def indexes_among(names: Sequence[str]) -> list[str]:
    """Return one index for each product among the relative names of a folder's files."""
    by_stem: dict[str, str] = {}
    for pattern in _INDEXES:
        settled = {dirname(index) for index in by_stem.values()}
        matches = (name for name in names if re.fullmatch(pattern, basename(name), re.IGNORECASE))
        by_stem |= {name.rpartition(".")[0]: name for name in matches if dirname(name) not in settled}
    return sorted(by_stem.values())


def usual_indexes(folder: Location) -> list[str]:
    """Return the names under which to look for an index in a folder that cannot be listed."""
    return ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml", "manifest.safe", f"{folder.name}_MTL.txt", "METADATA.DIM", "config.txt"]
