"""Overviews, made by the workers.

A task writes its box at each level where that is still whole tiles, and leaves the next level behind as a piece. The
pieces form a much smaller scene, which another round of tasks treats in the same way.
"""

from dataclasses import dataclass

import numpy as np

from stillscene.filters.core.geometry import Box, Pixels
from stillscene.workers.outputs.writer import Receipt, Writer
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

_OVERVIEW_CHUNK = 2048


@dataclass(frozen=True)
class Round:
    """Boxes of one ``side`` over one ``level``; ``piece`` is the side of what the round before left there."""

    level: int
    side: int
    piece: int = 0

    @property
    def stage(self) -> str:
        return f"overviews{self.level}"

    def following(self, writer: Writer) -> "Round":
        halvings = (self.side // writer.tile & -(self.side // writer.tile)).bit_length()
        side = _OVERVIEW_CHUNK if len(writer.plan.result.bands) <= 4 else 2 * writer.tile
        return Round(self.level + halvings, side, self.side >> halvings)


def overview_rounds(writer: Writer) -> list[Round]:
    rounds = [Round(0, writer.plan.chunk)]
    while (following := rounds[-1].following(writer)).level < writer.levels:
        rounds.append(following)
    return rounds[1:]


def write_levels(writer: Writer, current: Round, box: Box, pixels: Pixels) -> list[Receipt]:
    receipts = []
    last = current.following(writer).level
    for level in range(current.level, min(last, writer.levels)):
        receipts.append(writer.write(level, box, pixels))
        if level + 1 < writer.levels:
            # Bands such as phase wrap around, and cannot be averaged.
            pixels = pixels[:, ::2, ::2] if writer.plan.filter.output_bands else halved(pixels)
            box = Box(*(-(-edge // 2) for edge in box))
    if last < writer.levels:
        _piece(writer, last, box).write(pack(pixels))
    return receipts


def write_overviews(writer: Writer, current: Round, box: Box) -> list[Receipt]:
    pixels = np.empty((len(writer.plan.result.bands), *box.shape), np.float32)
    for piece in box.grid_tiles(current.piece, current.piece):
        found = unpack(_piece(writer, current.level, piece).read())
        shared = piece.clipped(box)
        pixels[shared.within(box)] = found[shared.within(piece)]
    return write_levels(writer, current, box, pixels)


def halved(pixels: Pixels) -> Pixels:
    """The mean of the valid pixels in each two by two."""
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


def _piece(writer: Writer, level: int, box: Box) -> Location:
    return writer.work / f"pieces/{level}-{box.top}-{box.left}"
