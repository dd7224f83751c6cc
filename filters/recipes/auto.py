"""The choices that ``auto`` makes: a filter from a given parameter, an interferometric pair, and the noise model."""

from collections.abc import Mapping, Sequence
from typing import Any

from stillscene.filters.bands.appearance import coherence
from stillscene.filters.bands.band import Band
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import BACKSCATTER, RADAR, Meaning
from stillscene.filters.core.messages import option
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.additive import noise_grows
from stillscene.filters.recipes.group import Image, is_complex_image

_OWN_KEYS = {"nl-bayes": ("a", "b", "noise", "sigma"), "nl-insar": ("balance",), "sar-bayes": ("domain", "looks")}
_LEAST_COHERENCE = 0.4
"""Over this, two complex images are an interferometric pair."""


def implied_filter(parameters: Mapping[str, Any]) -> tuple[str, str] | None:
    """Return the filter that a given noise parameter belongs to and the reason, or None if none was given."""
    given = sorted((key, name) for name, keys in _OWN_KEYS.items() for key in keys if key in parameters)
    return next(((name, f"{key} was given") for key, name in given), None)


def may_be_pair(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> bool:
    """Tell whether the scene is two complex images of one polarisation. The dates of a cube are not, unless asked."""
    return (
        len(images) == 2
        and all(is_complex_image(image, bands) for image in images)
        and all(bands[image[0]].layer is None and meanings[image[0]].action != "alone" for image in images)
        and all(meanings[image[0]].quantity not in ("matrix", "interferogram") for image in images)
        and not bands[images[0][0]].is_polarisation
        and len({meanings[image[0]].polarisation for image in images} - {None}) < 2
    )


def pair_reason(survey: Survey) -> str:
    """Return why two complex images are an interferometric pair. Raises ``InputError`` if their coherence is low."""
    found = coherence(survey.windows)
    if found > _LEAST_COHERENCE:
        return f"the two complex images have a coherence of {found:.2f}"
    raise InputError(
        f"the two complex images have a coherence of only {found:.2f}: give {option('filter', 'nl-insar')} if they "
        f"are an interferometric pair, or {option('filter', 'sar-bayes')} if they are two polarisations",
        option="filter",
    )


def joint_alternatives(images: Sequence[Image], bands: Sequence[Band], meanings: Sequence[Meaning]) -> list[str]:
    """Return a note on the filter that would do better by taking dates or polarisations together, if one would.

    ``auto`` keeps those apart, because users count on that.
    """
    radar = [lead for lead, *_ in images if meanings[lead].quantity in RADAR]
    channels = {meanings[lead].polarisation for lead in radar if meanings[lead].quantity not in BACKSCATTER} - {None}
    known = [meanings[lead].polarisation for lead in radar if meanings[lead].polarisation]
    if len({(bands[lead].layer, meanings[lead].date) for lead in radar}) > 1 or len(known) > len({*known}):
        stack = option("filter", "sar-stack")
        return [f"each date is filtered alone; {stack} filters them together, and removes far more"]
    matrix = f"each polarisation gives an intensity; {option('filter', 'sar-matrix')} gives their covariance matrix"
    return [matrix] if len(channels) > 1 else []


def additive_model(survey: Survey) -> tuple[str, str]:
    """Return the noise model of ``nl-bayes`` that suits the bands, and the reason."""
    if noise_grows(survey.windows):
        return "poisson-gaussian", "the noise grows with the signal as photon noise does"
    return "gaussian", "the noise hardly depends on the signal"
