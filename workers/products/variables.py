"""The bands of a product that is one dataset, each of them an array in it."""

from collections.abc import Mapping
from typing import Any

from stillscene.filters.core.parameters import listed
from stillscene.workers.inputs.opener import Opener, Part
from stillscene.workers.products.choosing import Listed, chosen
from stillscene.workers.request import Options


def chosen_arrays(bands: Mapping[str, Listed], arrays: Mapping[str, Any], kind: str, opener: Opener) -> dict[str, Part]:
    """``bands`` and the result go by the arrays' paths. It is empty if ``--variable`` names other arrays than those."""
    selection = opener.selection
    asked = [str(word) for word in listed(selection.variable or ())]
    known = {word.casefold() for band in bands.values() for word in (band.name, band.grid)}
    if not bands:
        return {}
    if all(word.casefold() in known for word in asked):
        wanted = chosen(list(bands.values()), next(iter(bands.values())).file, opener)
        paths = [path for each in wanted for path, band in bands.items() if band is each]
    else:
        paths = [path for word in asked for path in arrays if word in (path, path.rpartition("/")[2])]
        if len(paths) != len(asked) or not {*paths} <= {*bands} or selection.bands:
            return {}
    return {
        path: part.declared(name=band.name, variable=band.name, **band.facts)
        for path in paths
        for band in [bands[path]]
        for part in opener.arrays(band.file, kind, Options(variable=path))
    }
