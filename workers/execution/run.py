"""Running a plan on a cluster, for the command line and the service alike."""

import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any, NamedTuple

from distributed import Client, KilledWorker

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.geometry import Box
from stillscene.workers.cluster.ledger import Share, Work
from stillscene.workers.cluster.versions import software
from stillscene.workers.errors import ClusterLostError, DiskFullError, StorageError, one_line
from stillscene.workers.execution.checkpoints import Checkpoint, Checkpoints, checkpoint_name
from stillscene.workers.execution.feeding import Feed, count_cores
from stillscene.workers.execution.graphs import TaskGraph, chunk_graphs, plain_graphs
from stillscene.workers.execution.tasks import Tasks
from stillscene.workers.outputs.noise_map import noise_map_of, remove_noise_map
from stillscene.workers.outputs.pyramid import overview_rounds
from stillscene.workers.outputs.writer import OutputExistsError, Receipt
from stillscene.workers.planning.plan import Plan
from stillscene.workers.reports.sidecars import make_sidecars
from stillscene.workers.reports.stac import Origin
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import Failures, RetryPolicy

_TRIES = 3  # in a row without progress, after a crash or any other error that the retry policy does not cover
_LIGHT_TASK = 0.1  # CPU seconds of a task that does not filter, until Dask has measured some


class Stopped(BaseException):
    """What a run's ``check`` raises to stop it. It is not a failure, so nothing retries it."""


class _Stage(NamedTuple):
    """One pass over the scene: its boxes, and the function that makes the graphs for those that are left."""

    name: str
    boxes: Sequence[Box]
    graphs: Callable[[Sequence[Box]], Iterator[TaskGraph]]


