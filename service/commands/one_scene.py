"""``stillscene denoise IN... OUT``: one scene, with a progress bar."""

import time
from contextlib import ExitStack, suppress

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import WarningNote
from stillscene.service.commands.printing import say, show
from stillscene.service.commands.progress import progress_bar
from stillscene.workers.allocator import return_freed_memory
from stillscene.workers.cluster.connection import capacity_of, connect
from stillscene.workers.cluster.forking import start_method
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.execution.destination import check_output, work_beside
from stillscene.workers.execution.run import Run
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location

_BRIEF_CPU_SECONDS = 8  # a run projected to take less uses threads, since processes would take longer to start
_LARGE_FILE_BYTES = 50 << 20  # a larger input is sure to need worker processes


def denoise_one(request: Request, output: Location, cluster: ClusterOptions, overwrite: bool) -> int:
    """Plan and run a request, print its notes and the files that it wrote, and return the exit status."""
    started = time.monotonic()
    check_output(output, request.locations, overwrite)
    with suppress(InputError):  # opening the scene gives a better message
        if cluster.is_here and (request.locations[0].outer.size() or 0) > _LARGE_FILE_BYTES:
            start_method()  # the workers' libraries load while the plan is made
    with ExitStack() as stack:
        client = stack.enter_context(connect(cluster.scheduler)) if cluster.scheduler else None
        plan = make_plan(request, capacity_of(client, cluster.capacity) if client else cluster.capacity)
        work = stack.enter_context(work_beside(output, plan))
        is_brief = cluster.is_here and not cluster.max_workers and plan.cpu_seconds < _BRIEF_CPU_SECONDS
        client = client or stack.enter_context(connect(**cluster.model_dump(exclude={"threads"}), threads=is_brief))
        if not is_brief:
            return_freed_memory()
        say(*plan.remarks, f"dashboard: {client.dashboard_link}")
        with progress_bar(plan.recipe.name, len(plan.chunks)) as progress:
            report = Run(plan, output, work, client, overwrite=overwrite, progress=progress, say=say).finish()
    say(*map(WarningNote, report["warnings"][len(plan.warnings) :]))  # the plan's own were shown before the run
    if report["convergence"]:
        say(f"convergence: {report['convergence']:.5g}")
    show(f"wrote {output}: {plan.result.height}×{plan.result.width} pixels in {time.monotonic() - started:.1f} s")
    show(*(f"{kind}: {file}" for kind, file in sidecars_of(output, request.noise_map).items()))
    return 0
