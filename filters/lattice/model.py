"""The ``lattice`` filter."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.parameters import ODD, NoiseCorrelation, NonNegativePerBand, PositivePerBand, for_each_band
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.windows import valid_mean
from stillscene.filters.lattice.fitting import FitSettings, fit_lattice
from stillscene.filters.likelihood import iteration
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.speckle import local_mean
from stillscene.filters.speckle.band_filter import SpeckleFilter
from stillscene.filters.speckle.box_tally import BoxTally


class Lattice(SpeckleFilter):
    """A piecewise-linear surface fitted to speckle, for holograms and other scenes that vary smoothly."""

    name: ClassVar[str] = "lattice"

    correlation: NoiseCorrelation = None
    base: Annotated[int, Field(ge=3, le=65), ODD] = 3
    """The length of a lattice triangle's base, in pixels; odd. Larger is smoother and blurrier."""
    mu: NonNegativePerBand | None = None
    """How strongly a node is drawn to the mean of its isoline, as in the paper at grey level 128. Left out, it is 0.2 /
    looks^0.75.
    """
    beta: PositivePerBand | None = None
    """An isoline ends where the relative contrast exceeds this. Left out, it is 0.14 / looks^0.4."""
    length: Annotated[int, Field(ge=1, le=32)] = 6
    """The largest number of steps along an isoline, each of `base` pixels."""
    iterations: Annotated[int, Field(ge=1, le=30)] | None = None
    """The number of Newton steps; too many fit the noise again. Left out: 2, or 8 with `start=mean`."""
    start: Literal["ppb", "mean"] = "ppb"
    """The initial surface: two small PPB passes, or a 5×5 mean, which leaves all the work to the lattice."""
    keep_mean: bool = True
    """Restore the local mean intensity, which the fit lowers around bright scatterers."""

    def resolved(self, survey: Survey) -> Self:
        known = super().resolved(survey)
        each_looks = known.looks or ()
        found = {
            "mu": self.mu or tuple(0.2 / looks**0.75 for looks in each_looks),
            "beta": self.beta or tuple(0.14 / looks**0.4 for looks in each_looks),
        }
        found = {name: for_each_band(name, values, survey.bands) for name, values in found.items()}
        return known.model_copy(update=found | {"iterations": self.iterations or {"ppb": 2, "mean": 8}[self.start]})

    def _settings(self, band: int) -> FitSettings:
        assert self.mu and self.beta and self.iterations, "the filter is not resolved"
        return FitSettings(self.base, self.mu[band], self.beta[band], self.length, self.iterations)

    @property
    def reach(self) -> int:
        return self._settings(0).reach + iteration.pilot_reach() + local_mean.REACH

    @property
    def cost(self) -> float:
        return 0.3 + 0.015 * self.length * (self.iterations or 1)

    def bytes_per_pixel(self, bands: int) -> int:
        return 64 + 12 * bands

    def filtered(self, intensity: Block, wanted: Box, band: int, tally: BoxTally | None) -> Pixels:
        start = (
            iteration.pilot(intensity, self.looks_of(band), self.correlation or WHITE)
            if self.start == "ppb"
            else valid_mean(intensity, 2)
        )
        if not self.keep_mean:
            return fit_lattice(intensity, start, wanted, self._settings(band))
        around = intensity.cropped(wanted.grown(local_mean.REACH))
        return local_mean.with_mean_of(around, fit_lattice(intensity, start, around.box, self._settings(band)), wanted)
