"""The ``nl-bayes`` filter: its parameters, and the scaling of the scene's noise to unit variance and back."""

import math
from collections.abc import Sequence
from typing import Any, ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.parameters import (
    NoiseCorrelation,
    NonNegativePerBand,
    PerBand,
    Positive,
    Sigma,
)
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.nl_bayes import passes
from stillscene.filters.nl_bayes.bands import MOST_AXES, is_orthonormal, principal_axes
from stillscene.filters.nl_bayes.fields import Betas, Groups, Masks, Patches, Searches, Shapes
from stillscene.filters.nl_bayes.noise_bound import remove_noise
from stillscene.filters.nl_bayes.settings import PROFILES, Profile, Step
from stillscene.filters.noise.additive import gaussian_noise, poisson_gaussian_noise
from stillscene.filters.noise.anscombe import noise_in_signal, stabilise
from stillscene.filters.noise.estimates import refuse_complex, resolve
from stillscene.filters.noise.simulation import WHITE

_SETTINGS = "patch", "search", "group", "beta", "mask", "shape"


class NlBayes(Filter):
    """Non-local Bayes, for optical scenes. Several bands are filtered together."""

    name: ClassVar[str] = "nl-bayes"
    per_band_parameters: ClassVar[tuple[str, ...]] = "sigma", "a", "b"

    profile: Profile = "balanced"
    """A preset that trades time for quality. It supplies the defaults of `patch` and the parameters after it."""
    noise: Literal["gaussian", "poisson-gaussian"] | None = None
    """The noise model. Left out, it is `poisson-gaussian` if `a` or `b` is given, else `gaussian`."""
    sigma: Sigma = None
    a: PerBand | None = None
    """Poisson-Gaussian noise has variance a + b·signal. Estimated, with `b`, if both are left out."""
    b: NonNegativePerBand | None = None
    """The signal-dependent term of the noise variance a + b·signal. Give it together with `a`."""
    correlation: NoiseCorrelation = None
    axes: PerBand | None = None
    """An orthonormal matrix, row by row, that decorrelates the bands. Left out, their principal axes are used."""
    patch: Patches | None = None
    """The side of a patch, in pixels. This and the next five take one value, or one for each step: `5,7`."""
    search: Searches | None = None
    """The side of the area searched for similar patches, in pixels; odd."""
    group: Groups | None = None
    """The largest number of similar patches that are filtered together as a group."""
    beta: Betas | None = None
    """A factor on the noise variance that is removed: more is smoother."""
    mask: Masks | None = None
    """Pixels in a square of this side around each grouped patch's centre start no group of their own. Larger is faster;
    at most `patch`.
    """
    shape: Shapes | None = None
    """The shape of the search area."""
    tau: Positive | None = None
    """After the first step, a patch joins a group only if its mean squared difference from the reference patch is at
    most this many noise variances.
    """

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        curve = self.a is not None or self.b is not None
        if self.sigma is not None and (curve or self.noise == "poisson-gaussian"):
            raise ValueError("sigma is for gaussian noise, a and b for poisson-gaussian: give one or the other")
        if curve and self.noise == "gaussian":
            raise ValueError("a and b are for noise=poisson-gaussian: change noise, or give sigma")
        if (self.a is None) != (self.b is None):
            raise ValueError("a and b go together: give both, or neither to have them estimated")
        for name in _SETTINGS:
            if len(getattr(self, name) or ()) > len(self.steps):
                raise ValueError(
                    f"{name} has more values than the {len(self.steps)} steps of {self.profile}: leave one out"
                )
        for step in self.steps:
            if step.search < step.patch:
                raise ValueError(f"search={step.search} is too small: make it at least patch={step.patch}")
            if isinstance(step.mask, int) and step.mask > step.patch:
                raise ValueError(f"mask={step.mask} would leave pixels unfiltered: keep it at most patch={step.patch}")
        return self

    @property
    def steps(self) -> tuple[Step, ...]:
        return tuple(self._step(index, step) for index, step in enumerate(PROFILES[self.profile]))

    def _step(self, index: int, preset: Step) -> Step:
        given = {name: values[min(index, len(values) - 1)] for name in _SETTINGS if (values := getattr(self, name))}
        if index and self.tau:
            given["tau"] = self.tau
        step = preset.with_patch(given.get("patch", preset.patch))._replace(**given)
        return step._replace(
            reference_shift=min(step.reference_shift, step.mask // 2 if isinstance(step.mask, int) else 0)
        )

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS

    @property
    def noise_model(self) -> Literal["additive"]:
        return "additive"

    @property
    def is_blind(self) -> bool:
        return self.sigma is None and self.a is None

    def resolved(self, survey: Survey) -> Self:
        refuse_complex(self.name, survey)
        if self.axes and not is_orthonormal(self.axes, survey.bands):
            raise InputError(f"axes is no orthonormal {survey.bands}×{survey.bands} matrix: leave it out")
        if self.noise != "poisson-gaussian" and self.a is None:
            return self.model_copy(update={"noise": "gaussian"} | resolve(survey, gaussian_noise, self, "sigma"))
        found = resolve(survey, poisson_gaussian_noise, self, "a", "b")
        if any(b == 0 and a <= 0 for a, b in zip(found["a"], found["b"], strict=True)):
            raise InputError("with b=0 the noise variance is a alone: make a positive")
        return self.model_copy(update={"noise": "poisson-gaussian"} | found)

    def recorded(self) -> dict[str, Any]:
        """Return the parameters as a plan keeps them, with the profile's settings written out."""
        settings = {name: [getattr(step, name) for step in self.steps] for name in _SETTINGS}
        return super().recorded() | settings | ({"tau": self.steps[-1].tau} if self.steps[-1].tau < math.inf else {})

    @property
    def halo(self) -> int:
        return passes.halo(self.steps)

    @property
    def cost(self) -> float:
        return sum(step.cost for step in self.steps)

    def bytes_per_pixel(self, bands: int) -> int:
        return 16 + 32 * bands

    @property
    def _curves(self) -> list[tuple[float, float]]:
        """Each band's noise variance is a + b·signal, with these (a, b)."""
        if self.sigma:
            return [(sigma**2, 0.0) for sigma in self.sigma]
        return list(zip(self.a or (), self.b or (), strict=True))

    def _stabilised(self, pixels: Pixels) -> Pixels:
        """Transform (band, y, x) pixels so that their noise has unit variance."""
        unit = np.empty(pixels.shape, np.float32)
        for band, curve, out in zip(pixels, self._curves, unit, strict=True):
            stabilise(band, *curve, out=out)
        return unit

    @property
    def wants_sample(self) -> bool:
        return self.axes is None and 1 < len(self._curves) <= MOST_AXES

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        axes = principal_axes([self._stabilised(window) for window in windows])
        return self.model_copy(update={"axes": tuple(round(weight, 6) for weight in axes.ravel().tolist())})

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        source = block.cropped(passes.source_for(wanted, self.steps, block.scene))
        axes = np.array(self.axes, np.float32).reshape(len(block.pixels), -1) if self.axes else None
        noise = passes.find_noise(
            source.with_pixels(self._stabilised(source.pixels)), wanted, self.steps, self.correlation or WHITE, axes
        )
        result = np.empty(noise.shape, np.float32)
        for band, (a, b) in enumerate(self._curves):
            found = noise_in_signal(block.part(wanted)[band], noise[band], a, b)
            remove_noise(block.band(band), wanted, found, a, b, result[band])
        return result
