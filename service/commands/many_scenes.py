"""``stillscene denoise IN... FOLDER``: many scenes on one cluster. Those that are done are skipped."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from threading import Event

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
from stillscene.workers.outputs.writer import OutputExistsError
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.stac import Origin
from stillscene.workers.request import Request, suffix_of
from stillscene.workers.storage.location import Location

_MOST_AT_ONCE = 32  # scenes


def denoise_many(
    paths: Sequence[str], folder: Location, shared: Request, cluster: ClusterOptions, overwrite: bool
) -> int:
    """Run the ``shared`` request on each scene, and return the exit status. A failure does not stop the others."""
    if not is_auto(shared.filter):
        make_filter(shared.filter, shared.parameters)  # a bad parameter is refused once, not for each scene
    outputs = _outputs(_scenes(paths, folder), folder, suffix_of(shared.format))
    folder.make_directory()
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
    if counts["failed"]:
        return 1
    return 2 if counts["refused"] else 0


def _scenes(paths: Sequence[str], folder: Location) -> Iterator[Location]:
    """Yield the scenes at or under ``paths``, without the earlier results in the output ``folder``."""
    for given in map(Location.parse, paths):
        is_folder = given.is_listable and given.size() is None and given.exists()
        for scene in scenes_under(given) if is_folder else [given]:
            is_earlier_result = scene != given and scene.is_under(folder) and not given.is_under(folder)
            if not is_earlier_result:
                yield scene


def _outputs(scenes: Iterator[Location], folder: Location, suffix: str) -> dict[Location, Location]:
    """Return each scene's output. It is named after the scene, and after its folder too if two names would clash."""
    names = {scene: stem_of(scene.url) + suffix for scene in scenes}
    counts = Counter(names.values())
    scene_by_output: dict[Location, Location] = {}
    for scene, name in names.items():
        output = folder / (name if counts[name] == 1 else f"{scene.parent.name}_{name}")
        if other := scene_by_output.get(output):
            raise InputError(f"{other} and {scene} would both become {output}: give them different folders")
        scene_by_output[output] = scene
    return {scene: output for output, scene in scene_by_output.items()}


def _denoise(
    request: Request, output: Location, client: Client, capacity: Capacity, overwrite: bool, stop: Event
) -> str:
    """Denoise one scene unless ``output`` is its result already. Return the outcome, in words for the summary."""

    def check() -> None:
        if stop.is_set():
            raise Stopped

    identity = result_identity(request)
    if output.exists() and identity.matches(_digest_at(output)):
        return "skipped as done"
    try:
        check_output(output, request.locations, overwrite or work_root(output).exists())  # a begun run may finish
    except OutputExistsError:
        raise InputError(f"{output} was made from another input or other options: pass --overwrite") from None
    plan = make_plan(request, capacity)
    with work_beside(output, plan) as work:
        origin = Origin(scenes=(request.scene,), request_digest=identity.digest)
        report = Run(plan, output, work, client, overwrite=overwrite, origin=origin, check=check).finish()
    show(f"wrote {output} by {plan.recipe.name}")
    say(*(f"{output.name}: warning: {warning}" for warning in report["warnings"]))
    return "written"


def _digest_at(output: Location) -> str | None:
    """Return the digest of the request that made ``output``, from its STAC item, or None if there is none."""
    with suppress(FileNotFoundError, ValueError, LookupError):
        return json.loads(sidecars_of(output)["stac"].read())["properties"]["stillscene:request"]
    return None
