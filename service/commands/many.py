"""``stillscene denoise IN... FOLDER``: many scenes on one cluster. Those that are done are skipped."""

import json
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event
from typing import Any

from distributed import Client

from stillscene.filters.core.errors import InputError
from stillscene.filters.registry import is_auto, make_filter
from stillscene.service.commands.printing import say, show
from stillscene.service.identity.digests import result_identity
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.cluster.connection import capacity_of, connect
from stillscene.workers.cluster.launching import ClusterOptions
from stillscene.workers.errors import one_line
from stillscene.workers.execution.destination import check_output, work_beside, work_root
from stillscene.workers.execution.run import Run, Stopped
from stillscene.workers.opening.listing import scenes_under, stem_of
from stillscene.workers.options import checked
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.stac import Origin
from stillscene.workers.request import Request, suffix_of
from stillscene.workers.storage.location import Location

_MOST_AT_ONCE = 32


def denoise_many(
    paths: Sequence[str], folder: Location, cluster: ClusterOptions, overwrite: bool, options: dict[str, Any]
) -> int:
    """Gives the exit status. A scene that fails does not stop the others."""
    if not is_auto(options["filter"]):
        make_filter(options["filter"], options["parameters"])
    shared = checked(Request, options | {"scene": ""})
    outputs = _outputs(paths, folder, suffix_of(options["format"]))
    if folder.is_local:
        folder.path.mkdir(parents=True, exist_ok=True)
    stop = Event()

    def attempt(scene: Location) -> str:
        try:
            request = shared.model_copy(update={"scene": scene.url})
            return _denoise(request, outputs[scene], client, capacity.shared(len(outputs)), overwrite, stop)
        except Exception as error:
            say(f"stillscene: {scene}: {one_line(error)}")
            return "refused" if isinstance(error, InputError) else "failed"

    with connect(**vars(cluster)) as client:
        capacity = capacity_of(client, cluster.capacity) if cluster.scheduler else cluster.capacity
        with ThreadPoolExecutor(min(capacity.cores + 1, _MOST_AT_ONCE)) as pool:
            try:
                counts = Counter(pool.map(attempt, outputs))
            finally:
                stop.set()
    say(", ".join(f"{count} {outcome}" for outcome, count in sorted(counts.items())))
    return 1 if counts["failed"] else 2 if counts["refused"] else 0


def _outputs(paths: Sequence[str], folder: Location, suffix: str) -> dict[Location, Location]:
    """Names each result after its scene, and its folder if need be. A folder stands for the scenes under it."""
    found: dict[Location, Location] = {}
    for given in map(Location.parse, paths):
        is_folder = not given.is_web and given.size() is None and given.exists()
        for scene in scenes_under(given) if is_folder else [given]:
            if not (scene != given and scene.is_under(folder) and not given.is_under(folder)):  # an earlier result
                found[scene] = folder / (stem_of(scene.url) + suffix)
    counts = Counter(found.values())
    found |= {scene: folder / f"{scene.parent.name}_{each.name}" for scene, each in found.items() if counts[each] > 1}
    for output, count in Counter(found.values()).items():
        if count > 1:
            first, second, *_ = (scene for scene in found if found[scene] == output)
            raise InputError(f"{first} and {second} would both become {output}: give them different folders")
    return found


def _denoise(
    request: Request, output: Location, client: Client, capacity: Capacity, overwrite: bool, stop: Event
) -> str:
    def check() -> None:
        if stop.is_set():
            raise Stopped

    identity, is_begun = result_identity(request), work_root(output).exists()
    if output.exists() and identity.matches(_digest_at(output)):
        return "skipped as done"
    try:
        check_output(output, request.locations, overwrite or is_begun)
    except OutputExistsError:
        raise InputError(f"{output} was made from another input or other options: pass --overwrite") from None
    plan = make_plan(request, capacity)
    with work_beside(output, plan) as work:
        origin = Origin(scenes=(request.scene,), request_digest=identity.digest)
        report = Run(plan, output, work, client, overwrite=overwrite, origin=origin, check=check).finish()
    show(f"wrote {output} by {plan.recipe.name}")
    for warning in report["warnings"]:
        say(f"{output.name}: warning: {warning}")
    return "written"


def _digest_at(output: Location) -> str | None:
    with suppress(FileNotFoundError, ValueError, LookupError):
        return json.loads(sidecars_of(output)["stac"].read())["properties"]["stillscene:request"]
    return None
