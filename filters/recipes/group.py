"""``Group``: bands that are filtered together, and the steps between their pixels and their filter."""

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

Image = tuple[int, ...]
"""The index of one band of the scene, or those of the I and Q bands of a complex image."""


def is_complex_image(image: Image, bands: Sequence[Band]) -> bool:
    """Tell whether an image is a complex band, or an I and a Q."""
    return len(image) == 2 or bands[image[0]].is_complex


@dataclass(frozen=True)
class Group:
    """The images that one filter is handed together, with that filter."""

    images: tuple[Image, ...]
    filter: Filter
    bands: Sequence[Band]
    """The bands of the whole scene."""
    meanings: Sequence[Meaning]
    """The meanings of all those bands."""
    confidence: float | None = None
    """The filter's confidence in its noise estimate, from 0 to 1."""

    @property
    def leads(self) -> list[int]:
        """The band that stands for each image: itself, or its I."""
        return [image[0] for image in self.images]

    @property
    def is_complex(self) -> bool:
        return any(is_complex_image(image, self.bands) for image in self.images)

    @property
    def domain(self) -> Domain | None:
        """The domain of the result if the filter removes speckle, and otherwise None."""
        return "intensity" if self.is_complex else self.filter.speckle_domain

    @property
    def halo(self) -> int:
        """The halo of the filter and of the search for fill together, in pixels."""
        return self.filter.halo + self.fill_reach

    @property
    def fill_reach(self) -> int:
        """The distance, in pixels, to which a pixel's neighbours decide whether it is fill."""
        return max((fill.reach for fill in self._fills if fill), default=0)

    @property
    def components(self) -> int:
        """The number of components that the filter projects the bands onto, or 0 if it does not."""
        return self.filter.components if isinstance(self.filter, Projecting) else 0

    @property
    def filtered_planes(self) -> int:
        """The number of planes by which the filter's ``cost`` is multiplied."""
        return self.components if self.components and not self.filter.speckle_domain else len(self.images)

    @property
    def margin(self) -> int:
        """The distance, in pixels, to which a filter with components needs the bands themselves."""
        return self.fill_reach + cast(Projecting, self.filter).margin

    @property
    def projection_reach(self) -> int:
        """The distance, in pixels, to which ``projected`` needs the bands around the wanted box."""
        return self.fill_reach + cast(Projecting, self.filter).projection_reach

    def projected(self, block: Block, wanted: Box) -> Pixels:
        """Return the filter's (component, y, x) planes in ``wanted``, from a block of the ``used_bands``."""
        return cast(Projecting, self.filter).project(self.inputs(block, self.used_bands), wanted)

    @property
    def matrix(self) -> MatrixForm | None:
        """The layout of the matrix that the filter takes the bands for, or None."""
        return self.filter.form if isinstance(self.filter, OnMatrices) else None

    @property
    def _fills(self) -> list[ZeroFill | None]:
        return [self.bands[band].zero_fill for band in self.leads]

    @cached_property
    def new_bands(self) -> list[OutputBand]:
        """The new bands that the filter makes, if any.

        Of those that it gives as bare names, each "reflectivity…" is taken to estimate the next input image.
        """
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
        """Return the scale and offset from a band's stored values to those that the filter works on, or None."""
        scale, offset = self.meanings[band].scale or self.bands[band].scale, self.bands[band].offset
        is_needed = self.filter.needs_physical_values or self.meanings[band].quantity == "phase"
        return (np.float32(scale), np.float32(offset)) if is_needed and (scale, offset) != (1, 0) else None

    @cached_property
    def _alphas(self) -> dict[int, int]:
        """The alpha band that masks each of the ``leads``, for those that have one."""
        places = [(band.source, band.layer) for band in self.bands]
        alphas = {places[index]: index for index, each in enumerate(self.meanings) if each.quantity == "alpha"}
        return {band: alphas[places[band]] for band in self.leads if alphas.get(places[band], band) != band}

    @cached_property
    def used_bands(self) -> list[int]:
        """The bands of the scene that ``inputs`` reads."""
        return sorted({*(band for image in self.images for band in image), *self._alphas.values()})

    def inputs(self, block: Block, held: Sequence[int] | None = None) -> Block:
        """Return the block that the filter is handed, from a block of all the scene's bands or of those in ``held``.

        I and Q are joined, alpha and fill become NaN, and scale and offset are applied. A pixel that lacks one element
        of a matrix lacks all.
        """
        planes = dict(zip(held or range(len(block.pixels)), block.pixels, strict=True))
        if self._alphas or self.images != tuple((band,) for band in planes):
            block = block.with_pixels(np.stack([self._image(image, planes) for image in self.images]))
        block = without_fill(block, self._fills)
        if all(self.meanings[band].quantity == "matrix" for band in self.leads) and np.isnan(block.pixels).any():
            block = block.with_pixels(np.where(np.isnan(block.pixels).any(axis=0), np.float32(np.nan), block.pixels))
        if not any(map(self.scaling, self.leads)):
            return block
        return block.with_pixels(np.stack(list(map(self._physical, self.images, block.pixels))))

    def _physical(self, image: Image, plane: np.ndarray) -> np.ndarray:
        """Return an image's plane with its ``scaling`` applied. An offset on I and Q is on each of them."""
        scaling = self.scaling(image[0])
        unit = np.complex64(1 + 1j) if len(image) == 2 else np.float32(1)
        return plane * scaling[0] + scaling[1] * unit if scaling else plane

    def _image(self, image: Image, planes: dict[int, np.ndarray]) -> np.ndarray:
        """Return an image's (y, x) plane, with I and Q joined and with NaN where it is transparent."""
        parts = [planes[band] if self.bands[band].is_complex else planes[band].real for band in image]
        plane = parts[0]
        if len(parts) == 2:
            plane = np.stack(parts, axis=-1).view(np.complex64)[..., 0]
            plane[np.isnan(plane)] = np.nan
        if (alpha := self._alphas.get(image[0])) is not None:
            plane = np.where(np.nan_to_num(planes[alpha]) == 0, np.float32(np.nan), plane)
        return plane

    def run(self, block: Block, wanted: Box, tally: Tally | None = None, components: Block | None = None) -> Pixels:
        """Return the group's (band, y, x) result in ``wanted``, in the stored units if it keeps them.

        ``block`` holds all the scene's bands with the halo. If the filter's ``components`` are given with their halo,
        it holds only the ``used_bands``, with the ``margin``.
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
        scalings = [self.scaling(band) for band in self.leads]
        if not self.keeps_units or not any(scalings):
            return result
        return np.stack([(each - by[1]) / by[0] if by else each for each, by in zip(result, scalings, strict=True)])
