"""What runs on the workers. Tasks carry the plan as text; a worker reads it once and keeps what it opened."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.filter import NOISE_CELL
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.tally import Tally
from stillscene.filters.recipes.noise_map import noise_in, noise_planes
from stillscene.workers.cluster.versions import software
from stillscene.workers.errors import copy_of
from stillscene.workers.execution.checkpoints import Checkpoint, Checkpoints
from stillscene.workers.execution.overlap import Grid
from stillscene.workers.inputs.unpacking import Unpacked
from stillscene.workers.outputs.noise_map import NoiseMapWriter
from stillscene.workers.outputs.pyramid import Round, write_levels, write_overviews
from stillscene.workers.outputs.values import Values, exact_copies
from stillscene.workers.outputs.writer import Writer, reduced
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.chunk_stats import chunk_stats
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

Task = TypeVar("Task", bound=Callable[..., Any])


def _plain_errors(task: Task) -> Task:
    """Make a task raise its errors without their causes, so that their types and fields reach the run.

    GDAL's errors cannot be pickled, and Dask turns any error that was caused by one into a bare ``Exception``.
    """

    @wraps(task)
    def guarded(*arguments: Any, **keywords: Any) -> Any:
        try:
            return task(*arguments, **keywords)
        except (InputError, OSError) as error:
            plain = copy_of(error)
        raise plain

    return cast(Task, guarded)


@dataclass(frozen=True)
class Tasks:
    """The tasks of one plan. Each that stores something then records a checkpoint, and returns that."""

    plan_json: str = field(repr=False)  # Dask logs a task that fails, and a plan can hold a signed link
    work: Location

    @property
    def writer(self) -> Writer:
        return _writer(self)

    @property
    def plan(self) -> Plan:
        return self.writer.plan

    @property
    def noise_writer(self) -> NoiseMapWriter:
        return NoiseMapWriter(self.plan, self.work)

    @property
    def unpacked(self) -> Unpacked:
        return Unpacked(self.plan.scene, self.plan.chunk, self.work / "unpacked", self.plan.recipe.copied)

    @_plain_errors
    def unpack(self, region: Box) -> Checkpoint:
        """Copy a region of a scene that is slow to read by windows into the work folder."""
        self.unpacked.write(region)
        return self._record("unpack", region)

    @_plain_errors
    def read(self, grid: Grid, block_id: tuple[int, ...] = ()) -> np.ndarray:
        """Return the (band, y, x) pixels of one chunk of ``grid``.

        A chunk may reach past the scene, to be as wide as the halo. That part is zeros, which no filter looks at.
        """
        box = grid.box(block_id)
        inside = box.clipped(self.plan.scene.box)
        pixels = self._pixels(inside)
        beyond = (0, 0), (0, box.bottom - inside.bottom), (0, box.right - inside.right)
        return pixels if inside == box else np.pad(pixels, beyond)

    def _pixels(self, box: Box) -> np.ndarray:
        (pixels,) = [self.unpacked.read(box)] if self.plan.unpacks else self.plan.scene.read([box])
        return pixels

    @_plain_errors
    def read_filter_and_write(self, chunk: Box) -> Checkpoint:
        """Read a chunk with its halo, filter it and write it, all in one task."""
        plan = self.plan
        box = chunk.grown(plan.halo).clipped(plan.scene.box)
        return self.filter_and_write(Block(self._pixels(box), box, plan.scene.box), chunk)

    @_plain_errors
    def project(self, chunk: Box) -> Checkpoint:
        """Store the components of a chunk's bands, for it and its neighbours to be filtered from."""
        for number, group in enumerate(self.plan.recipe.groups):
            components = group.projected(self._around(chunk, group.projection_reach, group.used_bands), chunk)
            self._components_file(number, chunk).write(pack(components))
        return self._record("project", chunk)

    @_plain_errors
    def filter_projected(self, chunk: Box) -> Checkpoint:
        """Filter a chunk from the stored components, and write it.

        It takes one group at a time, so that a long stack needs no more memory around the chunk than a short one.
        """
        recipe, tally = self.plan.recipe, Tally()
        own = self._around(chunk, max(group.fill_reach for group in recipe.groups))
        results = (
            group.run(
                self._around(chunk, group.margin, group.used_bands), chunk, tally, self._components(number, chunk)
            )
            for number, group in enumerate(recipe.groups)
        )
        return self._write(own, chunk, recipe.assembled(results, own, chunk), tally)

    def _components(self, number: int, chunk: Box) -> Block:
        """Return group ``number``'s components for a chunk and its halo, joined from the stored chunks."""
        plan, group = self.plan, self.plan.recipe.groups[number]
        box = chunk.grown(group.halo).clipped(plan.scene.box)
        components = np.empty((group.components, *box.shape), np.float32)
        for piece in box.grid_tiles(plan.chunk, plan.chunk):
            shared = piece.clipped(box)
            components[shared.within(box)] = unpack(self._components_file(number, piece).read())[shared.within(piece)]
        return Block(components, box, plan.scene.box)

    def _components_file(self, number: int, chunk: Box) -> Location:
        return self.work / f"components/{number}-{chunk.top}-{chunk.left}"

    def _around(self, chunk: Box, margin: int, bands: Sequence[int] | None = None) -> Block:
        """Return ``bands``, or else all bands, of a chunk and ``margin`` pixels around it."""
        scene = self.plan.scene
        box = chunk.grown(margin).clipped(scene.box)
        read = self.unpacked.read if self.plan.unpacks else scene.read_bands
        return Block(read(box, bands or range(len(self.plan.recipe.bands))), box, scene.box)

    @_plain_errors
    def filter_and_write(self, block: Block, chunk: Box) -> Checkpoint:
        """Filter a chunk from a block that holds it and its halo, and write it."""
        tally = Tally()
        return self._write(block, chunk, self.plan.recipe.run(block, chunk, tally), tally)

    def _write(self, block: Block, chunk: Box, result: Pixels, tally: Tally) -> Checkpoint:
        """Measure a filtered chunk for the report, convert it, and store it with its copied bands and overviews."""
        plan = self.plan
        stats = chunk_stats(plan, block, chunk, result, tally)
        for each in plan.conversions:
            result[each.place] = each.applied(result[each.place], plan.scene, chunk)
        copied = (
            self.unpacked.stored_copies(chunk) if plan.unpacks else plan.scene.stored_bands(chunk, plan.recipe.copied)
        )
        values = exact_copies(copied, result, plan.recipe, plan.result)
        receipts = write_levels(self.writer, Round(0, plan.chunk), chunk, values)
        return self._record("filter", chunk, receipts=receipts, stats=stats)

    @_plain_errors
    def overviews(self, current: Round, box: Box) -> Checkpoint:
        """Write one box of a round of overviews."""
        return self._record(current.stage, box, receipts=write_overviews(self.writer, current, box))

    @_plain_errors
    def map_noise(self, region: Box) -> Checkpoint:
        """Write the noise map of a region. It is read one chunk at a time, as the memory was planned for that."""
        writer, cells = self.noise_writer, reduced(region, NOISE_CELL)
        planes = np.empty((len(writer.plan.result.bands), *cells.shape), np.float32)
        for chunk in region.tiles(self.plan.chunk):
            planes[reduced(chunk, NOISE_CELL).within(cells)] = list(self._noise_planes(chunk))
        receipt = writer.write(0, cells, Values(planes, copies=planes[:0], places=[]))
        return self._record("noise_map", region, receipts=[receipt])

    def _noise_planes(self, chunk: Box) -> Iterator[Pixels]:
        """Yield each (row, column) plane of a chunk's map. A floor includes the thermal noise that was added back."""
        scene = self.plan.scene
        for group in filter(noise_planes, self.plan.recipe.groups):
            block = self._around(chunk, group.filter.noise_reach + group.fill_reach, group.used_bands)
            for (band, figure), plane in zip(noise_planes(group), noise_in(group, block, chunk), strict=True):
                if figure == "floor" and band in scene.restored:
                    plane += _at_centres(scene.thermal_noise(band, chunk))
                yield plane

    def _record(self, stage: str, box: Box, **fields: Any) -> Checkpoint:
        return Checkpoints(self.work).record(Checkpoint(stage=stage, box=box, **fields))


def _at_centres(pixels: np.ndarray) -> np.ndarray:
    """Return the value at the centre of each cell of a (y, x) plane, or at its last pixel where a cell is cut short."""
    centres = (np.minimum(np.arange(0, length, NOISE_CELL) + NOISE_CELL // 2, length - 1) for length in pixels.shape)
    return pixels[np.ix_(*centres)]


@lru_cache(maxsize=16)
def _writer(tasks: Tasks) -> Writer:
    """Return the plan's writer, which each worker makes once. Raise ``OSError`` if the worker has another version."""
    plan = Plan.model_validate_json(tasks.plan_json)
    if plan.software != software():
        raise OSError(f"a worker has {software()}, and the job {plan.software}: install the same version on both")
    if plan.format == "zarr":
        from stillscene.workers.outputs.zarr_store import ZarrWriter

        return ZarrWriter(plan, tasks.work)
    from stillscene.workers.outputs.cog import CogWriter

    return CogWriter(plan, tasks.work)
