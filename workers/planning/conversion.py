"""What is done to radar bands after they are filtered: subtracting the thermal noise, and changing their domain."""

import re

import numpy as np

from stillscene.filters.bands.band import Band, meaning_option, named
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.core.meaning import BACKSCATTER, DOMAINS, Domain
from stillscene.filters.core.record import Record
from stillscene.filters.recipes.recipe import Recipe
from stillscene.filters.speckle.radiometry import in_domain, intensity_of
from stillscene.workers.inputs.scene import Scene
from stillscene.workers.inputs.sentinel_1.source import SentinelSource

_LEAST = np.float32(1e-3)  # of the noise: far under what can be measured, but finite in decibels
_UNITS = {"intensity": "intensity", "amplitude": "amplitude", "db": "dB"}


class Conversion(Record):
    """The step from one band as its filter gives it to that band of the result."""

    place: int  # in the result
    band: int  # of the scene
    scale: float  # these two give the filter's values in their domain
    offset: float
    source: Domain
    target: Domain
    subtracts_noise: bool

    def applied(self, filtered: Pixels, scene: Scene, box: Box) -> Pixels:
        """The noise goes only now. Before filtering it would leave negative pixels, whose speckle fits no model."""
        intensity = intensity_of(filtered * np.float32(self.scale) + np.float32(self.offset), self.source)
        if self.subtracts_noise:
            noise = scene.thermal_noise(self.band, box)
            intensity = np.maximum(intensity - noise, noise * _LEAST)
        return in_domain(intensity, self.target)

    def undone(self, stored: Pixels) -> Pixels:
        """Gives a result's values in the units that its filter gave, without putting any noise back."""
        return (in_domain(intensity_of(stored, self.target), self.source) - self.offset) / self.scale

    def described(self, band: Band) -> Band:
        tags = {
            key: value for key, value in band.tags.items() if key.lower() not in ("units", "scale_factor", "add_offset")
        }
        changes = {"dtype": "float32", "scale": 1.0, "offset": 0.0, "units": _UNITS[self.target], "tags": tags}
        return band.model_copy(
            update=changes | {"name": _renamed(band.name, self.target) if self.source != self.target else band.name}
        )


def _renamed(name: str | None, target: Domain) -> str | None:
    """A name that says the old domain would mislead whoever reads the result."""
    return name and re.sub(r"(?i)(?<![a-z])(db|amp(litude)?|intensity|power|linear)(?![a-z])", target, name)


def conversions(scene: Scene, recipe: Recipe, target: Domain | None, subtracts_noise: bool) -> tuple[Conversion, ...]:
    """Gives one for each radar band that is filtered, if a ``target`` or the subtraction was asked for."""
    found = []
    if any(group.matrix or recipe.meanings[group.leads[0]].quantity == "matrix" for group in recipe.groups):
        if subtracts_noise or target not in (None, "intensity"):
            raise InputError(
                "a matrix has no other domain, and keeps its noise: leave --output-domain and --subtract-noise out"
            )
        return ()
    for place, output in enumerate(recipe.outputs if target or subtracts_noise else ()):
        if output.group is None or output.estimates is None:
            continue
        group = recipe.groups[output.group]
        band, meaning = recipe.bands[number := group.leads[output.estimates]], recipe.meanings[number]
        domain = group.domain or meaning.domain or next((each for each in DOMAINS if each == band.quantity), None)
        if not domain and meaning.quantity in (*BACKSCATTER, "image"):
            cures = ", or ".join(meaning_option([number], each) for each in DOMAINS)
            raise InputError(f"cannot tell which domain to convert {named([number], recipe.bands)} from: give {cures}")
        if "calibration" in band.tags and not band.is_complex and domain not in (band.quantity, None) and band.quantity:
            raise InputError(
                f"{named([number], recipe.bands)} is intensity once calibrated, not {domain}: leave that domain out"
            )
        if domain:
            is_scaled = group.keeps_units
            found.append(
                Conversion(
                    place=place,
                    band=number,
                    scale=(meaning.scale or band.scale) if is_scaled else 1,
                    offset=band.offset if is_scaled else 0,
                    source=domain,
                    target=target or domain,
                    subtracts_noise=subtracts_noise and isinstance(scene.sources[band.source], SentinelSource),
                )
            )
    if (target or subtracts_noise) and not found:
        raise InputError("no radar band is filtered here: leave --output-domain and --subtract-noise out")
    return tuple(found)
