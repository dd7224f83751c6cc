"""Overviews, made by the workers.

A task writes its box at each level where that is still whole tiles, and leaves the next level behind as a piece. The
pieces form a much smaller scene, which another round of tasks treats in the same way.
"""

from dataclasses import dataclass

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.outputs.stretching import stretched
from stillscene.workers.outputs.values import Values
from stillscene.workers.outputs.writer import Receipt, Writer, reduced
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

_OVERVIEW_CHUNK = 2048


@dataclass(frozen=True)
class Round:
    """One round of tasks, each of which writes a square box and as many of its overviews as it can."""

    level: int  # the finest level that it writes
    side: int  # of its boxes, in pixels of that level
    piece: int = 0  # the side of the pieces that the round before left at that level

    @property
    def stage(self) -> str:
        """The name of the round in its tasks and checkpoints."""
        return f"overviews{self.level}"

    def following(self, writer: Writer) -> "Round":
        """Return the round that starts at the first level which this one cannot write in whole tiles."""
        tiles = self.side // writer.tile
        halvings = (tiles & -tiles).bit_length()  # one more than the times that the count of tiles divides by two
        if not self.level:  # a stretched level needs pixels of the neighbouring chunks, which this round lacks
            halvings = next((level for level in range(1, halvings) if writer.stretches(level)), halvings)
        side = _OVERVIEW_CHUNK if len(writer.plan.result.bands) <= 4 else 2 * writer.tile
        return Round(self.level + halvings, side, self.side >> halvings)


def overview_rounds(writer: Writer) -> list[Round]:
    """Return the rounds that must follow the filtering of the chunks to write all the overviews."""
    rounds = [Round(0, writer.plan.chunk)]
    while (following := rounds[-1].following(writer)).level < writer.levels:
        rounds.append(following)
    return rounds[1:]


def write_levels(writer: Writer, current: Round, box: Box, values: Values, held: Box | None = None) -> list[Receipt]:
    """Write one box at each level of a round, leave its piece for the next round, and return the receipts.

    ``held`` is the box that ``values`` cover, if they reach above and to the left of ``box``.
    """
    receipts, held = [], held or box
    end = current.following(writer).level
    for level in range(current.level, min(end, writer.levels)):
        receipts.append(writer.write(level, box, _as_written(writer, level, values, held, box)))
        if level + 1 < writer.levels:
            values = _halved_values(values, writer.plan.recipe)
            box, held = reduced(box, 2), reduced(held, 2)
    if end < writer.levels:
        _piece(writer, end, box).write(pack(values.pixels[box.within(held)]))
        if values.places:
            _piece(writer, end, box, "-copies").write(pack(values.copies[box.within(held)]))
    return receipts


def _as_written(writer: Writer, level: int, values: Values, held: Box, box: Box) -> Values:
    """Return the part in ``box`` of values that cover ``held``, resampled if the level is stretched."""
    pixels = values.pixels[box.within(held)]
    if writer.stretches(level):
        moved = stretched(values.pixels, held, box, writer.extent(0).shape, level)
        subsampled = _subsampled_bands(writer.plan.recipe)
        moved[subsampled] = pixels[subsampled]  # each of these samples still lies inside its pixel
        pixels = moved
    return Values(pixels, values.copies[box.within(held)], values.places)


def write_overviews(writer: Writer, current: Round, wanted: Box) -> list[Receipt]:
    """Write this round's levels of the overviews over ``wanted``, and return a receipt for each box written.

    The pixels come from the pieces that the previous round stored.
    """
    end = current.following(writer).level
    margin = 2 ** (end - current.level) if writer.stretches(end - 1) else 0  # resampling reads above and to the left
    box = Box(max(wanted.top - margin, 0), max(wanted.left - margin, 0), wanted.bottom, wanted.right)
    result, places = writer.plan.result, writer.plan.recipe.places_of(None)
    pixels = np.empty((len(result.bands), *box.shape), np.float32)
    copies = np.empty((len(places), *box.shape), result.dtype)
    for piece in box.grid_tiles(current.piece, current.piece):
        shared = piece.clipped(box)
        for whole, suffix in (pixels, ""), (copies, "-copies"):
            if len(whole):
                found = unpack(_piece(writer, current.level, piece, suffix).read())
                whole[shared.within(box)] = found[shared.within(piece)]
    return write_levels(writer, current, wanted, Values(pixels, copies, places), box)


def _subsampled_bands(recipe: Recipe) -> list[int]:
    """Return the bands that cannot be averaged for overviews: copies, like flags, and new quantities, like phase."""
    groups = [number for number, group in enumerate(recipe.groups) if group.new_bands]
    return [place for number in (None, *groups) for place in recipe.places_of(number)]


def _halved_values(values: Values, recipe: Recipe) -> Values:
    """Return values at half the resolution: averaged, or subsampled in bands that cannot be averaged."""
    pixels, subsampled = halved(values.pixels), _subsampled_bands(recipe)
    pixels[subsampled] = values.pixels[subsampled, ::2, ::2]
    return Values(pixels, values.copies[:, ::2, ::2], values.places)


def halved(pixels: Pixels) -> Pixels:
    """Return (band, y, x) pixels at half the resolution, as the mean of the valid pixels in each 2×2 square."""
    if pixels.shape[1] % 2 or pixels.shape[2] % 2:
        pixels = np.pad(pixels, ((0, 0), (0, pixels.shape[1] % 2), (0, pixels.shape[2] % 2)), "edge")

    def sums(values: np.ndarray) -> np.ndarray:
        rows = values[:, ::2] + values[:, 1::2]
        return rows[..., ::2] + rows[..., 1::2]

    missing = np.isnan(pixels)
    with np.errstate(invalid="ignore", over="ignore"):
        if not missing.any():
            return sums(pixels) / np.float32(4)
        return sums(np.where(missing, 0, pixels)) / sums((~missing).view(np.uint8))


def _piece(writer: Writer, level: int, box: Box, suffix: str = "") -> Location:
    """Return the file in the work folder that holds a box of one level for the next round."""
    return writer.work / f"pieces/{level}-{box.top}-{box.left}{suffix}"
