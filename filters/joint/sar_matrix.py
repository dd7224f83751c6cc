"""The ``sar-matrix`` filter. A matrix's shape has the determinant one, and is filtered as its logarithm."""

from collections.abc import Sequence
from typing import Annotated, ClassVar, Self

import numpy as np
from pydantic import Field

from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.matrix_form import MatrixForm, diagonal_of, matrix_form, trace
from stillscene.filters.core.meaning import BRIGHTNESS, Domain, Quantity
from stillscene.filters.core.parameters import NUMBER, NoiseCorrelation
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tiles import Tiling
from stillscene.filters.joint import hermitian
from stillscene.filters.joint.hermitian import Eigen
from stillscene.filters.joint.mixing import mixed
from stillscene.filters.joint.shape import Cleaning, denoised
from stillscene.filters.joint.shape_and_scale import Refine, ShapeAndScale, scale_filter
from stillscene.filters.joint.smoothing import box_mean, softened
from stillscene.filters.nl_bayes.settings import PROFILES
from stillscene.filters.noise.simulation import WHITE
from stillscene.filters.sar_bayes.model import SarBayes
from stillscene.filters.speckle import local_mean, targets
from stillscene.filters.speckle.band_filter import KeepTargets
from stillscene.filters.speckle.matrix_filter import Layout, MatrixLayout, check_elements, find_layout, matrix_speckle
from stillscene.filters.speckle.radiometry import BRIGHTEST, DARKEST

_TILING, _CLEANING = Tiling(128, 32), Cleaning(PROFILES["balanced"], 0.02)
_PILOT, _WEIGHTS = (2, 3), (4, 4)  # the radii of the means that give a rough shape
_WEAKEST = 1e-5  # the least eigenvalue, as a share of the largest
_AROUND_TARGETS = 2


