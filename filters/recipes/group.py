"""Bands that are filtered together, and the way from their working pixels to what their filter takes."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import cast

import numpy as np

from stillscene.filters.bands.band import Band
from stillscene.filters.bands.zero_fill import ZeroFill, without_fill
from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.joint import OnMatrices
from stillscene.filters.core.matrix_form import MatrixForm
from stillscene.filters.core.meaning import Domain, Meaning
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.projecting import Projecting
from stillscene.filters.core.tally import Tally

Image = tuple[int, ...]  # one band of the scene, or the I and Q bands of a complex image


@dataclass(frozen=True)
class Group:
    images: tuple[Image, ...]
    filter: Filter
    bands: Sequence[Band]  # of the whole scene
    meanings: Sequence[Meaning]
    confidence: float | None = None  # in the noise estimate, from 0 to 1

    @property
    def leads(self) -> list[int]:
        """The band that stands for each image."""
        return [image[0] for image in self.images]

    @property
    def is_complex(self) -> bool:
        return any(len(image) == 2 or self.bands[image[0]].is_complex for image in self.images)

    @property
    def domain(self) -> Domain | None:
        """The domain of the result, if what the filter removes is a ratio rather than a difference."""
        return "intensity" if self.is_complex else self.filter.speckle_domain

    @property
    def halo(self) -> int:
        return self.filter.halo + self.fill_reach

    @property
    def fill_reach(self) -> int:
        """How far around a pixel it takes to tell whether it is fill."""
        return max((fill.reach for fill in self._fills if fill), default=0)

    @property
    def components(self) -> int:
        """How many planes the filter shrinks the bands to before it needs their halo; 0 if it does not."""
        return self.filter.components if isinstance(self.filter, Projecting) else 0

    @property
    def filtered_planes(self) -> int:
        """How many planes the filter's cost is for."""
        return self.components if self.components and not self.filter.speckle_domain else len(self.images)

    @property
    def margin(self) -> int:
        """How much of the halo the bands themselves are needed in, if the filter has components."""
        return self.fill_reach + cast(Projecting, self.filter).margin

    @property
    def projection_reach(self) -> int:
        return self.fill_reach + cast(Projecting, self.filter).projection_reach

    def projected(self, block: Block, wanted: Box) -> Pixels:
        """Gives the filter's components in ``wanted``, from a block of the ``used_bands``."""
        return cast(Projecting, self.filter).project(self.inputs(block, self.used_bands), wanted)

    @property
    def matrix(self) -> MatrixForm | None:
        """How the bands make a matrix, if the filter takes them as one."""
        return self.filter.form if isinstance(self.filter, OnMatrices) else None

    @property
    def _fills(self) -> list[ZeroFill | None]:
        return [self.bands[band].zero_fill for band in self.leads]

    @cached_property
    def new_bands(self) -> list[OutputBand]:
        """The filter's own bands, if it makes any. Of bare names, the reflectivities estimate the inputs in turn."""
        inputs = iter(range(len(self.images)))
        return [
            OutputBand(band, estimates=next(inputs, None) if band.startswith("reflectivity") else None)
            if isinstance(band, str)
            else band
            for band in self.filter.output_bands or ()
        ]

    @property
    def keeps_units(self) -> bool:
        """Whether the result is the input's bands, in their stored units."""
        return not self.new_bands and not self.is_complex

    def scaling(self, band: int) -> tuple[np.float32, np.float32] | None:
        """Gives the scale and offset from a band's stored values to those that the filter works on, if they differ."""
        scale, offset = self.meanings[band].scale or self.bands[band].scale, self.bands[band].offset
        is_scaled = (self.filter.needs_physical_values or self.meanings[band].quantity == "phase") and (
            scale,
            offset,
        ) != (1, 0)
        return (np.float32(scale), np.float32(offset)) if is_scaled else None

    @cached_property
    def _alphas(self) -> dict[int, int]:
        """The alpha band that lies over each band, where one does."""
        places = [(band.source, band.layer) for band in self.bands]
        alphas = {places[index]: index for index, each in enumerate(self.meanings) if each.quantity == "alpha"}
        return {band: alphas[places[band]] for band in self.leads if alphas.get(places[band], band) != band}

    @cached_property
    def used_bands(self) -> list[int]:
        """The bands of the scene that ``inputs`` reads."""
        return sorted({*(band for image in self.images for band in image), *self._alphas.values()})

    def inputs(self, block: Block, held: Sequence[int] | None = None) -> Block:
        """Gives what the filter is handed, from a block of all the scene's bands or of those in ``held``."""
        planes = dict(zip(held or range(len(block.pixels)), block.pixels, strict=True))
        if self._alphas or self.images != tuple((band,) for band in planes):
            block = block.with_pixels(np.stack([self._image(image, planes) for image in self.images]))
        block = without_fill(block, self._fills)
        if all(self.meanings[band].quantity == "matrix" for band in self.leads) and np.isnan(block.pixels).any():
            block = block.with_pixels(np.where(np.isnan(block.pixels).any(axis=0), np.float32(np.nan), block.pixels))
        if not any(scalings := [self.scaling(band) for band in self.leads]):
            return block
        # An offset on I and Q is on each of them.
        unit = [np.complex64(1 + 1j) if len(image) == 2 else np.float32(1) for image in self.images]
        scaled = [
            each * by[0] + by[1] * one if by else each
            for each, by, one in zip(block.pixels, scalings, unit, strict=True)
        ]
        return block.with_pixels(np.stack(scaled))

    def _image(self, image: Image, planes: dict[int, np.ndarray]) -> np.ndarray:
        parts = [planes[band] if self.bands[band].is_complex else planes[band].real for band in image]
        plane = parts[0] if len(parts) == 1 else np.stack(parts, axis=-1).view(np.complex64)[..., 0]
        if len(parts) == 2:
            plane[np.isnan(plane)] = np.nan
        if (alpha := self._alphas.get(image[0])) is not None:
            plane = np.where(np.nan_to_num(planes[alpha]) == 0, np.float32(np.nan), plane)
        return plane

    def run(self, block: Block, wanted: Box, tally: Tally | None = None, components: Block | None = None) -> Pixels:
        """Gives the group's result, in stored units where it keeps them, from a block of all the scene's bands.

        Given the filter's ``components`` with their halo, the block holds only the ``used_bands``, and the ``margin``.
        """
        inputs = self.inputs(block, None if components is None else self.used_bands)
        shape = len(self.new_bands or self.images), *wanted.shape
        if np.isnan(inputs.part(wanted)).all():
            return np.full(shape, np.nan, np.float32)
        if components is None:
            result = self.filter.run(inputs, wanted, tally)
        else:
            result = cast(Projecting, self.filter).run_projected(components, inputs, wanted)
        if np.iscomplexobj(result):
            raise InputError(f"{self.filter.name} gives complex values, which no result holds: choose a radar filter")
        result = np.asarray(result, np.float32)
        if result.shape != shape:
            raise ValueError(f"{self.filter.name} gave the shape {result.shape} for {shape}: declare its output_bands")
        if not self.keeps_units or not any(scalings := [self.scaling(band) for band in self.leads]):
            return result
        return np.stack([(each - by[1]) / by[0] if by else each for each, by in zip(result, scalings, strict=True)])
