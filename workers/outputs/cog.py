"""Cloud-Optimized GeoTIFF. Workers compress the tiles; publishing only puts their bytes in order."""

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
from stillscene.workers.outputs.writer import Receipt, Writer, move_into_place
from stillscene.workers.storage.location import REQUESTS_AT_ONCE, Location


class CogWriter(Writer):
    @property
    def levels(self) -> int:
        return self.levels_down_to(self.tile)

    def stretches(self, level: int) -> bool:
        return any(length % (1 << level) for length in self.extent(0).shape)

    def begin(self) -> None:
        """The header comes last, when the tiles' sizes are known."""

    def write(self, level: int, box: Box, values: Values) -> Receipt:
        stored = values.stored(self.plan.result)
        # A tile without data is written too. GDAL could do without it, but libtiff cannot.
        tiles = [self._compressed(stored[tile.within(box)]) for tile in box.tiles(self.tile)]
        self._part(level, box).write(b"".join(struct.pack("<I", len(tile)) + tile + tile[-LEADER:] for tile in tiles))
        sizes = np.reshape(list(map(len, tiles)), (-1, math.ceil(box.shape[1] / self.tile)))
        return Receipt(level=level, box=box, has_missing=bool(np.isnan(values.pixels).any()), tile_sizes=sizes.tolist())

    def _compressed(self, stored: np.ndarray) -> bytes:
        bands, height, width = stored.shape
        tile = np.zeros((self.tile, self.tile, bands), self.plan.result.dtype)
        tile[:height, :width] = np.moveaxis(stored, 0, -1)
        predict = imagecodecs.delta_encode if self.plan.result.is_integer else imagecodecs.floatpred_encode
        return bytes(imagecodecs.deflate_encode(predict(tile, axis=1).tobytes(), level=1))

    def publish(self, receipts: Sequence[Receipt], output: Location) -> None:
        ordered = sorted(receipts, key=lambda receipt: (-receipt.level, receipt.box))
        strips = [list(strip) for _, strip in groupby(ordered, lambda receipt: (receipt.level, receipt.box.top))]
        runs, head = [run for strip in strips for run in self._runs_of_tiles(strip)], self._header(strips)
        content, size = chain([head], _prefetched(runs)), len(head) + sum(end - start for _, start, end in runs)
        if output.is_local:
            (self.work / "whole.tif").write_pieces(content, size)
            self._write_auxiliary(output)
            move_into_place((self.work / "whole.tif").path, output.path)
        else:
            self._write_auxiliary(output)
            output.write_pieces(content, size)

    def _write_auxiliary(self, output: Location) -> None:
        if content := auxiliary_xml(self.plan.result):
            auxiliary_of(output).write(content)
        elif auxiliary_of(output).size():  # it described the old file
            auxiliary_of(output).delete()

    def _header(self, strips: list[list[Receipt]]) -> bytes:
        levels = [
            Level(
                self.extent(level).shape,
                np.block([[np.array(r.tile_sizes) for r in strip] for strip in strips if strip[0].level == level]),
            )
            for level in range(self.levels)
        ]
        result = self.plan.result
        changes: dict[str, object] = {"tags": result.tags | {"stillscene": json.dumps(self.plan.provenance)}}
        if (
            result.nodata is None
            and not result.is_integer
            and any(receipt.has_missing for receipt in chain.from_iterable(strips))
        ):
            changes["nodata"] = math.nan
        return header(result.model_copy(update=changes), self.tile, levels)

    def _runs_of_tiles(self, strip: list[Receipt]) -> Iterator[tuple[Location, int, int]]:
        """Gives the byte ranges of a strip of boxes, in the order of its rows of tiles."""
        starts = [0] * len(strip)
        for row in range(len(strip[0].tile_sizes)):
            for index, receipt in enumerate(strip):
                length = sum(size + 2 * LEADER for size in receipt.tile_sizes[row])
                yield self._part(receipt.level, receipt.box), starts[index], starts[index] + length
                starts[index] += length

    def _part(self, level: int, box: Box) -> Location:
        return self.work / f"tiles/{level}-{box.top}-{box.left}"


def auxiliary_of(output: Location) -> Location:
    """Gives the file in which GDAL looks for what a GeoTIFF cannot hold."""
    return output.with_name(f"{output.name}.aux.xml")


def _prefetched(ranges: Iterable[tuple[Location, int, int]]) -> Iterator[bytes]:
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        reading: deque[Future[bytes]] = deque()
        for part, start, end in ranges:
            reading.append(pool.submit(part.read, start, end))
            if len(reading) == REQUESTS_AT_ONCE:
                yield reading.popleft().result()
        yield from (read.result() for read in reading)
