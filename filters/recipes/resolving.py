"""From a scene's bands and a user's request to a recipe with nothing left to estimate.

Python, the command line and the service all come here, which is why they give the same bits.
"""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from stillscene.filters.bands.band import Band, named, working_bands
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
from stillscene.filters.recipes import auto, series
from stillscene.filters.recipes.group import Group, Image
from stillscene.filters.recipes.grouping import (
    DESCRIPTIONS,
    apart_if_identical,
    filter_for,
    group_images,
    images_to_filter,
)
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.registry import filter_class, is_auto, make_filter


def make_recipe(
    sample: Sample, name: str, parameters: Mapping[str, Any], meaning: str | None, notes: list[str]
) -> Recipe:
    """``name`` is a filter's or ``auto``, and ``meaning`` the user's overrides. Estimates go to ``notes``."""
    implied = auto.implied_filter(parameters) if is_auto(name) else None
    chosen = None if is_auto(name) and not implied else make_filter(implied[0] if implied else name, parameters)
    sample.is_thorough = chosen is None or chosen.is_blind
    meanings = find_meanings(sample, overrides(meaning, sample.bands), chosen)
    if implied and any(each.quantity == "matrix" for each in meanings) and "looks" in parameters:
        chosen = None
    elif implied:
        notes.append(f"chose {implied[0]}, as {implied[1]}")
    images = images_to_filter(sample.bands, meanings, chosen)
    if chosen and not sample.is_thorough and sample.may_look and "phase" not in chosen.quantities and not meaning:
        with suppress(InputError):  # the run reports a damaged file, and can be retried once it is mended
            _warn_of_structure(sample, meanings, chosen, notes)
    samples = {band for image in images for band in image if len(image) == 2 or sample.bands[band].is_complex}
    bands = tuple(
        band.with_zero_as_value()
        if meaning.quantity == "matrix" and _is_off_diagonal(band)
        else band.as_complex_samples()
        if index in samples
        else band
        for index, (band, meaning) in enumerate(zip(sample.bands, meanings, strict=True))
    )

    def group_of(members: Sequence[Image], of: Filter) -> Group:
        return Group(tuple(members), of, bands, meanings)

    if chosen is None and auto.may_be_pair(images, bands, meanings):
        reason = auto.pair_reason(survey_of(group_of(images, make_filter("nl-insar", {})), sample, notes))
        notes.append(f"chose nl-insar, as {reason}")
        chosen = make_filter("nl-insar", parameters)
    by_date = sample.is_thorough or bool(meaning) or len({band.source for band in bands}) > 1
    if isinstance(chosen, OverDates):
        grouped = []
        for each in series.series_among(images, bands, meanings):
            series.check_series(each, bands, chosen.name)
            meanings = series.in_one_domain(each, bands, meanings)
            grouped += series.periods_of(each, chosen.most_dates)
    else:
        grouped = group_images(images, bands, meanings, chosen, by_date)
    if sample.is_thorough and (chosen is None or chosen.noise_model == "additive"):
        grouped = [part for members in grouped for part in apart_if_identical(members, sample.windows)]
    if chosen:
        groups = [group_of(members, chosen) for members in grouped]
    else:
        names = [filter_for(members[0], meanings) for members in grouped]
        notes += auto.joint_alternatives(images, bands, meanings)
        groups = [
            group_of(members, make_filter(name, _own_parameters(name, names, parameters)))
            for members, name in zip(grouped, names, strict=True)
        ]
    groups = [replace(group, filter=_for_its_bands(group, images)) for group in groups]
    return Recipe(bands, meanings, tuple(_resolved(groups, sample, notes, is_chosen=chosen is not None)))


def _is_off_diagonal(band: Band) -> bool:
    """Such an element may well be zero. The diagonal says which pixels are missing."""
    return band.is_complex or "_" in (element_name(band.label) or "")


def _warn_of_structure(sample: Sample, meanings: Sequence[Meaning], chosen: Filter, notes: list[str]) -> None:
    found = hidden_structure(sample, meanings)
    is_told = any(meaning.quantity == "matrix" for meaning in meanings)
    is_missed = isinstance(chosen, OnMatrices) and chosen.noise_model == "speckle" and not chosen.form and not is_told
    if found and (found[1] not in chosen.quantities or is_missed):
        subject = named(found[0], sample.bands)
        notes.append(WarningNote(f"{subject} may be {DESCRIPTIONS[found[1]]}, which {chosen.name} would ruin"))


def survey_of(group: Group, sample: Sample, notes: list[str]) -> Survey:
    """Gives the survey of what the group's filter will be handed."""
    bands, used = [group.bands[band] for band in group.leads], group.used_bands

    def read(boxes: Sequence[Box]) -> list[np.ndarray]:
        windows = (
            working_bands([planes[band] for band in used], [group.bands[band] for band in used])
            for planes in sample.stored(boxes)
        )
        return [group.inputs(Block(pixels, box, box), used).pixels for pixels, box in zip(windows, boxes, strict=True)]

    dtype = np.result_type(*(band.dtype for band in bands), *[np.complex64] * group.is_complex)
    labels = [sample.labels, *(text for band in bands for text in (band.name, band.variable) if text)]
    meanings = tuple(
        each.model_copy(update={"quantity": "complex"}) if each.quantity in PARTS and group.is_complex else each
        for each in map(group.meanings.__getitem__, group.leads)
    )
    return Survey(
        (len(bands), *sample.scene.shape),
        dtype,
        read,
        bands[0].units,
        " ".join(labels),
        notes,
        meanings,
        sample.window_side,
        names=tuple(band.label for band in bands),
    )


