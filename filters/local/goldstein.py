"""The ``goldstein`` filter, after Goldstein and Werner, "Radar Interferogram Filtering for Geophysical Applications"
(1998).
"""

from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from pydantic import BeforeValidator, Field
from scipy.fft import fft2, ifft2
from scipy.ndimage import uniform_filter

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import Filter
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.meaning import BRIGHTNESS, Quantity
from stillscene.filters.core.output_band import OutputBand
from stillscene.filters.core.parameters import NUMBER, ODD, whole_if_text
from stillscene.filters.core.survey import Survey
from stillscene.filters.core.tally import Tally
from stillscene.filters.speckle.interferogram import Period, interferogram_of, phase_period

_AT_ONCE = 16  # patches along a row; a fixed number, since the transform's last bits may depend on it


class Goldstein(Filter):
    """Goldstein and Werner's filter for an interferogram, a wrapped phase or a pair. It gives the phase in radians."""

    name: ClassVar[str] = "goldstein"
    joint_axes: ClassVar[tuple[Literal["band", "date"], ...]] = "band", "date"

    alpha: Annotated[float, Field(ge=0, le=2), NUMBER] = 1.0
    """The power of its own smoothed spectrum that each patch's spectrum is multiplied by: 0 changes nothing."""
    patch: Annotated[Literal[16, 32, 64, 128], BeforeValidator(whole_if_text)] = 32
    """The side of a patch, in pixels. Patches overlap by three quarters, and are blended with triangular weights."""
    smoothing: Annotated[int, Field(ge=1, le=9), ODD] = 3
    """The side of the window that smooths the spectrum's modulus; odd."""
    period: Period = None

    @property
    def quantities(self) -> frozenset[Quantity]:
        return BRIGHTNESS | {"phase", "interferogram"}

    @property
    def is_blind(self) -> bool:
        return not self.period

    def resolved(self, survey: Survey) -> Self:
        if survey.dtype.kind != "c":
            return self.model_copy(update={"period": phase_period(survey, self.name, self.period)})
        if survey.bands > 2:
            raise InputError(f"goldstein got {survey.bands} complex images: give one interferogram, or a pair")
        return self.model_copy(update={"period": None})

    @property
    def output_bands(self) -> list[OutputBand]:
        return [OutputBand("phase", units="radians")]

    @property
    def halo(self) -> int:
        return self.patch - 1

    @property
    def cost(self) -> float:
        return 0.8

    def bytes_per_pixel(self, bands: int) -> int:
        return 60 + 8 * bands

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        block, side, step = block.cropped(wanted.grown(self.halo)), self.patch, self.patch // 4
        parts, run = interferogram_of(block.pixels, self.period), _AT_ONCE * step
        top, left = (wanted.top - side) // step * step + step, ((wanted.left - side) // run) * run
        frame = Box(top, left, (wanted.bottom - 1) // step * step + side, -(-wanted.right // run) * run + side - step)
        signal, total = np.zeros((2, *frame.shape), complex)
        held = frame.clipped(block.box)
        signal[held.within(frame)] = np.nan_to_num(parts[0] + 1j * parts[1])[held.within(block.box)]
        ramp = np.minimum(np.arange(side), np.arange(side)[::-1]) + 0.5
        for row, patches in enumerate(sliding_window_view(signal, (side, side))[::step, ::step]):
            for first in range(0, len(patches), _AT_ONCE):
                for column, patch in enumerate(
                    self._filtered(patches[first : first + _AT_ONCE]) * np.outer(ramp, ramp), first
                ):
                    total[row * step : row * step + side, column * step : column * step + side] += patch
        phase = np.angle(total[wanted.within(frame)]).astype(np.float32)
        return np.where(np.isnan(parts[:1][wanted.within(block.box)]), np.float32(np.nan), phase)

    def _filtered(self, patches: np.ndarray) -> np.ndarray:
        """Multiply each patch's spectrum by a power of its smoothed modulus, which strengthens the fringes."""
        spectra = fft2(patches)
        response = np.maximum(uniform_filter(abs(spectra), (1, self.smoothing, self.smoothing), mode="wrap"), 0)
        return ifft2(spectra * response**self.alpha)
