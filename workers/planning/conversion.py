"""What is done to radar bands after they are filtered: subtracting the thermal noise, and changing their domain."""

import re

import numpy as np

from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.core.meaning import BACKSCATTER, DOMAINS, Domain
from stillscene.filters.core.messages import option
from stillscene.filters.core.record import Record
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.speckle.radiometry import in_domain, intensity_of
from stillscene.workers.inputs.scene import Scene

# The share of the noise that subtraction leaves at least: far under what can be measured, but finite in decibels.
_LEAST = np.float32(1e-3)
_UNITS = {"intensity": "intensity", "amplitude": "amplitude", "db": "dB"}
_SCALING_TAGS = "units", "scale_factor", "add_offset"
_DOMAIN_WORD = re.compile(r"(?i)(?<![a-z])(db|amp(litude)?|intensity|power|linear)(?![a-z])")
_LEAVE_OUT = f"leave {option('output_domain')} and {option('subtract_noise')} out"


class Conversion(Record):
    """The conversion of one filtered radar band into the band that the result stores."""

    place: int  # the index of the band in the result
    band: int  # its index in the scene
    scale: float  # with the offset, turns what the filter gives into values in the source domain
    offset: float
    source: Domain
    target: Domain
    subtracts_noise: bool
    is_asked: bool = True  # if not, it only takes out the noise that was added back, and the band keeps its type

    def applied(self, filtered: Pixels, scene: Scene, box: Box) -> Pixels:
        """Return the (y, x) ``filtered`` pixels of ``box`` in the target domain, less any thermal noise.

        The noise is subtracted after filtering. Before, it would leave negative pixels, whose speckle fits no model.
        """
        intensity = intensity_of(filtered * np.float32(self.scale) + np.float32(self.offset), self.source)
        if self.subtracts_noise:
            noise = scene.thermal_noise(self.band, box)
            intensity = np.maximum(intensity - noise, noise * _LEAST)
        return in_domain(intensity, self.target)

    def undone(self, stored: Pixels) -> Pixels:
        """Return a result's values in the units that its filter gave. Subtracted noise is not put back."""
        return (in_domain(intensity_of(stored, self.target), self.source) - self.offset) / self.scale

    def described(self, band: Band) -> Band:
        """Return a band's description after the conversion: float32 and unscaled, in the target's units."""
        tags = {key: value for key, value in band.tags.items() if key.lower() not in _SCALING_TAGS}
        name = band.name
        if name and self.source != self.target:  # a name that says the old domain would mislead
            name = _DOMAIN_WORD.sub(self.target, name)
        changes = {"dtype": "float32", "scale": 1.0, "offset": 0.0, "units": _UNITS[self.target]}
        return band.model_copy(update=changes | {"name": name, "tags": tags})


def plan_conversions(scene: Scene, recipe: Recipe, target: Domain | None, subtracts: bool) -> tuple[Conversion, ...]:
    """Return a conversion for each filtered radar band, if a ``target`` domain or noise subtraction was asked for.

    A band whose thermal noise was added back always has one. Raises ``InputError`` if what was asked for
    applies to no band.
    """
    if not (target or subtracts):
        places = (place for place, output in enumerate(recipe.outputs) if output.origin in scene.restored)
        return tuple(filter(None, (_conversion(place, scene, recipe, None, False) for place in places)))
    if any(group.matrix or recipe.meanings[group.leads[0]].quantity == "matrix" for group in recipe.groups):
        if subtracts or target != "intensity":
            raise InputError(f"a polarimetric matrix has no other domain, and keeps its noise: {_LEAVE_OUT}")
        return ()
    candidates = (_conversion(place, scene, recipe, target, subtracts) for place in range(len(recipe.outputs)))
    if not (found := tuple(filter(None, candidates))):
        raise InputError(f"no radar band is filtered here: {_LEAVE_OUT}")
    return found


def _conversion(place: int, scene: Scene, recipe: Recipe, target: Domain | None, subtracts: bool) -> Conversion | None:
    """Return the conversion of one band of the result, or None unless it is denoised backscatter."""
    output = recipe.outputs[place]
    if output.group is None or output.estimates is None:
        return None
    group = recipe.groups[output.group]
    index = group.leads[output.estimates]
    if not (domain := _filtered_domain(index, group.domain, recipe)):
        return None
    band, tables = recipe.bands[index], scene.tables_of(index)
    holds_noise = tables is not None and not tables.is_subtracted
    return Conversion(
        place=place,
        band=index,
        scale=(recipe.meanings[index].scale or band.scale) if group.keeps_units else 1,
        offset=band.offset if group.keeps_units else 0,
        source=domain,
        target=target or domain,
        subtracts_noise=index in scene.restored or (subtracts and holds_noise),
        is_asked=bool(target or subtracts),
    )


def _filtered_domain(index: int, filter_domain: Domain | None, recipe: Recipe) -> Domain | None:
    """Return the domain that a band of the scene is in once filtered, or None if it is not radar.

    Raises ``InputError`` if it may be radar of an unknown domain, or if the domain contradicts its calibration.
    """
    band, meaning, subject = recipe.bands[index], recipe.meanings[index], named([index], recipe.bands)
    domain = filter_domain or meaning.domain or next((each for each in DOMAINS if each == band.quantity), None)
    if not domain and meaning.quantity in (*BACKSCATTER, "image"):
        cures = ", or ".join(meaning_option([index], each) for each in DOMAINS)
        raise InputError(f"cannot tell which domain to convert {subject} from: give {cures}", option="meaning")
    is_calibrated = "calibration" in band.tags and not band.is_complex and band.quantity
    if is_calibrated and domain not in (band.quantity, None):
        raise InputError(f"{subject} is intensity once calibrated, not {domain}: leave that domain out")
    return domain