def _own_parameters(name: str, names: Sequence[str], parameters: Mapping[str, Any]) -> dict[str, Any]:
    """In a scene of optical and radar bands, a parameter that only one of the two filters has is for that one."""
    others = {key for other in names for key in filter_class(other).model_fields} - {*filter_class(name).model_fields}
    return {key: value for key, value in parameters.items() if key not in others}


def _for_its_bands(group: Group, images: Sequence[Image]) -> Filter:
    """A list of values may cover the group, the filtered bands, or all bands: of its layer, or of the scene."""
    layer = group.bands[group.leads[0]].layer
    filtered, everything = [image[0] for image in images], list(range(len(group.bands)))
    opaque = [band for band in everything if group.meanings[band].quantity != "alpha"]
    scopes = [
        [band for band in scope if not in_layer or group.bands[band].layer == layer]
        for in_layer in (True, False)
        for scope in (filtered, opaque, everything)
    ]
    changes = {}
    for name in group.filter.per_band_parameters:
        values = getattr(group.filter, name, None) or ()
        scope = next((each for each in scopes if len(each) == len(values) and {*group.leads} <= {*each}), None)
        if scope and len(values) > 1:
            changes[name] = tuple(values[scope.index(band)] for band in group.leads)
    return group.filter.model_copy(update=changes) if changes else group.filter


def _resolved(groups: Sequence[Group], sample: Sample, notes: list[str], is_chosen: bool) -> list[Group]:
    """A group with no valid pixel in the sample, such as a date under cloud, borrows the filter of one like it."""
    done: dict[int, Group] = {}
    models: dict[int, str] = {}
    empty = []
    for number, group in enumerate(groups):
        survey = survey_of(group, sample, notes)
        if len(groups) > 1 and sample.is_thorough and survey.is_empty:
            empty.append(number)
            continue
        if not is_chosen:
            group = _with_noise_model(group, survey, models)
        done[number] = _fitted(group, survey, sample)
    for number in empty:
        group = groups[number]
        if other := next((each for each in done.values() if _kind(each) == _kind(group)), None):
            done[number] = replace(group, filter=other.filter)
        elif group.is_complex or not done:  # with others to filter, a real band that seems empty is just copied
            done[number] = _fitted(group, survey_of(group, sample, notes), sample)
    return [done[number] for number in sorted(done)]


def _kind(group: Group) -> tuple[Any, ...]:
    return group.filter.name, len(group.images), group.is_complex, group.meanings[group.leads[0]].domain


def _with_noise_model(group: Group, survey: Survey, models: dict[int, str]) -> Group:
    """Notes the choice of ``auto``. The first date's noise model serves for the others, by way of ``models``."""
    if group.filter.name in ("sar-matrix", "nl-insar"):
        held = DESCRIPTIONS[survey.meanings[0].quantity].partition(",")[0]
        survey.notes.append(f"chose {group.filter.name}, as the scene holds {held}")
        return group
    if group.filter.noise_model == "speckle":
        survey.notes.append(f"chose sar-bayes, as the scene is {'complex' if group.is_complex else 'radar'}")
        return group
    if (source := group.bands[group.leads[0]].source) not in models:
        models[source], reason = auto.additive_model(survey)
        survey.notes.append(f"chose nl-bayes, as {reason}")
    return replace(group, filter=group.filter.model_copy(update={"noise": models[source]}))


def _is_rounded(survey: Survey) -> bool:
    """Whether the steps between neighbours in the first band are as small as float32's own at that level."""
    plane = survey.windows[0][0].real
    if not (steps := abs(np.diff(plane))[np.diff(plane) > 0]).size:
        return False
    return bool(np.median(steps) < 4 * np.spacing(np.nanmedian(abs(plane))))


def _fitted(group: Group, survey: Survey, sample: Sample) -> Group:
    resolved = group.filter.resolved(survey)
    if sample.is_thorough and survey.dtype.itemsize > 2 and survey.dtype != np.float32 and _is_rounded(survey):
        survey.warn("the values differ only beyond the seven digits that the filters keep: subtract their offset first")
    if resolved.wants_sample and sample.may_look:
        before, resolved = resolved, resolved.fit_to_sample(survey.read(sample.glance))
        for name in "floor", "correlation":
            if getattr(before, name, ()) is None and np.any(learnt := getattr(resolved, name)):
                survey.note_estimate(name, tuple(np.ravel(learnt)))
    return replace(group, filter=resolved, confidence=survey.confidence)