@dataclass
class Run:
    """One run of a plan. It resumes from what ``work`` already holds. The output appears whole or not at all."""

    plan: Plan
    output: Location
    work: Location
    client: Client
    overwrite: bool = False
    label: str = "scene"  # in the names of Dask's tasks
    share: Callable[[], Share] = Share
    origin: Origin = Origin()  # noqa: RUF009
    retries: RetryPolicy = RetryPolicy()  # noqa: RUF009
    progress: Callable[[Collection[Box]], None] = lambda chunks: None  # called with the chunks that are done
    say: Callable[[str], None] = lambda line: None
    check: Callable[[], None] = lambda: None  # called several times a second
    before_publishing: Callable[[], object] = lambda: None
    _done: dict[str, Checkpoint] = field(default_factory=dict, init=False)
    _timings: dict[str, float] = field(default_factory=dict, init=False)

    def finish(self) -> dict[str, Any]:
        """Run what is left, with retries, publish the output, and return the report."""
        self.plan = self.plan.model_copy(update={"software": software()})
        failures, furthest = Failures(self.retries), 0
        while True:
            try:
                return self._attempt()
            except (OutputExistsError, ClusterLostError, DiskFullError):
                raise
            except Exception as error:
                if len(self._done) != furthest:
                    failures, furthest = Failures(self.retries), len(self._done)
                self._raise_unless_retried(error, failures)
                self.say(f"trying again, after: {_reason(error)}")
                failures.pause(self.check)

    def _raise_unless_retried(self, error: Exception, failures: Failures) -> None:
        """Count a failure, and raise the error to end the run with if it is not to be tried again."""
        places = [self.work, *(Location(source.url) for source in self.plan.scene.sources)]
        # The input was sound when the plan was made, so any complaint about it may be a server's fault.
        if failures.allow_retry(error, doubts_input=any(place.is_remote for place in places)):
            return
        if isinstance(error, InputError):
            with suppress(StorageError):
                self._check_input()  # a changed input is the likeliest cause, and the more useful thing to say
        if isinstance(error, InputError | StorageError):
            raise error
        if failures.count >= _TRIES:
            raise OSError(f"failed {_TRIES} times in a row: {_reason(error)}") from error

    def _attempt(self) -> dict[str, Any]:
        """Resume or begin the work, run every stage, and publish."""
        tasks = Tasks(self.plan.model_dump_json(), self.work)
        self._check_input()
        begun = self.work / "begun"
        version = begun.read().decode() if begun.size() else None
        if version == software() and tasks.writer.is_begun():
            self._resume()
        else:
            if version not in (None, software()):
                self.say("starting again: another version of Stillscene did the first part")
            self._check_axes()
            self._done.clear()
            if not self.work.is_remote or any(self.work.files()):
                Checkpoints(self.work).folder.delete()
                self.work.delete()
            tasks.writer.begin()
            begun.write(software().encode())
        for stage in self._stages(tasks):
            self._run_stage(stage)
            if not begun.size():  # tasks make their folders anew, so none of them would notice
                raise StorageError(f"{self.work} has been removed, with the chunks that were done")
        self._check_input()
        return self._publish(tasks)

    def _resume(self) -> None:
        """Read the stored checkpoints, and on the first attempt tell the user how much is done."""
        is_first_look = not self._done
        Checkpoints(self.work).read_into(self._done)
        if is_first_look and (chunks := sum(done.stage == "filter" for done in self._done.values())):
            self.say(f"resuming, with {chunks} of {len(self.plan.chunks)} chunks done")

    def _stages(self, tasks: Tasks) -> Iterator[_Stage]:
        if self.plan.unpacks:
            yield _Stage("unpack", tasks.unpacked.regions, partial(plain_graphs, tasks.unpack, f"unpack_{self.label}"))
        if self.plan.recipe.components:
            yield _Stage("project", self.plan.chunks, partial(plain_graphs, tasks.project, f"project_{self.label}"))
            filtering = partial(plain_graphs, tasks.filter_projected, f"filter_{self.label}")
        else:
            cores = count_cores(self.client) if len(self.plan.chunks) > 1 else 1
            filtering = partial(chunk_graphs, tasks, self.label, cores)
        yield _Stage("filter", self.plan.chunks, filtering)
        for each in overview_rounds(tasks.writer):
            graphs = partial(plain_graphs, partial(tasks.overviews, each), f"overviews_{self.label}")
            yield _Stage(each.stage, tasks.writer.extent(each.level).tiles(each.side), graphs)
        if self.plan.noise_map:
            graphs = partial(plain_graphs, tasks.map_noise, f"noise_map_{self.label}")
            yield _Stage("noise_map", tasks.noise_writer.regions, graphs)

    def _run_stage(self, stage: _Stage) -> None:
        """Compute the boxes of a stage that have no checkpoint yet, and add its time to the report's."""
        started = time.monotonic()
        finished = {box for box in stage.boxes if checkpoint_name(stage.name, box) in self._done}
        tell = self.progress if stage.name == "filter" else lambda _: None
        tell(finished)
        left = [box for box in stage.boxes if box not in finished]
        seconds_each = self.plan.cpu_seconds / len(stage.boxes) if stage.name == "filter" else _LIGHT_TASK
        later_seconds = self.plan.cpu_seconds if stage.name in ("unpack", "project") else 0
        feed = Feed(self.client, Work(len(left), seconds_each, later_seconds), self.share, self.check, self.say)
        with closing(feed.computed(stage.graphs(left))) as results:
            for done in results:
                self._done[done.name] = done
                finished.add(done.box)
                tell(finished)
        name = f"{stage.name.rstrip('0123456789')}_seconds"
        self._timings[name] = round(self._timings.get(name, 0) + time.monotonic() - started, 3)

    def _publish(self, tasks: Tasks) -> dict[str, Any]:
        """Put the result and its sidecar files at the output, and return the report."""
        stats = [(done.box, done.stats) for done in self._done.values() if done.stats]
        report, files = make_sidecars(self.plan, stats, self._timings, self.output, self.origin)
        # Once this mark is made, whatever is found at the output is an earlier try's, and may be replaced.
        if not (mark := self.work / "publishing").size():
            if not self.overwrite and self.output.exists():
                raise OutputExistsError(self.output)
            mark.write(self.output.url.encode())
        self.before_publishing()
        of_result: list[Receipt] = []
        of_map: list[Receipt] = []
        for done in self._done.values():
            (of_map if done.stage == "noise_map" else of_result).extend(done.receipts)
        remove_noise_map(self.output)  # first, so that the new result is never seen with the old map
        tasks.writer.publish(of_result, self.output)
        if self.plan.noise_map:
            tasks.noise_writer.publish(of_map, noise_map_of(self.output))
        for file, content in files.items():
            file.write(content)
        return report

    def _check_input(self) -> None:
        """Raise ``InputError`` if the scene's files are not those that were planned for."""
        if self.plan.scene.version() != self.plan.input_version:
            raise InputError(
                f"{Location(self.plan.scene.sources[0].url)} has changed since the plan was made: start anew"
            )

    def _check_axes(self) -> None:
        """Raise ``InputError`` for a plan of format 1 that took an array's rows for bands, as it stored no axes."""
        scene = self.plan.scene
        for number, source in enumerate(scene.sources):
            planned = sum(band.source == number for band in scene.description.bands)
            if source.kind == "labelled" and not source.found_axes and len(source.describe().bands) != planned:
                raise InputError("an earlier release planned this with the wrong axis as its bands: start anew")


def _reason(error: BaseException) -> str:
    """Return the cause of a failure in one line for the user."""
    if isinstance(error, KilledWorker):
        return "it ends every worker that runs it, most likely for lack of memory; use a smaller chunk"
    return one_line(error)
