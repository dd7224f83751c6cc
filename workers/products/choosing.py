"""Which of the bands that a product lists are wanted, and whether their files are there."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import ANCILLARY
from stillscene.filters.core.messages import WarningNote
from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.inputs.selection import chosen_bands
from stillscene.workers.storage.location import Location


class Listed(NamedTuple):
    """A band as its product's index has it."""

    name: str
    file: Location
    grid: str = ""  # a swath or a resolution, as --variable names it
    facts: Mapping[str, Any] = {}  # fields of its ``Band``
    is_extra: bool = False  # a layer that is taken only by name

    @property
    def is_image(self) -> bool:
        return self.facts.get("quantity") not in ANCILLARY


def chosen(bands: Sequence[Listed], index: Location, opener: Opener) -> list[Listed]:
    """``--variable`` names a grid, or bands; ``--bands`` chooses among those. An absent image is refused."""
    if not bands:
        raise InputError(f"{index} lists no image: give a product's own index")
    spellings = {band.name.casefold(): band.name for band in bands}
    respelt = {
        field: ",".join(spellings.get(word.casefold(), word) for word in listed(words))
        for field in ("variable", "bands")
        if (words := getattr(opener.selection, field))
    }
    opener = opener.choosing(selection := opener.selection.model_copy(update=respelt))
    offered = _on_one_grid(bands, index, opener)
    if picked := chosen_bands(selection.bands, [band.name for band in offered]):
        wanted = [offered[number] for number in picked]
    elif selection.variable and selection.variable.casefold() != offered[0].grid.casefold():
        wanted = offered
    else:
        wanted = [band for band in offered if not band.is_extra]
        if extras := [band.name for band in offered if band.is_extra]:
            opener.notes.append(f"left out the layers {', '.join(extras)}, which --bands can name")
    absent = [band for band in wanted if _is_absent(band, index, opener)]
    present = [band for band in wanted if band not in absent]
    if any(picked or band.is_image for band in absent):
        has_images = any(band.is_image for band in present)
        others = f", or give --bands {','.join(band.name for band in present)}" * has_images
        if index.is_signed:
            raise InputError(
                f"the link to {index} gives no access to {_files(absent)}: sign a zip or a tar of the product"
            )
        raise InputError(f"{index} lacks {_files(absent)}: fetch the whole product{others}")
    if absent:
        opener.notes.append(WarningNote(f"the product lacks {_files(absent)}, so the result does too"))
    return present


def _on_one_grid(bands: Sequence[Listed], index: Location, opener: Opener) -> list[Listed]:
    grids, asked = list(dict.fromkeys(band.grid for band in bands)), opener.selection.variable
    if on_grid := [band for band in bands if band.grid.casefold() == (asked or "").casefold() and asked]:
        return on_grid
    names = [str(name) for name in listed(asked or opener.selection.bands or ())]
    fitting = [grid for grid in grids if {band.name for band in bands if band.grid == grid} >= set(names)]
    if asked and len(fitting) == 1:
        return [band for name in names for band in bands if (band.grid, band.name) == (fitting[0], name)]
    if not asked and (len(fitting) == 1 or len(grids) == 1):
        return [band for band in bands if band.grid == (fitting or grids)[0]]
    problem = f"has no single grid '{asked}'" if asked else "holds scenes on several grids"
    choices = grids if len(grids) > 1 else [band.name for band in bands]
    absent = [band for band in bands if band.is_image and _is_absent(band, index, opener)]
    lack = f"; it lacks {_files(absent)}" if absent else ""
    raise InputError(f"{index} {problem}: choose with --variable from {', '.join(choices[:40])}{lack}")


def _is_absent(band: Listed, index: Location, opener: Opener) -> bool:
    return band.file != index and not opener.has(band.file)  # a dataset is its own index


def _files(bands: Sequence[Listed]) -> str:
    names = [band.file.name for band in bands]
    return ", ".join(names[:12]) + f" and {len(names) - 12} more files" * (len(names) > 12)


def rasters(bands: Sequence[Listed], opener: Opener, product: str, tags: Mapping[str, Any]) -> list[Part]:
    """Opens the files of the chosen bands. ``product`` names their format, and ``tags`` describe the scene."""
    parts = [
        opener.raster(band.file).declared(**{"name": band.name, "colour": "undefined", **band.facts}) for band in bands
    ]
    return [part.described(stored_as=product, tags=part.description.tags | without_blanks(tags)) for part in parts]


def without_blanks(tags: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in tags.items() if value}
