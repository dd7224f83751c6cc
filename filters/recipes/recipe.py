"""``Recipe``, which runs each group's filter and lays out the bands of the result."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stillscene.filters.bands import words
from stillscene.filters.bands.band import Band, named
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import Meaning
from stillscene.filters.core.tally import Tally
from stillscene.filters.recipes.group import Group

_WAITING_BYTES = 16
"""The memory for a pixel of a band, and of its result, while another group runs."""


class ResultBand(NamedTuple):
    """One band of the result, and where it comes from."""

    band: Band
    origin: int
    """The band of the scene that it replaces or, if it is a new quantity, follows."""
    group: int | None = None
    """The group that makes it, or None for a copy."""
    plane: int = 0
    """Its place in the group's result."""
    estimates: int | None = None
    """The image of the group that it is the denoised version of."""


@dataclass(frozen=True)
class Recipe:
    """All that is done to a scene's bands: which are filtered together and how, and which are copied."""

    bands: tuple[Band, ...]
    meanings: tuple[Meaning, ...]
    groups: tuple[Group, ...]

    @property
    def name(self) -> str:
        """The name of the first group's filter, or "copy" if nothing is filtered."""
        return self.groups[0].filter.name if self.groups else "copy"

    @property
    def halo(self) -> int:
        """The widest halo of any group, in pixels."""
        return max((group.halo for group in self.groups), default=0)

    @property
    def cost(self) -> float:
        """The CPU seconds for a megapixel of all the bands."""
        return sum(group.filter.cost * group.filtered_planes for group in self.groups)

    @property
    def bytes_per_pixel(self) -> int:
        """The peak memory for each (y, x) position. One group runs at a time, while the other bands wait."""
        sizes = [(group.filter, len(group.images)) for group in self.groups]
        extra = max((each.bytes_per_pixel(size) - _WAITING_BYTES * size for each, size in sizes), default=0)
        return _WAITING_BYTES * len(self.bands) + extra

    @cached_property
    def copied(self) -> list[int]:
        """The bands of the scene that go to the result as they are."""
        filtered = {band for group in self.groups for image in group.images for band in image}
        return [band for band in range(len(self.bands)) if band not in filtered]

    @cached_property
    def outputs(self) -> list[ResultBand]:
        """The bands of the result, in the order of the scene's."""
        outputs = [ResultBand(self.bands[band], band) for band in self.copied]
        for number, group in enumerate(self.groups):
            first = self.bands[group.leads[0]]
            is_one_layer = len({self.bands[band].layer for band in group.leads}) == 1
            place = {"layer": first.layer, "date": first.date} if is_one_layer else {}
            for plane, new in enumerate(group.new_bands):
                band = Band(name=new.name, dtype=new.dtype, units=new.units, source=first.source, **place)
                outputs.append(ResultBand(band, group.leads[0], number, plane, new.estimates))
            for plane, image in enumerate(() if group.new_bands else group.images):
                band = self.bands[image[0]] if group.keeps_units else _intensity_band(self.bands[image[0]], len(image))
                outputs.append(ResultBand(band, min(image), number, plane, plane))
        return sorted(outputs, key=lambda output: output.origin)

    @property
    def keeps_bands(self) -> bool:
        """Whether each band of the result stands where its band of the scene did."""
        return len(self.outputs) == len(self.bands) and not any(group.new_bands for group in self.groups)

    @property
    def components(self) -> list[int]:
        """The number of components of each group's filter, or an empty list unless all of them project."""
        counts = [group.components for group in self.groups]
        return counts if all(counts) else []

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        """Return all the bands of the result in ``wanted``, as (band, y, x) float32.

        A copy is only as exact as float32 here, so its writer reads it anew.
        """
        return self.assembled((group.run(block, wanted, tally) for group in self.groups), block, wanted)

    def assembled(self, results: Iterable[Pixels], block: Block, wanted: Box) -> Pixels:
        """Return the result's (band, y, x) pixels, made of each group's result and of the copies in ``block``."""
        if len(self.groups) == 1 and self.places_of(0) == list(range(len(self.outputs))):
            return next(iter(results))
        result = np.empty((len(self.outputs), *wanted.shape), np.float32)
        for number, planes in enumerate(results):
            result[self.places_of(number)] = planes
        result[self.places_of(None)] = block.part(wanted)[self.copied].real
        return result

    def places_of(self, group: int | None) -> list[int]:
        """Return the bands of the result that a group makes, in the group's order; for None, the copies."""
        places = [place for place, output in enumerate(self.outputs) if output.group == group]
        return sorted(places, key=lambda place: self.outputs[place].plane)

    def treatments(self) -> list[str]:
        """Return for each band of the scene a phrase that says what is done with it."""
        said = ["copied"] * len(self.bands)
        for group in self.groups:
            made = ", ".join(band.name for band in group.new_bands) or ("intensity" if group.is_complex else "")
            giving = f", giving {made}" if made else ""
            for image in group.images:
                joined = f" as one complex image of bands {image[0] + 1} and {image[1] + 1}" if len(image) == 2 else ""
                for band in image:
                    said[band] = f"filtered by {group.filter.name}{joined}{giving}"
        return said

    def explanation(self) -> list[str]:
        """Return a line for each kind of band: what it holds, why, and what is done with it. None names an option."""
        alike: dict[tuple[str, ...], list[int]] = defaultdict(list)
        for band, (meaning, treatment) in enumerate(zip(self.meanings, self.treatments(), strict=True)):
            kind = meaning.model_copy(update={"date": None, "wavelength": None})
            alike[str(kind), meaning.reason, treatment].append(band)
        return [
            f"{named(bands, self.bands)}: {self.meanings[bands[0]] if len(bands) == 1 else kind}, as {reason}; {done}"
            for (kind, reason, done), bands in alike.items()
        ]


def _intensity_band(band: Band, parts: int) -> Band:
    """Return the band that holds the intensity of a complex image, which was stored in one or two ``parts``."""

    def shared(name: str | None) -> str | None:
        return (words.without_part(name) or None) if name and parts == 2 else name

    return Band(
        name=shared(band.name),
        variable=shared(band.variable),
        file=band.file,
        tags={key: value for key, value in band.tags.items() if key == "calibration"},
        source=band.source,
        layer=band.layer,
        date=band.date,
    )
