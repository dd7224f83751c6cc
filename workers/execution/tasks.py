"""What runs on the workers. Tasks carry the plan as text; a worker reads it once and keeps what it opened."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

import numpy as np

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.tally import Tally
from stillscene.workers.cluster.versions import software
from stillscene.workers.errors import copy_of
from stillscene.workers.execution.checkpoints import Checkpoint, Checkpoints
from stillscene.workers.execution.overlap import Grid
from stillscene.workers.inputs.unpacking import Unpacked
from stillscene.workers.outputs.pyramid import Round, write_levels, write_overviews
from stillscene.workers.outputs.values import exact_copies
from stillscene.workers.outputs.writer import Writer
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.chunk_stats import chunk_stats
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import pack, unpack

Task = TypeVar("Task", bound=Callable[..., Any])


def _plain_errors(task: Task) -> Task:
    """GDAL's errors cannot be pickled, and Dask turns any error that was caused by one into a bare ``Exception``."""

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
    plan_json: str = field(repr=False)  # Dask logs a task that fails, and a plan can hold a signed link
    work: Location

    @property
    def writer(self) -> Writer:
        return _writer(self)

    @property
    def plan(self) -> Plan:
        return self.writer.plan

    @property
    def unpacked(self) -> Unpacked:
        return Unpacked(self.plan.scene, self.plan.chunk, self.work / "unpacked", self.plan.recipe.copied)

    @_plain_errors
    def unpack(self, region: Box) -> Checkpoint:
        self.unpacked.write(region)
        return Checkpoints(self.work).record(Checkpoint(stage="unpack", box=region))

    @_plain_errors
    def read(self, grid: Grid, block_id: tuple[int, ...] = ()) -> np.ndarray:
        """A chunk may reach past the scene, to be as wide as the halo. No filter looks at that part."""
        plan, box = self.plan, grid.box(block_id)
        inside = box.clipped(plan.scene.box)
        pixels = self._pixels(inside)
        beyond = (0, 0), (0, box.bottom - inside.bottom), (0, box.right - inside.right)
        return pixels if inside == box else np.pad(pixels, beyond)

    def _pixels(self, box: Box) -> np.ndarray:
        plan = self.plan
        (pixels,) = [self.unpacked.read(box)] if plan.unpacks else plan.scene.read([box])
        return pixels

    @_plain_errors
    def read_filter_and_write(self, chunk: Box) -> Checkpoint:
        """Does all of a chunk in one task, which reads its own halo."""
        plan = self.plan
        box = chunk.grown(plan.halo).clipped(plan.scene.box)
        return self.filter_and_write(Block(self._pixels(box), box, plan.scene.box), chunk)

    @_plain_errors
    def project(self, chunk: Box) -> Checkpoint:
        """Stores the components of a chunk's bands, for it and its neighbours to be filtered from."""
        for number, group in enumerate(self.plan.recipe.groups):
            components = group.projected(self._around(chunk, group.projection_reach, group.used_bands), chunk)
            self._components_file(number, chunk).write(pack(components))
        return Checkpoints(self.work).record(Checkpoint(stage="project", box=chunk))

    @_plain_errors
    def filter_projected(self, chunk: Box) -> Checkpoint:
        """Takes one group at a time, so that a long stack needs no more memory around the chunk than a short one."""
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
        plan = self.plan
        box, bands = chunk.grown(margin).clipped(plan.scene.box), bands or range(len(plan.recipe.bands))
        return Block(
            self.unpacked.read(box, bands) if plan.unpacks else plan.scene.read_bands(box, bands), box, plan.scene.box
        )

    @_plain_errors
    def filter_and_write(self, block: Block, chunk: Box) -> Checkpoint:
        return self._write(block, chunk, self.plan.recipe.run(block, chunk, tally := Tally()), tally)

    def _write(self, block: Block, chunk: Box, result: Pixels, tally: Tally) -> Checkpoint:
        plan = self.plan
        stats = chunk_stats(plan, block, chunk, result, tally)
        for each in plan.conversions:
            result[each.place] = each.applied(result[each.place], plan.scene, chunk)
        copied = (
            self.unpacked.stored_copies(chunk) if plan.unpacks else plan.scene.stored_bands(chunk, plan.recipe.copied)
        )
        values = exact_copies(copied, result, plan.recipe, plan.result)
        receipts = write_levels(self.writer, Round(0, plan.chunk), chunk, values)
        return Checkpoints(self.work).record(Checkpoint(stage="filter", box=chunk, receipts=receipts, stats=stats))

    @_plain_errors
    def overviews(self, current: Round, box: Box) -> Checkpoint:
        return Checkpoints(self.work).record(
            Checkpoint(stage=current.stage, box=box, receipts=write_overviews(self.writer, current, box))
        )


@lru_cache(maxsize=16)
def _writer(tasks: Tasks) -> Writer:
    plan = Plan.model_validate_json(tasks.plan_json)
    if plan.software != software():
        raise OSError(f"a worker has {software()}, and the job {plan.software}: install the same version on both")
    if plan.format == "zarr":
        from stillscene.workers.outputs.zarr_store import ZarrWriter

        return ZarrWriter(plan, tasks.work)
    from stillscene.workers.outputs.cog import CogWriter

    return CogWriter(plan, tasks.work)
