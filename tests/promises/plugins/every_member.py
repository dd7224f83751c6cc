"""Plug-ins as they could be written for release 0.1.0, which use all that it handed to a filter. Never edit them."""

from typing import ClassVar, Literal

import numpy as np

import stillscene


class Sampled(stillscene.Filter):
    """The mean of each pixel's left and right neighbours, less the band's level in a sample."""

    name: ClassVar[str] = "sampled"
    levels: tuple[float, ...] | None = None
    """Learnt from a sample."""
    remark: str = ""
    """Is not recorded."""

    def resolved(self, survey):
        if survey.is_empty:
            raise stillscene.InputError("sampled needs a valid pixel")
        return self

    @property
    def wants_sample(self):
        return self.levels is None

    def informed(self, windows):
        levels = np.max([np.nanmax(window, axis=(1, 2)) for window in windows], axis=0)
        return self.model_copy(update={"levels": tuple(levels.tolist())})

    def recorded(self):
        return {key: value for key, value in super().recorded().items() if key != "remark"}

    @property
    def halo(self):
        return 1

    @property
    def cost(self):
        return 0.01

    def bytes_per_pixel(self, bands):
        return 16 * bands

    def run(self, block, wanted, tally=None):
        planes = []
        for index, level in enumerate(self.levels):
            band = block.cropped(wanted.grown(1)).band(index)
            padded = band.holding(band.pixels - np.float32(level)).mirrored(wanted.grown(1), slack=2)[:, :-2, :-2]
            planes.append((padded[:, 1:-1, :-2] + padded[:, 1:-1, 2:]) / 2)
        if tally is not None:
            tally.add("convergence", np.array([1, 4, np.nan]))
            tally.merge({"convergence": (4.0, 1)})
            assert tally.mean("nothing") is None and tally["convergence"][1] >= 3
        return np.concatenate(planes)


class Whereabouts(stillscene.Filter):
    """Gives the first band and each pixel's row and column, and notes what the survey says."""

    name: ClassVar[str] = "whereabouts"

    def resolved(self, survey):
        last = survey.of_bands([survey.bands - 1])
        last.notes.append(f"shape {tuple(survey.shape)} of {survey.dtype}, last {tuple(last.shape)}")
        survey.notes.append(f"units {survey.units}, labelled {'gamma0' in survey.labels}")
        last.note_estimate("peak", (max(float(np.nanmax(window)) for window in last.windows),))
        assert callable(survey.read)
        return self

    @property
    def halo(self):
        return 2

    @property
    def cost(self):
        return 0.01

    def bytes_per_pixel(self, bands):
        return 32

    @property
    def output_bands(self):
        return "reflectivity", "row", "column"

    def run(self, block, wanted, tally=None):
        box, scene = type(wanted), block.scene
        top, left, bottom, right = wanted
        assert box(top, left, bottom, right) == wanted.clipped(block.inner(2))
        assert box.of(block.pixels.shape) == block.box.relative_to(block.box)
        assert (scene.top, scene.left) == (0, 0) and block.part(wanted).shape[1:] == wanted.shape
        assert type(block)(block.pixels, block.box, scene).box == block.box
        result = np.full((2, *wanted.shape), np.nan, np.float32)
        for cell in wanted.grid_tiles(24, 40):
            for tile in cell.clipped(wanted).tiles(10, 16):
                result[tile.within(wanted)] = np.mgrid[tile.top : tile.bottom, tile.left : tile.right]
        return np.concatenate([block.part(wanted)[:1], result])


class Square(stillscene.Filter):
    """Squares each pixel. Its `domain` makes it a radar filter, which sees values after scale and offset."""

    name: ClassVar[str] = "square"
    domain: Literal["intensity", "amplitude"] = "intensity"
    """What the values are."""

    def resolved(self, survey):
        return self

    @property
    def halo(self):
        return 0

    @property
    def cost(self):
        return 0.01

    def bytes_per_pixel(self, bands):
        return 8 * bands

    def run(self, block, wanted, tally=None):
        return np.square(block.part(wanted))


class AdditiveSquare(Square):
    """With `is_gaussian`, it sees the stored values in spite of its `domain`."""

    name: ClassVar[str] = "additive-square"

    @property
    def is_gaussian(self):
        return True
