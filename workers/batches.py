"""One task graph for each batch of chunks.

``map_overlap`` over a whole scene holds memory in proportion to its width. Over a batch, with a rim one halo wide
read around it, neither the memory nor the graph grows with the scene.
"""

import uuid
from collections.abc import Hashable, Iterator
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task

from stillscene.filters.geometry import Box
from stillscene.workers.outputs.pyramid import Round
from stillscene.workers.overlap import Grid, map_with_halo
from stillscene.workers.tasks import Tasks

BATCH_SIDE = 6  # in chunks


class Batch(NamedTuple):
    graph: Any
    boxes: dict[Hashable, Box]  # by the key of the task that writes each


def chunk_batches(tasks: Tasks, label: str) -> Iterator[Batch]:
    plan = tasks.writer.plan
    scene, halo, bands = plan.scene.box, plan.filter.halo, len(plan.scene.description.bands)
    for region in scene.tiles(BATCH_SIDE * plan.chunk):
        grid = Grid(
            _edges(region.top, region.bottom, scene.bottom, plan.chunk, halo),
            _edges(region.left, region.right, scene.right, plan.chunk, halo),
        )
        token = uuid.uuid4().hex
        pixels = da.map_blocks(
            partial(tasks.read, grid),
            chunks=((bands,), *grid.sizes),
            meta=np.empty((0, 0, 0), np.float32),
            name=f"read_{label}-{token}",
        )
        written = map_with_halo(
            tasks.filter_and_write, pixels, grid, halo, scene, bands, name=f"filter_{label}-{token}"
        )
        boxes: dict[Hashable, Box] = {
            (written.name, 0, grid.rows.index(box.top), grid.columns.index(box.left)): box
            for box in region.tiles(plan.chunk)
        }
        yield Batch(written.__dask_optimize__(written.dask, list(boxes)), boxes)


def overview_batches(tasks: Tasks, label: str, current: Round) -> Iterator[Batch]:
    name = f"overviews_{label}-{uuid.uuid4().hex}"
    for region in tasks.writer.extent(current.level).tiles(BATCH_SIDE * current.side):
        boxes: dict[Hashable, Box] = {(name, box.top, box.left): box for box in region.tiles(current.side)}
        yield Batch({key: Task(key, partial(tasks.overviews, box, current)) for key, box in boxes.items()}, boxes)


def _edges(start: int, end: int, length: int, chunk: int, halo: int) -> tuple[int, ...]:
    """Of a batch's chunks and its rim along one axis. A last chunk narrower than the halo is padded to it."""
    starts = range(start, end, chunk)
    before = [start - halo] if start and halo else []
    after = [end + halo] if end < length and halo else []
    return *before, *starts, max(end, starts[-1] + halo), *after
