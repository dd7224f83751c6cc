"""From a scene's bands and a user's request to a recipe with nothing left to estimate.

Python, the command line and the service all come here, which is why they give the same bits.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band, named, working_bands
from stillscene.filters.bands.evidence import Finding
from stillscene.filters.bands.identification import find_meanings, hidden_structure
from stillscene.filters.bands.overrides import overrides
from stillscene.filters.bands.sample import Sample
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.joint import OnMatrices, OverDates
from stillscene.filters.core.matrix_form import element_name
from stillscene.filters.core.meaning import PARTS, Meaning
from stillscene.filters.core.messages import WarningNote
from stillscene.filters.core.survey import Survey
from stillscene.filters.recipes import auto, grouping, series
from stillscene.filters.recipes.group import Group, Image, is_complex_image
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.registry import filter_class, is_auto, make_filter


def make_recipe(
    sample: Sample, name: str, parameters: Mapping[str, Any], meaning: str | None, notes: list[str]
) -> Recipe:
    """Identify and group a scene's bands, and return the recipe with each group's filter resolved.

    ``name`` is a filter's or ``auto``, and ``meaning`` is the text of the user's overrides. What was chosen or
    estimated is appended to ``notes``. Raises ``InputError`` if the scene does not suit the request.
    """
    chosen, findings = _identified(sample, name, parameters, meaning, notes)
    images = grouping.images_to_filter(sample.bands, findings, chosen)
    if chosen and not meaning:
        _warn_of_structure(sample, findings, chosen, notes)
    bands = _with_valid_zeros(sample.bands, findings, images)
    if chosen is None and auto.may_be_pair(images, bands, findings):
        pair = Group(tuple(images), make_filter("nl-insar", {}), bands, findings)
        notes.append(f"chose nl-insar, as {auto.pair_reason(survey_of(pair, sample, notes))}")
        chosen = make_filter("nl-insar", parameters)
    grouped, meanings = _grouped(images, findings, chosen, sample, has_overrides=bool(meaning))
    if chosen is None:
        notes += auto.joint_alternatives(images, bands, meanings)
    filters = [chosen] * len(grouped) if chosen else _automatic_filters(grouped, meanings, parameters)
    groups = [Group(members, each, bands, meanings) for members, each in zip(grouped, filters, strict=True)]
    groups = [replace(group, filter=_for_its_bands(group, images)) for group in groups]
    groups = [_without_floor(group) if sample.floorless >= {*group.leads} else group for group in groups]
    return Recipe(bands, meanings, tuple(_resolved(groups, sample, notes, is_chosen=chosen is not None)))


def _identified(
    sample: Sample, name: str, parameters: Mapping[str, Any], meaning: str | None, notes: list[str]
) -> tuple[Filter | None, tuple[Finding, ...]]:
    """Return the filter that the user named or implied, or None if ``auto`` is to choose, and what each band holds."""
    implied = auto.implied_filter(parameters) if is_auto(name) else None
    chosen = None if is_auto(name) and not implied else make_filter(implied[0] if implied else name, parameters)
    sample.is_thorough = chosen is None or chosen.is_blind
    findings = find_meanings(sample, overrides(meaning, sample.bands), chosen)
    if implied and "looks" in parameters and any(each.quantity in ("matrix", "interferogram") for each in findings):
        return None, findings  # sar-matrix and nl-insar have looks too
    if implied:
        notes.append(f"chose {implied[0]}, as {implied[1]}")
    return chosen, findings


def _warn_of_structure(sample: Sample, meanings: Sequence[Meaning], chosen: Filter, notes: list[str]) -> None:
    """Warn of a phase or a matrix that the filter would ruin, if the pixels had no say in the meanings."""
    if sample.is_thorough or not sample.may_look or "phase" in chosen.quantities:
        return
    is_told = any(meaning.quantity == "matrix" for meaning in meanings)
    is_missed = isinstance(chosen, OnMatrices) and chosen.noise_model == "speckle" and not chosen.form and not is_told
    with suppress(InputError):  # the run reports a damaged file, and can be retried once it is mended
        found = hidden_structure(sample, meanings)
        if found and (found[1] not in chosen.quantities or is_missed):
            subject, description = named(found[0], sample.bands), grouping.DESCRIPTIONS[found[1]]
            notes.append(WarningNote(f"{subject} may be {description}, which {chosen.name} would ruin"))


def _with_valid_zeros(bands: Sequence[Band], meanings: Sequence[Meaning], images: Sequence[Image]) -> tuple[Band, ...]:
    """Return the bands with zero as a value in complex samples, and off a matrix's diagonal, whatever their nodata.

    A matrix's diagonal still says which of its pixels are missing.
    """
    samples = {band for image in images if is_complex_image(image, bands) for band in image}

    def revised(index: int, band: Band) -> Band:
        if meanings[index].quantity == "matrix" and (band.is_complex or "_" in (element_name(band.label) or "")):
            return band.with_zero_as_value()
        return band.as_complex_samples() if index in samples else band

    return tuple(revised(index, band) for index, band in enumerate(bands))


def _grouped(
    images: Sequence[Image], findings: Sequence[Finding], chosen: Filter | None, sample: Sample, has_overrides: bool
) -> tuple[list[tuple[Image, ...]], tuple[Meaning, ...]]:
    """Return the images of each group, and the final meanings, in which the dates of a series share one domain."""
    if isinstance(chosen, OverDates):
        grouped = []
        for dates in series.series_among(images, sample.bands, findings):
            series.check_series(dates, sample.bands, chosen.name)
            findings = series.in_one_domain(dates, sample.bands, findings)
            grouped += series.periods_of(dates, chosen.most_dates)
    else:
        by_date = sample.is_thorough or has_overrides or len({band.source for band in sample.bands}) > 1
        grouped = grouping.group_images(images, sample.bands, findings, chosen, by_date)
    if sample.is_thorough and (chosen is None or chosen.noise_model == "additive"):
        grouped = [part for members in grouped for part in grouping.apart_if_identical(members, sample.windows)]
    return grouped, tuple(Meaning(**each.model_dump(exclude={"evidence"})) for each in findings)


def _automatic_filters(
    grouped: Sequence[Sequence[Image]], meanings: Sequence[Meaning], parameters: Mapping[str, Any]
) -> list[Filter]:
    """Return the filter that ``auto`` takes for each group. A parameter that only some of them have goes to those."""
    names = [grouping.filter_for(members[0], meanings) for members in grouped]
    fields = {name: set(filter_class(name).model_fields) for name in names}
    unknown = set(parameters).difference(*fields.values())
    own = {name: {key: value for key, value in parameters.items() if key in fields[name] | unknown} for name in fields}
    return [make_filter(name, own[name]) for name in names]


def survey_of(group: Group, sample: Sample, notes: list[str]) -> Survey:
    """Return the survey of what the group's filter will be handed."""
    bands, used = [group.bands[band] for band in group.leads], group.used_bands

    def read(boxes: Sequence[Box]) -> list[np.ndarray]:
        held = [group.bands[band] for band in used]
        windows = (working_bands([planes[band] for band in used], held) for planes in sample.stored(boxes))
        return [group.inputs(Block(pixels, box, box), used).pixels for pixels, box in zip(windows, boxes, strict=True)]

    dtype = np.result_type(*(band.dtype for band in bands), *[np.complex64] * group.is_complex)
    labels = " ".join([sample.labels, *(text for band in bands for text in (band.name, band.variable) if text)])
    meanings = tuple(
        each.model_copy(update={"quantity": "complex"}) if each.quantity in PARTS and group.is_complex else each
        for each in map(group.meanings.__getitem__, group.leads)
    )
    shape = len(bands), *sample.scene.shape
    names = tuple(band.label for band in bands)
    return Survey(shape, dtype, read, bands[0].units, labels, notes, meanings, sample.window_side, names=names)


