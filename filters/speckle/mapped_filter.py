"""The base of the speckle filters whose looks, spectrum and floor may vary over the scene."""

from typing import Annotated, Self, TypeAlias, get_args

import numpy as np
from pydantic import BeforeValidator, Field

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.parameters import NoiseCorrelation, listed, one_or_list
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.speckle.band_filter import SpeckleFilter
from stillscene.filters.speckle.cell_model import CELL
from stillscene.filters.speckle.map import REACH, Speckle, SpeckleMap, Varying
from stillscene.filters.speckle.radiometry import intensity_of

UniformNoise: TypeAlias = Annotated[
    bool, Field(description="Estimate one figure of the speckle for each band, and not a map of it.")
]
VaryingFigures: TypeAlias = Annotated[
    Annotated[
        tuple[Varying, ...], BeforeValidator(listed), one_or_list({"type": "string", "enum": list(get_args(Varying))})
    ]
    | None,
    Field(
        description="The figures that are mapped over the scene, around their typical values. Left out, they are those "
        "that are estimated, and none if `looks` is given."
    ),
]
_FIGURES = "looks", "correlation_down", "correlation_across", "obliquity", "floor"  # Speckle's, in a noise map


def varying_figures(given: "MappedFilter") -> tuple[Varying, ...]:
    """Return the figures that a filter maps, from the parameters as its user gave them."""
    if given.uniform_noise:
        return ()
    if given.varying is not None:
        return given.varying
    return () if given.looks else tuple(name for name in get_args(Varying) if getattr(given, name) is None)


class MappedFilter(SpeckleFilter):
    """A filter that is handed a map of the speckle, made from each block and the figures of the whole scene."""

    correlation: NoiseCorrelation = None
    uniform_noise: UniformNoise = False
    varying: VaryingFigures = None

    def resolved(self, survey: Survey) -> Self:
        varying = varying_figures(self) if self.noise_model == "speckle" else ()
        return super().resolved(survey).model_copy(update={"varying": varying or None})

    @property
    def halo(self) -> int:
        return super().halo + self.noise_reach

    @property
    def noise_reach(self) -> int:
        return REACH if self.varying else 0

    def typical_speckle(self, band: int) -> Speckle:
        return Speckle(self.looks_of(band), *self.correlation or WHITE, floor=self.floor[band] if self.floor else 0)

    def speckle_map(self, intensity: Block, box: Box, band: int) -> SpeckleMap:
        return SpeckleMap.of(intensity, box, self.typical_speckle(band), self.varying or ())

    def typical_noise(self, band: int) -> dict[str, float]:
        if self.noise_model != "speckle":
            return super().typical_noise(band)
        return dict(zip(_FIGURES, self.typical_speckle(band), strict=True))

    def local_noise_in(self, block: Block, wanted: Box, band: int) -> dict[str, np.ndarray]:
        intensity = block.with_pixels(intensity_of(block.band(band).pixels, self.domain or "intensity"))
        speckle = self.speckle_map(intensity, wanted, band)
        cells = Box(*(-(-edge // CELL) for edge in wanted)).within(speckle.cells)
        planes = zip(_FIGURES, speckle.local, strict=True)
        return {name: plane[cells] for name, plane in planes if isinstance(plane, np.ndarray)}