class SarMatrix(MatrixLayout, ShapeAndScale, Filter):
    """For polarimetry: a covariance or coherency matrix, from its elements or from complex channels."""

    name: ClassVar[str] = "sar-matrix"

    looks: Annotated[float, Field(ge=0.3, le=10_000), NUMBER] | None = None
    """The equivalent number of looks. Estimated if left out."""
    correlation: NoiseCorrelation = None
    layout: Layout = None
    keep_targets: KeepTargets = True
    refine: Refine = True

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS | {"matrix"}

    @property
    def is_blind(self) -> bool:
        return not self.looks

    @property
    def needs_physical_values(self) -> bool:
        return True

    @property
    def speckle_domain(self) -> Domain:
        return "intensity"

    def resolved(self, survey: Survey) -> Self:
        known = self.model_copy(update={"layout": (layout := find_layout(survey, self.layout))})
        if self.looks:
            return known
        check_elements(form := matrix_form(layout), survey.windows)
        looks, correlation = matrix_speckle(form, survey.windows)
        survey.note_estimate("looks", (looks,))
        if self.correlation is None:
            survey.note_estimate("correlation", correlation)
        return known.model_copy(update={"looks": looks, "correlation": self.correlation or correlation})

    @property
    def wants_sample(self) -> bool:
        return self.correlation is None

    def fit_to_sample(self, windows: Sequence[np.ndarray]) -> Self:
        check_elements(self._form, windows)
        return self.model_copy(update={"correlation": matrix_speckle(self._form, windows, self.looks)[1]})

    @property
    def _form(self) -> MatrixForm:
        assert self.layout, "the filter is not resolved"
        return matrix_form(self.layout)

    @property
    def _scale_filter(self) -> SarBayes:
        looks = self._form.size * (self.looks or 1)
        return scale_filter(looks, self.correlation or WHITE, keep_targets=False, refine=self.refine)

    @property
    def components(self) -> int:
        return 1

    @property
    def projection_reach(self) -> int:
        return targets.REACH + _AROUND_TARGETS + 1 + sum(_WEIGHTS)

    @property
    def margin(self) -> int:
        return self.projection_reach + _TILING.reach + local_mean.REACH

    @property
    def halo(self) -> int:
        return self.projection_reach + self._scale_filter.halo + local_mean.REACH

    @property
    def cost(self) -> float:
        return 0.5

    def bytes_per_pixel(self, bands: int) -> int:
        return 110 + 16 * bands

    def _clutter(self, pixels: np.ndarray) -> tuple[Pixels, np.ndarray]:
        """Replace point targets by their surroundings' mean. Return the elements, and a mask of the targets."""
        elements = np.clip(self._form.elements(pixels), -BRIGHTEST, BRIGHTEST)
        span, box = trace(elements), Box.of(pixels.shape)
        elements[:, ~(span[0] > DARKEST)] = np.nan
        is_target = np.zeros(box.shape, bool)
        for power in (trace(elements)[0], *elements[diagonal_of(self._form.size)]) if self.keep_targets else ():
            is_target |= np.isnan(targets.without_targets(Block(power[None], box, box), self.looks or 1).pixels[0])
        if (is_target := is_target & ~np.isnan(elements[0])).any():
            elements[:, is_target] = np.nan
            elements[:, is_target] = box_mean(elements, _AROUND_TARGETS)[:, is_target]
        return elements, is_target

    def project(self, bands: Block, wanted: Box) -> Pixels:
        return self.by_pieces(self._noisy_scale, bands, wanted, self.projection_reach)

    def _noisy_scale(self, bands: Block) -> Pixels:
        """Return the mean power of the channels, whitened by a rough shape.

        Whitened channels are alike and independent, so their mean has the looks of them all.
        """
        clutter, _ = self._clutter(bands.pixels)
        return hermitian.trace_of_product(_whitener(clutter), clutter) / np.float32(self._form.size)

    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        form, around = self._form, wanted.grown(local_mean.REACH).clipped(bands.scene)
        bands = bands.cropped(_TILING.source_for(around, bands.scene).grown(self.projection_reach))
        clutter, is_target = self._clutter(bands.pixels)
        estimate = _TILING.blended(self._shape, bands.with_pixels(clutter), around)
        scale = self._scale_filter.run(components, around) * np.float32(form.size)
        for piece in around.tiles(256):
            near = bands.with_pixels(clutter).cropped(piece.grown(1 + sum(_WEIGHTS)))
            shape, whitener = estimate[piece.within(around)], _whitener(near.pixels)[piece.within(near.box)]
            shape *= scale[piece.within(around)] / hermitian.trace_of_product(whitener, shape)
        noisy, diagonal = Block(clutter[around.within(bands.box)], around, bands.scene), diagonal_of(form.size)
        kept = np.concatenate(
            [local_mean.with_mean_of(noisy.band(each), estimate[each : each + 1], wanted) for each in diagonal]
        )
        estimate = estimate[wanted.within(around)]
        estimate = hermitian.scaled_by_roots(estimate, kept / np.maximum(estimate[diagonal], DARKEST))
        measured, is_target = form.elements(bands.part(wanted)), is_target[wanted.within(bands.box)]
        estimate[:, is_target] = _as_positive(measured[:, is_target]) + np.float32(0.01) * np.nan_to_num(
            estimate[:, is_target]
        )
        is_void = np.isnan(estimate[0])  # a pixel of no power, or a missing one
        estimate[:, is_void] = 0 * abs(measured[:, is_void])
        return form.as_result(estimate)

    def _shape(self, clutter: Pixels) -> Pixels:
        """Estimate the shape in one tile, with trace one.

        The tile is whitened first, because near the identity a matrix's logarithm is equally noisy in each direction.
        """
        size, looks, valid = hermitian.size_of(clutter), self.looks or 1, ~np.isnan(clutter[0])
        identity = hermitian.diagonal_matrix(np.ones((size, *valid.shape), np.float32))
        if not valid.any():
            return identity
        typical = (clutter / trace(clutter))[:, valid].mean(axis=1, dtype=float).astype(np.float32)
        whiten, unwhiten = _whitening(typical)
        data = mixed(whiten, clutter)
        pilot = _rough_shape(data, _PILOT)
        ratio = hermitian.scaled_by_roots(pilot.into_basis(data / trace(data)), np.reciprocal(pilot.values))
        score = np.nan_to_num(ratio * (size / trace(ratio)) - identity) * np.float32(1 + 1 / (size * looks))
        stable = pilot.out_of_basis(
            hermitian.diagonal_matrix(np.log(pilot.values)) + np.clip(score, -2 * size, 2 * size)
        )
        sigma, (forth, back) = ((size * looks + 1) / (size * looks**2)) ** 0.5, hermitian.traceless_basis(size)
        logarithm = Eigen.of(
            mixed(back * sigma, denoised(mixed(forth / sigma, stable), valid, self.correlation or WHITE, _CLEANING))
        )
        shape = mixed(unwhiten, logarithm.with_values(np.exp(np.clip(logarithm.values, -6, 6))))
        return shape / trace(shape)


def _rough_shape(elements: Pixels, radii: tuple[int, ...]) -> Eigen:
    """Return a rough shape of trace about one. Where no pixel is near, it is the identity's."""
    mean, size = box_mean(elements / softened(trace(elements)), *radii), hermitian.size_of(elements)
    mean[:, np.isnan(mean[0])] = hermitian.diagonal_matrix(np.ones((size, 1), np.float32))
    return Eigen.of(mean / trace(mean)).at_least(100 * _WEAKEST)


def _whitener(elements: Pixels) -> Pixels:
    """Return the inverse of a rough shape, with the determinant one."""
    pilot = _rough_shape(elements, _WEIGHTS)
    product = np.prod(pilot.values, axis=0)
    return pilot.with_values(product ** np.float32(1 / len(pilot.values)) / pilot.values)


def _whitening(typical: Pixels) -> tuple[Pixels, Pixels]:
    """Return the linear map of elements that turns the ``typical`` matrix into the identity, and its inverse."""
    eigen = Eigen.of(np.repeat(typical[:, None], len(typical), 1)).at_least(_WEAKEST)
    units = np.eye(len(typical), dtype=np.float32)
    whiten = hermitian.scaled_by_roots(eigen.into_basis(units), np.reciprocal(eigen.values))
    return whiten, eigen.out_of_basis(hermitian.scaled_by_roots(units, eigen.values))


def _as_positive(elements: Pixels) -> Pixels:
    """Make matrices positive definite. Noise subtraction or rounding can leave a negative eigenvalue."""
    span = trace(elements)
    eigen = Eigen.of(elements / span).at_least(_WEAKEST / 10)
    return eigen.with_values(eigen.values) * span
