"""The bands of a product that is one dataset, each of them an array in it."""

from collections.abc import Mapping
from typing import Any

from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import ListedBand, wanted_bands
from stillscene.workers.request import Options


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
