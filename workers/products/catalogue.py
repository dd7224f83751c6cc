"""The products that are known. Adding one takes a module, and a line here."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import UnreadableError, one_line
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products import beam_dimap, eopf, gamma, landsat, nisar, polsarpro, safe, sentinel_2, stac
from stillscene.workers.storage.location import Location

# Each is given a file and its first bytes, and gives nothing if that is not its index.
_READERS: tuple[Callable[[Location, bytes, Opener], list[Part] | None], ...] = (
    sentinel_2.read,
    safe.read,
    landsat.read,
    beam_dimap.read,
    polsarpro.read,
    stac.read,
    gamma.read,
)
# A product may have several indexes. In one folder the first of these counts.
_INDEXES = (
    r"MTD_MSIL\w\w\.xml",
    r"manifest\.safe",
    *(rf".*_MTL\.{suffix}" for suffix in ("txt", "xml", "json")),
    r"DIM_.*\.xml",
    r".*\.dim",
)


def product_at(index: Location, head: bytes, opener: Opener) -> list[Part] | None:
    with _malformed(index):
        return next(filter(None, (read(index, head, opener) for read in _READERS)), None)


def product_in(dataset: Location, kind: str, opener: Opener) -> list[Part] | None:
    """Reads the products that are one HDF5 file or Zarr store."""
    with _malformed(dataset):
        return nisar.read(dataset, kind, opener) or eopf.read(dataset, kind, opener)


@contextmanager
def _malformed(index: Location) -> Iterator[None]:
    """An index that is cut short or edited can fail a reader anywhere."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RecursionError) as error:
        raise UnreadableError(
            f"cannot read {index} ({one_line(error)[:120]}): it may be truncated or corrupt; fetch it again"
        ) from None


def indexes_among(names: Sequence[str]) -> list[str]:
    """Gives one index for each product among a folder's files."""
    found: dict[str, tuple[str, str]] = {}
    for pattern in _INDEXES:
        for name in (name for name in names if re.fullmatch(pattern, name.rpartition("/")[2], re.IGNORECASE)):
            folder, stem = name.rpartition("/")[0], name.rpartition(".")[0]
            is_first = all(other == pattern for other, each in found.values() if each.rpartition("/")[0] == folder)
            if is_first:
                found[stem] = pattern, name
    return sorted(name for _, name in found.values())


def usual_indexes(folder: Location) -> list[str]:
    return ["MTD_MSIL2A.xml", "MTD_MSIL1C.xml", "manifest.safe", f"{folder.name}_MTL.txt", "METADATA.DIM", "config.txt"]
