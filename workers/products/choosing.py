"""Which of the bands that a product lists are wanted, whether their files are there, and opening them."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import ANCILLARY
from stillscene.filters.core.messages import WarningNote, option
from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.selection import choose_variable, chosen_bands
from stillscene.workers.request import Options
from stillscene.workers.storage.location import Location


class ListedBand(NamedTuple):
    """A band as its product's index lists it, before its file is opened."""

    name: str
    file: Location
    grid: str = ""  # a swath or a resolution, as the option ``variable`` names it
    facts: Mapping[str, Any] = {}  # fields of its ``Band``
    is_extra: bool = False  # a layer that is taken only by name

    @property
    def is_image(self) -> bool:
        return self.facts.get("quantity") not in ANCILLARY


def wanted_bands(bands: Sequence[ListedBand], index: Location, opener: Opener) -> list[ListedBand]:
    """Return the listed bands that the options ask for, which all lie on one grid and have their files.

    The option ``variable`` names a grid or some bands, and ``bands`` chooses among those. Both ignore case.
    """
    if not bands:
        raise InputError(f"{index} lists no image: give a product's own index")
    spellings = {band.name.casefold(): band.name for band in bands}

    def as_listed(words: str | None) -> str | None:
        return words and ",".join(spellings.get(word.casefold(), word) for word in listed(words))

    opener = opener.with_options(variable=as_listed(opener.options.variable), bands=as_listed(opener.options.bands))
    return _present(_asked_for(_on_one_grid(bands, index, opener), opener), index, opener)


def _asked_for(offered: list[ListedBand], opener: Opener) -> list[ListedBand]:
    """Return the bands that the options name, or else all but the extra layers, which are noted."""
    options = opener.options
    if picked := chosen_bands(options.bands, [band.name for band in offered]):
        return [offered[number] for number in picked]
    if options.variable and options.variable.casefold() != offered[0].grid.casefold():  # so it named these bands
        return offered
    if extras := [band.name for band in offered if band.is_extra]:
        opener.notes.append(f"left out the layers {', '.join(extras)}, which {option('bands')} can name")
    return [band for band in offered if not band.is_extra]


def _present(wanted: list[ListedBand], index: Location, opener: Opener) -> list[ListedBand]:
    """Return the bands whose files exist. Raise ``InputError`` for an absent image or named band; warn of others."""
    absent = [band for band in wanted if _is_absent(band, index, opener)]
    present = [band for band in wanted if band not in absent]
    if not absent:
        return present
    files = _file_names(absent)
    if not opener.options.bands and not any(band.is_image for band in absent):
        opener.notes.append(WarningNote(f"the product lacks {files}, so the result does too"))
        return present
    if index.is_signed:
        raise InputError(f"the link to {index} gives no access to {files}: sign a zip or a tar of the product")
    message = f"{index} lacks {files}: fetch the whole product"
    if any(band.is_image for band in present):
        message += f", or give {option('bands', ','.join(band.name for band in present))}"
    raise InputError(message)


def _on_one_grid(bands: Sequence[ListedBand], index: Location, opener: Opener) -> list[ListedBand]:
    """Return the bands that ``variable`` names, by their grid or their names, or else those of the only grid that fits.

    A grid fits if it has all the bands that the options name. Raise ``InputError`` if that leaves a choice.
    """
    asked = opener.options.variable
    if asked and (on_grid := [band for band in bands if band.grid.casefold() == asked.casefold()]):
        return on_grid
    grids: dict[str, list[ListedBand]] = {}
    for band in bands:
        grids.setdefault(band.grid, []).append(band)
    names = listed(asked or opener.options.bands or ())
    fitting = [own for own in grids.values() if {band.name for band in own} >= set(names)]
    if len(fitting) == 1:
        return [band for name in names for band in fitting[0] if band.name == name] if asked else fitting[0]
    if len(grids) == 1 and not asked:
        return list(bands)
    raise _no_single_grid(bands, list(grids), index, opener)


def _no_single_grid(bands: Sequence[ListedBand], grids: list[str], index: Location, opener: Opener) -> InputError:
    asked = opener.options.variable
    problem = f"has no single grid '{asked}'" if asked else "holds scenes on several grids"
    choices = grids if len(grids) > 1 else [band.name for band in bands]
    absent = [band for band in bands if band.is_image and _is_absent(band, index, opener)]
    return choose_variable(f"{index} {problem}", choices[:40], f"; it lacks {_file_names(absent)}" if absent else "")


def _is_absent(band: ListedBand, index: Location, opener: Opener) -> bool:
    return band.file != index and not opener.has(band.file)  # a dataset is its own index


def _file_names(bands: Sequence[ListedBand]) -> str:
    shown = ", ".join(band.file.name for band in bands[:12])
    return f"{shown} and {len(bands) - 12} more files" if len(bands) > 12 else shown


def open_rasters(bands: Sequence[ListedBand], opener: Opener, product: str, tags: Mapping[str, Any]) -> list[Part]:
    """Open each band's file with GDAL. ``product`` names the format, and ``tags`` are added to the files' own."""
    parts = []
    for band in bands:
        part = opener.raster(band.file).declared(**{"name": band.name, "colour": "undefined", **band.facts})
        parts.append(part.described(stored_as=product, tags=part.description.tags | without_blanks(tags)))
    return parts


def open_arrays(
    bands: Mapping[str, ListedBand], arrays: Mapping[str, Any], stored_as: str, opener: Opener
) -> dict[str, Part]:
    """Open the chosen ``bands`` of a dataset. They, its ``arrays`` and the result are all keyed by the arrays' paths.

    The result is empty if there are no bands, or if the option ``variable`` names other arrays than those.
    """
    parts = {}
    for path in _chosen_paths(bands, arrays, opener) if bands else ():
        band = bands[path]
        (part,) = opener.arrays(band.file, stored_as, Options(variable=path))
        parts[path] = part.declared(name=band.name, variable=band.name, **band.facts)
    return parts


def _chosen_paths(bands: Mapping[str, ListedBand], arrays: Mapping[str, Any], opener: Opener) -> list[str]:
    asked = listed(opener.options.variable or ())
    known = {word.casefold() for band in bands.values() for word in (band.name, band.grid)}
    if all(word.casefold() in known for word in asked):
        wanted = wanted_bands(list(bands.values()), next(iter(bands.values())).file, opener)
        return [path for each in wanted for path, band in bands.items() if band is each]
    paths = [path for word in asked for path in arrays if word in (path, path.rpartition("/")[2])]
    return paths if len(paths) == len(asked) and {*paths} <= {*bands} and not opener.options.bands else []


def without_blanks(tags: Mapping[str, Any]) -> dict[str, Any]:
    """Return the tags that have a value."""
    return {key: value for key, value in tags.items() if value}
