"""The Dask graphs of a stage, each for a few chunks.

``map_overlap`` over a whole scene holds memory in proportion to its width. Over a square of chunks, read with a border
one halo wide, neither the memory nor the graph grows with the scene.
"""

import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.task_spec import Task

from stillscene.filters.core.geometry import Box
from stillscene.workers.execution.overlap import Grid, map_with_halo
from stillscene.workers.execution.tasks import Tasks

GRAPH_SIDE = 4  # of the square that one graph covers, in chunks
# Passing halos between chunks takes a dozen tasks for each. Beyond this many cores the scheduler would not keep up,
# and it is cheaper to decode the halos again.
MOST_CORES_SHARING_HALOS = 128


class TaskGraph(NamedTuple):
    """A Dask graph, with the keys of the results wanted from it."""

    tasks: Any
    keys: list[Hashable]
    name: str  # that the keys begin with


def chunk_graphs(tasks: Tasks, label: str, cores: int, chunks: Sequence[Box]) -> Iterator[TaskGraph]:
    """Yield the graphs that read, filter and write ``chunks``, in the form that suits a cluster of ``cores``."""
    if len(chunks) == 1 or cores > MOST_CORES_SHARING_HALOS:
        return plain_graphs(tasks.read_filter_and_write, f"filter_{label}", chunks)
    return _overlapping_graphs(tasks, label, chunks)


def _overlapping_graphs(tasks: Tasks, label: str, chunks: Sequence[Box]) -> Iterator[TaskGraph]:
    """Yield graphs in which each chunk is read once, and ``map_overlap`` passes its edges to its neighbours."""
    plan, wanted = tasks.plan, set(chunks)
    scene, halo, bands = plan.scene.box, plan.halo, len(plan.scene.description.bands)
    for region in scene.tiles(GRAPH_SIDE * plan.chunk):
        if not (boxes := [box for box in region.tiles(plan.chunk) if box in wanted]):
            continue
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
        keys: list[Hashable] = [
            (written.name, 0, grid.rows.index(box.top), grid.columns.index(box.left)) for box in boxes
        ]
        yield TaskGraph(written.__dask_optimize__(written.dask, keys), keys, written.name)


def plain_graphs(function: Callable[[Box], Any], name: str, boxes: Sequence[Box]) -> Iterator[TaskGraph]:
    """Yield graphs of independent tasks, which call ``function`` once for each box."""
    name = f"{name}-{uuid.uuid4().hex}"
    for start in range(0, len(boxes), GRAPH_SIDE**2):
        calls = {(name, box.top, box.left): partial(function, box) for box in boxes[start : start + GRAPH_SIDE**2]}
        yield TaskGraph({key: Task(key, call) for key, call in calls.items()}, list(calls), name)


def _edges(start: int, end: int, length: int, chunk: int, halo: int) -> tuple[int, ...]:
    """Return the edges of a graph's chunks and its border along one axis, in scene coordinates.

    A last chunk narrower than the halo is padded to the halo's width.
    """
    starts = range(start, end, chunk)
    before = [start - halo] if start and halo else []
    after = [end + halo] if end < length and halo else []
    return *before, *starts, max(end, starts[-1] + halo), *after
