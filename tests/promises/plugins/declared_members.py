"""Plug-ins as they could be written for release 0.2.0, with each member and type in its manual. Never edit them."""

from typing import ClassVar

import numpy as np

import stillscene


class Base(stillscene.Filter):
    halo: ClassVar[int] = 0
    cost: ClassVar[float] = 0.01

    def resolved(self, survey: stillscene.Survey):
        return self

    def bytes_per_pixel(self, bands):
        return 16 * bands


class Declared(Base):
    """Each band's physical values times its gain, less the band's peak in a sample."""

    name: ClassVar[str] = "declared"
    joint_axes = ()
    per_band_parameters = ("gains",)
    gains: tuple[float, ...] = (1,)
    """One for each band."""
    peak: float | None = None
    """Learnt from a sample."""

    @property
    def noise_model(self):
        return "additive"

    @property
    def is_blind(self):
        return self.peak is None

    @property
    def needs_physical_values(self):
        return True

    def resolved(self, survey: stillscene.Survey):
        assert survey.windows[0].shape == tuple(survey.shape) and survey.confidence is None
        survey.notes.append(f"{survey.bands} of {survey.dtype} in {survey.units}: {survey.names[0]} {survey.shape}")
        survey.warn("declared has doubts")
        survey.confidence = 0.25
        return self

    @property
    def wants_sample(self):
        return self.peak is None

    def fit_to_sample(self, windows):
        return self.model_copy(update={"peak": max(float(np.nanmax(window)) for window in windows)})

    def run(self, block: stillscene.Block, wanted: stillscene.Box, tally: stillscene.Tally | None = None):
        assert isinstance(block, stillscene.Block) and isinstance(wanted, stillscene.Box)
        assert stillscene.Box(wanted.top, wanted.left, wanted.bottom, wanted.right) == wanted.clipped(block.scene)
        (gain,), band = self.gains, block.cropped(wanted.grown(0)).band(0)
        result = band.with_pixels(band.pixels * np.float32(gain) - np.float32(self.peak))
        assert np.array_equal(block.pixels[wanted.within(block.box)], band.part(wanted))
        if tally is not None:
            assert isinstance(tally, stillscene.Tally)
            tally.add("convergence", np.full(wanted.shape, 2.0))
            assert tally.mean("convergence") == 2
        return result.mirrored(wanted)


class Together(Base):
    """Gives the number of planes that it is handed, and notes what each means."""

    name: ClassVar[str] = "declared-together"
    joint_axes = ("band", "date")

    @property
    def noise_model(self):
        return "speckle"

    def resolved(self, survey):
        for each in survey.meanings:
            survey.notes.append(f"{each.quantity} {each.polarisation} {each.date[:10]} {each.wavelength}")
        return self

    def run(self, block, wanted, tally=None):
        return np.full_like(block.part(wanted), len(block.pixels))


class NewBands(Base):
    """Gives the last band less two, and its imaginary part. It takes I and Q only as one complex band."""

    name: ClassVar[str] = "declared-bands"

    @property
    def quantities(self):
        return {"image", "optical", "backscatter", "intensity", "complex"}

    @property
    def output_bands(self):
        return stillscene.OutputBand("less", "int16", "DN", estimates=self.last), stillscene.OutputBand("q", "uint8")

    last: int = 0
    """The number of the last band, from 0."""

    def resolved(self, survey):
        return self.model_copy(update={"last": survey.bands - 1})

    def run(self, block, wanted, tally=None):
        band = block.part(wanted)[self.last]
        return np.stack([band.real - 2, band.imag])
