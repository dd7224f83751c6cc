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

_PROCESS_BYTES = 350 << 20  # a worker with its libraries, and kernels that it may have compiled itself
_MOST_CORE_BYTES = 950 << 20  # the budget of a core, even where it has more
_WAITING_CHUNKS = 12  # that a worker holds for their neighbours' halos
_WRITING = 8  # bytes for each sample of a chunk, to round and lay out its result
# Bytes for each sample where the filter projects the bands to a few components: of the chunk as it is read,
# stabilised, filtered and stored; of the chunk while one group is filtered; and of that group with its margin.
_KEPT_BETWEEN_STAGES = 64 << 20  # a margin for what projecting has freed and the filtering cannot reuse
_PROJECTED_CHUNK, _HELD_CHUNK, _FILTERED_GROUP = 24, 8, 16
_SIDES, _SMALL_SIDES = (256, 512, 768, 1024, 1536, 2048), (64, 128)  # the small ones are only for projected bands
_READ_AND_WRITE, _SCHEDULING = 0.04, 0.05  # CPU seconds a megapixel, and a chunk


@dataclass(frozen=True)
class Sizing:
    """Projections of the time and memory of a run, for square chunks of a given ``side`` in pixels."""

    scene: Scene
    recipe: Recipe

    def chunk(self, asked: int | None, capacity: Capacity) -> int:
        """Return the side that was asked for, rounded up, or else the quickest one that fits the memory of a core.

        Raises ``InputError`` if the workers have too little memory for it.
        """
        side = self._rounded_up(asked) if asked else self._quickest_side(capacity)
        if capacity.bytes_a_core and self.core_bytes(side) > capacity.bytes_a_core:
            raise InputError(
                f"chunks of {side} pixels need about {self.core_bytes(side) >> 20} MiB a core, and the workers have "
                f"{capacity.bytes_a_core >> 20}: use a smaller chunk, fewer bands, or fewer workers with more memory"
            )
        return side

    def cpu_seconds(self, side: int) -> float:
        """Return the rough CPU time of the run on a 3 GHz core with AVX2. Filters skip most of the work in a halo."""
        halo = self.recipe.halo
        height, width = (length + (math.ceil(length / side) - 1) * halo / 2 for length in self.scene.box.shape)
        cost = self.recipe.cost + _READ_AND_WRITE * len(self.recipe.bands)
        return cost * height * width / 1e6 + _SCHEDULING * self._chunk_count(side)

    def core_bytes(self, side: int) -> int:
        """Return a worker's projected peak memory, for each of its cores."""
        scene, recipe = self.scene.description, self.recipe
        fixed = _PROCESS_BYTES + 2 * scene.tile_bytes  # a stored tile is decoded beside its compressed bytes
        if recipe.components:  # only the components have a halo, and no chunk waits for another
            samples = self._pixels(side) * len(scene.bands)
            filtering = max(self._projected_bytes(group, side) for group in recipe.groups)
            return fixed + _KEPT_BETWEEN_STAGES + max(samples * _PROJECTED_CHUNK, samples * _HELD_CHUNK + filtering)
        chunk_bytes = side**2 * len(scene.bands) * (8 if scene.is_complex else 4)
        waiting = min(self._chunk_count(side) - 1, _WAITING_CHUNKS) * chunk_bytes
        writing = _WRITING * len(recipe.outputs) * self._pixels(side)
        return fixed + waiting + writing + self._pixels(side, recipe.halo) * recipe.bytes_per_pixel

    def _projected_bytes(self, group: Group, side: int) -> int:
        """Return the memory that filtering one group takes: its components with their halo, and its own bands."""
        components = self._pixels(side, group.halo) * cast(Projecting, group.filter).component_bytes
        planes = len(group.images) * (2 if group.is_complex else 1)
        return components + self._pixels(side, group.margin) * planes * _FILTERED_GROUP

    def _pixels(self, side: int, margin: int = 0) -> int:
        """Return the number of pixels in the largest chunk, with a margin around it."""
        return math.prod(min(side + 2 * margin, length) for length in self.scene.box.shape)

    def _chunk_count(self, side: int) -> int:
        return math.prod(math.ceil(length / side) for length in self.scene.box.shape)

    def _quickest_side(self, capacity: Capacity) -> int:
        """Return the side that finishes soonest among those that fit a core's memory, or the smallest if none does."""
        sides = sorted(set(map(self._rounded_up, _SMALL_SIDES + _SIDES if self.recipe.components else _SIDES)))
        budget = min(_MOST_CORE_BYTES, capacity.bytes_a_core or _MOST_CORE_BYTES)
        fitting = [side for side in reversed(sides) if self.core_bytes(side) <= budget]
        return min(fitting, key=lambda side: self._wall_seconds(side, max(capacity.cores, 1)), default=sides[0])

    def _wall_seconds(self, side: int, cores: int) -> float:
        """Return the projected wall time. At the end, cores wait for the last chunks, for half a chunk on average."""
        total = self.cpu_seconds(side)
        largest = total * self._pixels(side) / math.prod(self.scene.box.shape)
        return max(total / cores + largest * (1 - 1 / cores) / 2, largest)

    def _rounded_up(self, asked: int) -> int:
        """Return a side of at least the halo, as ``map_overlap`` needs, and of whole tiles, so each has one writer."""
        side = max(asked, 0 if self.recipe.components else self.recipe.halo, 64)
        return 1 << (side - 1).bit_length() if side <= 256 else math.ceil(side / 256) * 256
