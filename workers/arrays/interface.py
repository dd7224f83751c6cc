"""``stillscene.denoise`` and ``stillscene.estimate_noise``."""

import logging
from typing import Any

import numpy as np

from stillscene.filters.bands.identification import find_meanings
from stillscene.filters.bands.overrides import overrides
from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.joint import OverDates
from stillscene.filters.core.meaning import DOMAINS
from stillscene.filters.core.messages import WarningNote
from stillscene.filters.recipes.group import Group
from stillscene.filters.recipes.noise_estimate import MODELS, estimate
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.recipes.resolving import survey_of
from stillscene.filters.registry import filter_class, is_auto, make_filter
from stillscene.workers.arrays.running import ArrayRequest, filter_stack
from stillscene.workers.arrays.spelling import as_keywords, keywords_in_errors
from stillscene.workers.arrays.stack import Stack, is_xarray
from stillscene.workers.options import checked, offered
from stillscene.workers.request import Options

_KEYWORDS = [name for name, how in offered(Options).items() if how.for_arrays]


@keywords_in_errors()
def denoise(image: Any, filter: str = "auto", **parameters: Any) -> Any:
    """Denoise an array or a Dataset with the named filter, or with one chosen for its bands.

    ``image`` is (y, x), or has a third axis of bands, which is found wherever it lies. A DataArray may have further
    dimensions, such as time, along which each image is filtered alone. The variables of a Dataset that share a grid
    are bands. The result is of the same kind, with its coordinates and attributes, and a lazy one stays lazy. It is
    float32, unless that would round a band that is copied, such as flags. NaN is missing, and stays so.

    ``parameters`` are the filter's, and two more. ``meaning`` overrules what bands are taken for, as in ``"4=flags"``
    or ``{"VV": "db"}``. ``band_axis`` is the number or name of the axis that holds the bands.

    Noise parameters that are left out are estimated at once, from a bounded sample. What was found is logged at the
    INFO level, and doubts as warnings. Raises ``InputError`` for what cannot be used.
    """
    own = {} if is_auto(filter) else filter_class(filter).model_fields  # a plug-in's parameter keeps its name
    given = {name: parameters.pop(name) for name in _KEYWORDS if name in parameters and name not in own}
    request = ArrayRequest(filter, parameters, checked(Options, given).meaning)
    band_axis = given.get("band_axis")
    if is_xarray(image):
        from stillscene.workers.arrays import labels

        return labels.denoise_labelled(image, band_axis, lambda stack: _filtered(stack, request))
    takes_dates = not is_auto(filter) and issubclass(filter_class(filter), OverDates)
    if band_axis is None and takes_dates and np.ndim(image) == 3:
        dates, rows, columns = np.shape(image)
        band_axis = None if columns < min(dates, rows) else 0
    stack, axis = Stack.of_array(image, band_axis)
    recipe, planes = _filtered(stack, request)
    result = stack.with_exact_copies(recipe, planes, range(len(recipe.outputs)))
    result = result[0] if axis is None and len(result) == 1 else np.moveaxis(result, 0, axis or 0)
    return np.ma.masked_invalid(result) if np.ma.isMaskedArray(image) else result


def _filtered(stack: Stack, request: ArrayRequest) -> tuple[Recipe, Any]:
    """Return what ``filter_stack`` does, and log the recipe's explanation and notes."""
    notes: list[str] = []
    recipe, planes = filter_stack(stack, request, notes)
    for line in (*recipe.explanation(), *dict.fromkeys(notes)):
        level = logging.WARNING if isinstance(line, WarningNote) else logging.INFO
        logging.getLogger("stillscene").log(level, as_keywords(line))
    return recipe, planes


@keywords_in_errors()
def estimate_noise(
    image: Any, model: str = "gaussian", *, domain: Any = None, band_axis: int | str | None = None, meaning: Any = None
) -> Any:
    """Measure the noise of an array from a bounded sample of it.

    ``"gaussian"`` gives ``.sigma``; ``"poisson-gaussian"`` gives ``.a`` and ``.b``, for variance = a + b·signal;
    ``"speckle"`` gives ``.looks``, and takes the ``domain`` that speckle filters do. Each is a float for one band, and
    a tuple for several. All give ``.correlation``, between neighbouring pixels: down, then across.

    ``band_axis`` and ``meaning`` are as in ``denoise``, but every band is measured. Raises ``InputError`` for what
    cannot be used.
    """
    if model not in MODELS:
        raise InputError(f"unknown noise model '{model}': {suggestion(str(model), MODELS)}", option="model")
    if domain not in (None, *DOMAINS):
        raise InputError(f"unknown domain '{domain}': {suggestion(str(domain), DOMAINS)}", option="domain")
    if is_xarray(image):
        from stillscene.workers.arrays import labels

        stack = labels.stack_of(image, band_axis)
    else:
        stack, _ = Stack.of_array(image, band_axis)
    like = make_filter("sar-bayes", {"domain": domain}) if model == "speckle" else make_filter("nl-bayes", {})
    sample = stack.sample()
    sample.is_thorough = model == "speckle"
    meanings = find_meanings(sample, overrides(checked(Options, {"meaning": meaning}).meaning, stack.bands), like)
    everything = Group(tuple((band,) for band in range(len(stack.bands))), like, stack.bands, meanings)
    return estimate(survey_of(everything, sample, []), model)