def _for_its_bands(group: Group, images: Sequence[Image]) -> Filter:
    """Return the group's filter, with each per-band list of values cut down to the group's own bands."""
    changes = {}
    for name in group.filter.per_band_parameters:
        values = getattr(group.filter, name, None) or ()
        scope = next((each for each in _scopes(group, images) if len(each) == len(values)), None)
        if scope and len(values) > 1:
            changes[name] = tuple(values[scope.index(band)] for band in group.leads)
    return group.filter.model_copy(update=changes) if changes else group.filter


def _without_floor(group: Group) -> Group:
    """Return the group with a floor of zero, if its filter would otherwise estimate one."""
    chosen = group.filter
    has_floor = chosen.noise_model == "speckle" and "floor" in chosen.per_band_parameters
    if not has_floor or getattr(chosen, "floor", ()) is not None:
        return group
    return replace(group, filter=chosen.model_copy(update={"floor": (0.0,) * len(group.leads)}))


def _scopes(group: Group, images: Sequence[Image]) -> list[list[int]]:
    """Return the sets of bands that a user's list of values may be for, the likeliest first. Each covers the group.

    They are the filtered bands, all but alpha, and all: first of the group's layer, and then of the scene.
    """
    layer = group.bands[group.leads[0]].layer
    everything = list(range(len(group.bands)))
    opaque = [band for band in everything if group.meanings[band].quantity != "alpha"]
    of_scene = [[image[0] for image in images], opaque, everything]
    of_layer = [[band for band in scope if group.bands[band].layer == layer] for scope in of_scene]
    return [scope for scope in of_layer + of_scene if {*group.leads} <= {*scope}]


