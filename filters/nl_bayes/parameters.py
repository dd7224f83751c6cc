"""The parameters of ``nl-bayes``, and the steps that they stand for."""

import math
from typing import Any, Literal, Self

from pydantic import model_validator

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.parameters import NoiseCorrelation, NonNegativePerBand, PerBand, Positive, Sigma
from stillscene.filters.nl_bayes.fields import Betas, Groups, Masks, Patches, Searches, Shapes
from stillscene.filters.nl_bayes.settings import PROFILES, Profile, Step

_SETTINGS = "patch", "search", "group", "beta", "mask", "shape"


class NlBayesParameters(Filter):
    """The fields of ``nl-bayes``, and their checks."""

    profile: Profile = "balanced"
    """A preset that trades time for quality. It supplies the defaults of `patch` and the parameters after it.
    `fast`, `balanced` and `best` adapt those to the local roughness, in each step for which you change none of them.
    """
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
    subspace: bool | None = None
    """Filter only the few components in which the spectra vary, and keep rare spectra. If left out, it is on where the
    noise of more than 16 bands is estimated.
    """
    centre: PerBand | None = None
    """The origin of the subspace: the mean spectrum, in noise deviations. With it, `axes` has a row for each
    component.
    """
    patch: Patches | None = None
    """The side of a patch, in pixels. This and the next five take one value, or one for each step: `5,7`."""
    search: Searches | None = None
    """The side of the area searched for similar patches, in pixels; odd, and at least `patch`."""
    group: Groups | None = None
    """The largest number of similar patches that are filtered together as a group."""
    beta: Betas | None = None
    """A factor on the noise variance that is removed: more is smoother."""
    mask: Masks | None = None
    """Pixels in a square of this side around each grouped patch's centre start no group of their own. Larger is faster;
    at most `patch`. The one exception is the 7 that `fast` has in its second step.
    """
    shape: Shapes | None = None
    """The shape of the search area. `stepped` is a diamond rounded to blocks of 6×16 pixels, which is the quickest."""
    tau: Positive | None = None
    """After the first step, a patch joins a group only if its mean squared difference from the reference patch is at
    most this many noise variances.
    """

    @model_validator(mode="after")
    def _check_noise(self) -> Self:
        has_curve = self.a is not None or self.b is not None
        if self.sigma is not None and (has_curve or self.noise == "poisson-gaussian"):
            raise ValueError("sigma is for gaussian noise, a and b for poisson-gaussian: give one or the other")
        if has_curve and self.noise == "gaussian":
            raise ValueError("a and b are for noise=poisson-gaussian: change noise, or give sigma")
        if (self.a is None) != (self.b is None):
            raise ValueError("a and b go together: give both, or neither to have them estimated")
        return self

    @model_validator(mode="after")
    def _check_steps(self) -> Self:
        count = len(self.steps)
        for name in _SETTINGS:
            if len(getattr(self, name) or ()) > count:
                raise ValueError(f"{name} has more values than the {count} steps of {self.profile}: leave one out")
        for step, preset in zip(self.steps, PROFILES[self.profile], strict=True):
            if step.search < step.patch:
                raise ValueError(f"search={step.search} is too small: make it at least patch={step.patch}")
            if step.leaves_gaps and not (preset.leaves_gaps and step.mask == preset.mask):
                raise ValueError(f"mask={step.mask} would leave pixels unfiltered: keep it at most patch={step.patch}")
        return self

    @property
    def steps(self) -> tuple[Step, ...]:
        """The profile's steps, with the settings that were given in place of its own."""
        return tuple(self._step(index, step) for index, step in enumerate(PROFILES[self.profile]))

    def _step(self, index: int, preset: Step) -> Step:
        given = {name: values[min(index, len(values) - 1)] for name in _SETTINGS if (values := getattr(self, name))}
        if index and self.tau:
            given["tau"] = self.tau
        step = preset.with_patch(given.get("patch", preset.patch))._replace(**given)
        # Settings that were asked for hold in smooth and rough cells too.
        return preset if step == preset else step._replace(smooth=None, rough=None, spread=0).with_safe_shift()

    def recorded(self) -> dict[str, Any]:
        """Return the parameters as a plan keeps them, with the profile's settings written out."""
        settings = {name: [getattr(step, name) for step in self.steps] for name in _SETTINGS}
        return super().recorded() | settings | ({"tau": self.steps[-1].tau} if self.steps[-1].tau < math.inf else {})
