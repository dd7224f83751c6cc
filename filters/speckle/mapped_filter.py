"""The base of the speckle filters whose looks, spectrum and floor may vary over the scene."""

from typing import Annotated, Self, TypeAlias, get_args

from pydantic import BeforeValidator, Field

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.core.parameters import NoiseCorrelation, listed, one_or_list
from stillscene.filters.core.survey import Survey
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.speckle.band_filter import SpeckleFilter
from stillscene.filters.speckle.map import REACH, Speckle, SpeckleMap, Varying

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
        return super().halo + (REACH if self.varying else 0)

    def typical_speckle(self, band: int) -> Speckle:
        return Speckle(self.looks_of(band), *self.correlation or WHITE, floor=self.floor[band] if self.floor else 0)

    def speckle_map(self, intensity: Block, box: Box, band: int) -> SpeckleMap:
        return SpeckleMap.of(intensity, box, self.typical_speckle(band), self.varying or ())
