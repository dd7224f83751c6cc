"""``auto``: the filter for each group of bands, from their meanings and their noise."""

from collections.abc import Mapping, Sequence
from typing import Any

from stillscene.filters.bands.appearance import coherence
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import BACKSCATTER, PARTS, Meaning
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import noise_grows
from stillscene.filters.recipes.group import Image

_BY_PARAMETER = {
    "a": "nl-bayes",
    "b": "nl-bayes",
    "balance": "nl-insar",
    "domain": "sar-bayes",
    "looks": "sar-bayes",
    "noise": "nl-bayes",
    "sigma": "nl-bayes",
}


def implied_filter(parameters: Mapping[str, Any]) -> tuple[str, str] | None:
    """Gives the filter that a noise parameter belongs to, and the reason for choosing it."""
    return next(((name, f"{key} was given") for key, name in _BY_PARAMETER.items() if key in parameters), None)


def may_be_pair(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> bool:
    """Whether the scene is two complex images of one polarisation. The dates of a cube are never mixed unasked."""
    return (
        len(images) == 2
        and all(len(image) == 2 or bands[image[0]].is_complex for image in images)
        and all(bands[image[0]].layer is None and meanings[image[0]].action != "alone" for image in images)
        and all(meanings[image[0]].quantity not in ("matrix", "interferogram") for image in images)
        and not bands[images[0][0]].is_polarisation
        and len({meanings[image[0]].polarisation for image in images} - {None}) < 2
    )


def pair_reason(survey: Survey) -> str:
    """Says why two complex images are an interferometric pair, or asks if their coherence does not show it."""
    if (found := coherence(survey.windows)) > 0.4:
        return f"the two complex images have a coherence of {found:.2f}"
    raise InputError(
        f"the two complex images have a coherence of only {found:.2f}: give --filter nl-insar if they are an "
        "interferometric pair, or --filter sar-bayes if they are two polarisations"
    )


def joint_alternatives(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[str]:
    """Gives notes on what ``auto`` keeps apart, since users count on that, although together it would gain."""
    radar = [lead for lead, *_ in images if meanings[lead].quantity in (*BACKSCATTER, *PARTS, "complex")]
    channels = {meanings[lead].polarisation for lead in radar if meanings[lead].quantity not in BACKSCATTER} - {None}
    known = [meanings[lead].polarisation for lead in radar if meanings[lead].polarisation]
    if len({(bands[lead].layer, meanings[lead].date) for lead in radar}) > 1 or len(known) > len({*known}):
        return ["each date is filtered alone; --filter sar-stack filters them together, and removes far more"]
    return ["each polarisation gives an intensity; --filter sar-matrix gives their covariance matrix"] * (
        len(channels) > 1
    )


def additive_model(survey: Survey) -> tuple[str, str]:
    """Gives the noise model of ``nl-bayes`` that suits the bands, and the reason."""
    if noise_grows(survey.windows):
        return "poisson-gaussian", "the noise grows with the signal as photon noise does"
    return "gaussian", "the noise hardly depends on the signal"
