"""Cloud-Optimized GeoTIFF. Workers compress the tiles, and publishing only joins their bytes in order."""

import json
import math
import struct
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, groupby

import imagecodecs
import numpy as np

from stillscene.filters.core.geometry import Box
from stillscene.workers.outputs.tiff_header import LEADER, Level, auxiliary_xml, header
from stillscene.workers.outputs.values import Values
from stillscene.workers.outputs.writer import Receipt, Writer
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location


class CogWriter(Writer):
    """A writer of Cloud-Optimized GeoTIFF. It keeps the compressed tiles of each box as one part file."""

    def stretches(self, level: int) -> bool:
        return any(length % (1 << level) for length in self.extent(0).shape)

    def begin(self) -> None:
        """Write nothing: the header comes last, when the tiles' sizes are known."""

    def write(self, level: int, box: Box, values: Values) -> Receipt:
        stored = values.stored(self.plan.result)
        # A tile without data is written too. GDAL could do without it, but libtiff cannot.
        tiles = [self._compressed(stored[tile.within(box)]) for tile in box.tiles(self.tile)]
        self._part(level, box).write(b"".join(struct.pack("<I", len(tile)) + tile + tile[-LEADER:] for tile in tiles))
        sizes = np.reshape(list(map(len, tiles)), (-1, math.ceil(box.shape[1] / self.tile)))
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(values.pixels).any()), tile_sizes=sizes.tolist())

    def _compressed(self, stored: np.ndarray) -> bytes:
        """Return (band, y, x) values as one pixel-interleaved TIFF tile, padded, predicted and deflated."""
        bands, height, width = stored.shape
        tile = np.zeros((self.tile, self.tile, bands), self.plan.result.dtype)
        tile[:height, :width] = np.moveaxis(stored, 0, -1)
        predict = imagecodecs.delta_encode if self.plan.result.is_integer else imagecodecs.floatpred_encode
        return bytes(imagecodecs.deflate_encode(predict(tile, axis=1).tobytes(), level=1))

    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        ordered = sorted(receipts, key=lambda receipt: (-receipt.level, receipt.box))
        strips = [list(strip) for _, strip in groupby(ordered, lambda receipt: (receipt.level, receipt.box.top))]
        ranges = [each for strip in strips for each in self._byte_ranges(strip)]
        head = self._header(strips)
        content = chain([head], _prefetched(ranges))
        size = len(head) + sum(end - start for _, start, end in ranges)
        if output.can_rename:
            staged = self.work / "whole.tif"
            staged.write_pieces(content, size)
            self._write_auxiliary(output)
            staged.move_to(output)
        else:
            self._write_auxiliary(output)
            output.write_pieces(content, size)

    def _write_auxiliary(self, output: Location) -> None:
        """Write GDAL's .aux.xml beside the output if its CRS needs one, and otherwise remove any that is there."""
        if content := auxiliary_xml(self.plan.result):
            auxiliary_of(output).write(content)
        elif auxiliary_of(output).size():  # left by the result that is being replaced
            auxiliary_of(output).delete()

    def _header(self, strips: list[list[Receipt]]) -> bytes:
        """Return the bytes before the first tile. A strip is the receipts of one row of boxes at one level."""
        levels = []
        for level in range(self.levels):
            sizes = [[np.array(receipt.tile_sizes) for receipt in strip] for strip in strips if strip[0].level == level]
            levels.append(Level(self.extent(level).shape, np.block(sizes)))
        result = self.plan.result
        changes: dict[str, object] = {"tags": result.tags | {"stillscene": json.dumps(self.plan.provenance)}}
        has_missing = any(receipt.has_missing for strip in strips for receipt in strip)
        if has_missing and result.nodata is None and not result.is_integer:
            changes["nodata"] = math.nan
        return header(result.model_copy(update=changes), self.tile, levels)

    def _byte_ranges(self, strip: list[Receipt]) -> Iterator[tuple[Location, int, int]]:
        """Yield the part file, start and end of each row of tiles in a strip, in the GeoTIFF's order."""
        starts = [0] * len(strip)
        for row in range(len(strip[0].tile_sizes)):
            for index, receipt in enumerate(strip):
                length = sum(size + 2 * LEADER for size in receipt.tile_sizes[row])
                yield self._part(receipt.level, receipt.box), starts[index], starts[index] + length
                starts[index] += length

    def _part(self, level: int, box: Box) -> Location:
        """Return the file in the work folder that holds the tiles of one box."""
        return self.work / f"tiles/{level}-{box.top}-{box.left}"


def auxiliary_of(output: Location) -> Location:
    """Return the .aux.xml file, in which GDAL looks for what a GeoTIFF cannot hold."""
    return output.with_name(f"{output.name}.aux.xml")


def _prefetched(ranges: Iterable[tuple[Location, int, int]]) -> Iterator[bytes]:
    """Yield the bytes of each (file, start, end) in order, while the next ones are being read."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        reading: deque[Future[bytes]] = deque()
        for part, start, end in ranges:
            reading.append(pool.submit(part.read, start, end))
            if len(reading) == REQUESTS_AT_ONCE:
                yield reading.popleft().result()
        yield from (read.result() for read in reading)
