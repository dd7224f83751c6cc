"""How large a chunk should be, and what a run will cost."""

import math
from dataclasses import dataclass
from typing import cast

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.projecting import Projecting
from stillscene.filters.recipes.group import Group
from stillscene.filters.recipes.recipe import Recipe
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.inputs.scene import Scene

_PROCESS = 350 << 20  # a worker with its libraries, and kernels that it may have compiled itself
_WRITING = 8  # bytes for each sample of a chunk, to round and lay out its result
_WAITING = 12  # chunks that a worker holds for their neighbours' halos
_BUDGET = 950 << 20  # for each core, even where there is more
_PROJECTED = 24  # bytes for each sample of a chunk whose bands are projected: read, stabilised, filtered, stored
_HELD, _AROUND = 8, 16  # of those, the ones that wait while a group is filtered; and for each sample of that group
_SIDES = 256, 512, 768, 1024, 1536, 2048
_READ_AND_WRITE, _SCHEDULING = 0.04, 0.05  # CPU seconds a megapixel, and a chunk


@dataclass(frozen=True)
class Sizing:
    scene: Scene
    recipe: Recipe

    @property
    def halo(self) -> int:
        return self.recipe.halo

    def chunk_count(self, side: int) -> int:
        return math.prod(math.ceil(length / side) for length in self.scene.box.shape)

    def cpu_seconds(self, side: int) -> float:
        """Projects the time, roughly, for a 3 GHz core with AVX2. Filters skip most of the work in a halo."""
        height, width = (length + (math.ceil(length / side) - 1) * self.halo / 2 for length in self.scene.box.shape)
        cost = self.recipe.cost + _READ_AND_WRITE * len(self.recipe.bands)
        return cost * height * width / 1e6 + _SCHEDULING * self.chunk_count(side)

    def core_bytes(self, side: int) -> int:
        """Projects a worker's peak memory, for each of its cores."""
        description = self.scene.description
        held = _PROCESS + 2 * description.tile_bytes  # a stored tile is decoded beside its compressed bytes
        height, width = (min(side + 2 * self.halo, length) for length in self.scene.box.shape)
        if self.recipe.components:  # only they have a halo, and no chunk waits for another
            own = min(side, height) * min(side, width) * len(description.bands)
            filtering = max(self._projected_bytes(group, side) for group in self.recipe.groups)
            return held + max(own * _PROJECTED, own * _HELD + filtering)
        waiting = (
            min(self.chunk_count(side) - 1, _WAITING)
            * side**2
            * len(description.bands)
            * 4
            * (1 + description.is_complex)
        )
        writing = _WRITING * len(self.recipe.outputs) * min(side, height) * min(side, width)
        return held + waiting + writing + height * width * self.recipe.bytes_per_pixel

    def _projected_bytes(self, group: Group, side: int) -> int:
        halo, margin = (
            math.prod(min(side + 2 * each, length) for length in self.scene.box.shape)
            for each in (group.halo, group.margin)
        )
        return halo * cast(Projecting, group.filter).component_bytes + margin * len(group.images) * _AROUND * (
            1 + group.is_complex
        )

    def chunk(self, asked: int | None, capacity: Capacity) -> int:
        """Gives the side that was asked for, else the one that finishes soonest within the memory of a core."""
        if asked:
            side = self._usable(asked)
        else:
            sides = sorted(set(map(self._usable, (*(64, 128) * bool(self.recipe.components), *_SIDES))))
            fitting = [
                side for side in sides if self.core_bytes(side) <= min(_BUDGET, capacity.bytes_a_core or _BUDGET)
            ]
            side = min(
                reversed(fitting), key=lambda side: self._seconds(side, max(capacity.cores, 1)), default=sides[0]
            )
        if capacity.bytes_a_core and self.core_bytes(side) > capacity.bytes_a_core:
            raise InputError(
                f"chunks of {side} pixels need about {self.core_bytes(side) >> 20} MiB a core, and the workers have "
                f"{capacity.bytes_a_core >> 20}: use a smaller chunk, fewer bands, or fewer workers with more memory"
            )
        return side

    def _seconds(self, side: int, cores: int) -> float:
        """Projects the wall time. At the end, cores wait for the last chunks, for half a chunk on average."""
        total, area = self.cpu_seconds(side), math.prod(self.scene.box.shape)
        largest = total * math.prod(min(side, length) for length in self.scene.box.shape) / area
        return max(total / cores + largest * (1 - 1 / cores) / 2, largest)

    def _usable(self, asked: int) -> int:
        """Rounds a side up to the halo, as ``map_overlap`` needs, and to whole tiles, so that each has one writer."""
        side = max(asked, 0 if self.recipe.components else self.halo, 64)
        return 1 << (side - 1).bit_length() if side <= 256 else math.ceil(side / 256) * 256