def _resolved(groups: Sequence[Group], sample: Sample, notes: list[str], is_chosen: bool) -> list[Group]:
    """Return the groups with their filters resolved.

    A group with no valid pixel in the sample, such as a date under cloud, borrows the filter of one like it.
    """
    done: dict[int, Group] = {}
    models: dict[int, str] = {}
    empty = []
    for number, group in enumerate(groups):
        survey = survey_of(group, sample, notes)
        if len(groups) > 1 and sample.is_thorough and survey.is_empty:
            empty.append(number)
        else:
            done[number] = _fitted(group if is_chosen else _with_noise_model(group, survey, models), survey, sample)
    for number in empty:
        group = groups[number]
        if other := next((each for each in done.values() if _kind(each) == _kind(group)), None):
            done[number] = replace(group, filter=other.filter)
        elif group.is_complex or not done:  # with others to filter, a real band that seems empty is just copied
            done[number] = _fitted(group, survey_of(group, sample, notes), sample)
    return [done[number] for number in sorted(done)]


def _kind(group: Group) -> tuple[Any, ...]:
    """Return a key that is equal for groups that can share a resolved filter."""
    return group.filter.name, len(group.images), group.is_complex, group.meanings[group.leads[0]].domain


def _with_noise_model(group: Group, survey: Survey, models: dict[int, str]) -> Group:
    """Note why ``auto`` chose the group's filter, and return the group with the noise model set if it is ``nl-bayes``.

    ``models`` keeps the model of each source, so that the first date's serves for the others.
    """
    if group.filter.name in ("sar-matrix", "nl-insar"):
        held = grouping.DESCRIPTIONS[survey.meanings[0].quantity].partition(",")[0]
        survey.notes.append(f"chose {group.filter.name}, as the scene holds {held}")
        return group
    if group.filter.noise_model == "speckle":
        survey.notes.append(f"chose sar-bayes, as the scene is {'complex' if group.is_complex else 'radar'}")
        return group
    source = group.bands[group.leads[0]].source
    if source not in models:
        models[source], reason = auto.additive_model(survey)
        survey.notes.append(f"chose nl-bayes, as {reason}")
    return replace(group, filter=group.filter.model_copy(update={"noise": models[source]}))


def _is_rounded(survey: Survey) -> bool:
    """Tell whether the steps between neighbours in the first band are as small as float32's own at that level."""
    plane = survey.windows[0][0].real
    rises = np.diff(plane)[np.diff(plane) > 0]
    return bool(rises.size and np.median(rises) < 4 * np.spacing(np.nanmedian(abs(plane))))


def _fitted(group: Group, survey: Survey, sample: Sample) -> Group:
    """Return the group with its filter resolved, and fitted to the sample if that may be read now."""
    resolved = group.filter.resolved(survey)
    if sample.is_thorough and survey.dtype.itemsize > 2 and survey.dtype != np.float32 and _is_rounded(survey):
        survey.warn("the values differ only beyond the seven digits that the filters keep: subtract their offset first")
    if resolved.wants_sample and sample.may_look:
        before, resolved = resolved, resolved.fit_to_sample(survey.read(sample.glance))
        for name in "floor", "correlation":
            if getattr(before, name, ()) is None and np.any(getattr(resolved, name)):
                survey.note_estimate(name, tuple(np.ravel(getattr(resolved, name))))
    return replace(group, filter=resolved, confidence=survey.confidence)
