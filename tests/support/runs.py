"""A plan on the tests' cluster, without the command line's start-up."""

import xarray as xr

from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.connection import capacity_of
from stillscene.workers.execution.destination import work_beside
from stillscene.workers.execution.run import Run
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request, format_of
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import RetryPolicy

QUICK = RetryPolicy(pauses=(0.05,))


def run(
    client, scene, out, parameters=None, filter="nl-bayes", overwrite=False, progress=len, retries=QUICK, **options
):
    output = Location.parse(str(out))
    plan = make_plan(
        Request(scene=str(scene), filter=filter, parameters=parameters or {}, format=format_of(output), **options),
        capacity_of(client, Capacity()),
    )
    with work_beside(output, plan) as work:
        Run(plan, output, work, client, overwrite=overwrite, progress=progress, retries=retries).finish()
    return out


def read_zarr(path, **options):
    return xr.open_zarr(path, chunks=None, **options).scene.load()
