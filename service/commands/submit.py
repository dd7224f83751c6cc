"""``stillscene submit``: start jobs or a batch on a running service, and follow them."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.client import ServiceClient
from stillscene.service.commands.options import FOLDER, option, output_options, request_options, service_options
from stillscene.service.commands.printing import flag_of, say, show
from stillscene.service.commands.progress import progress_bar
from stillscene.service.commands.remote import batch_line, save_results
from stillscene.service.identity.released import JOB_INPUTS, NEWER_INPUTS
from stillscene.service.uploading import upload_scene
from stillscene.workers.errors import without_queries
from stillscene.workers.options import checked
from stillscene.workers.request import Options

_ALSO_BY_SET = {"calibrate", "subtract_noise", "output_domain"}  # release 0.2 let ``--set`` give these options


@click.command()
@click.argument("scenes", nargs=-1, required=True)
@request_options
@output_options
@option("--second", metavar="SCENE", help="The other image of an interferometric pair.")
@option("--together", is_flag=True, help="SCENES are the files of one scene, and make one job.")
@option("--batch", metavar="NAME", help="Make one batch of SCENES. A folder, or a URL ending in /, means all in it.")
@option("--items", is_flag=True, help="With --batch: SCENES is a STAC ItemCollection.")
@option("--priority", type=click.IntRange(-10, 10), default=0, help="A job with a higher priority runs first.")
@option("--upload", is_flag=True, help="Send the files or folders, for a service that cannot read them where they are.")
@option("--dry-run", is_flag=True, help="Print each plan and its cost, and submit nothing.")
@option("--wait", is_flag=True, help="Follow the jobs to their end; the exit status is 1 if any fails.")
@option("--download", type=FOLDER, help="Wait, and save each job's results in a folder of its own here.")
@service_options
def submit(client: ServiceClient, scenes: tuple[str, ...], wait: bool, download: Path | None, **flags: Any) -> int:
    """Submit one job for each of SCENES. A refused scene does not stop the others."""
    submission = _Submission(client, flags)
    if download:
        download.mkdir(parents=True, exist_ok=True)  # before any work, in case it cannot be made
    if flags["batch"] or flags["items"]:
        batch_id = submission.start_batch(scenes)
        return _follow_batch(client, batch_id, download) if wait or download else 0
    jobs, status = submission.start_jobs([scenes] if flags["together"] else [[scene] for scene in scenes])
    if wait or download:
        return max([status, *(_follow_job(client, job, download) for job in jobs)])
    return status


class _Submission:
    """The flags of one ``submit``, as requests to a service."""

    def __init__(self, client: ServiceClient, flags: dict[str, Any]) -> None:
        self._client, self._flags = client, flags
        self._options = checked(Options, flags)
        # Defaults are left out, because an older service may not know every option.
        job_options = self._options.model_dump(include=JOB_INPUTS, exclude_defaults=True)
        self._check_names(job_options)
        if "nodata" in job_options:
            job_options["nodata"] = str(job_options["nodata"])  # JSON has no NaN
        self._inputs = flags["parameters"] | job_options | {"priority": flags["priority"]}
        self._scene_options = self._options.model_dump(exclude=JOB_INPUTS, exclude_defaults=True)

    def start_jobs(self, scenes: Sequence[Sequence[str]]) -> tuple[list[dict[str, Any]], int]:
        """Submit a job for each list of files. Return the accepted jobs, and exit status 2 if any was refused."""
        process, second = self._flags["filter"], self._flags["second"]
        shared = self._inputs | {"second": second and self._href(second)}
        jobs, status = [], 0
        for first, *others in scenes:
            try:
                inputs = shared | {"scene": {"href": self._href(first), **self._scene_options}}
                if others:
                    inputs["more_scenes"] = list(map(self._href, others))
                if self._flags["dry_run"]:
                    show(json.dumps(self._client.plan(process, inputs), indent=2))
                else:
                    jobs.append(self._client.submit(process, inputs))
                    show(f"{jobs[-1]['jobID']} {without_queries(first)}")
            except InputError as error:
                say(without_queries(f"stillscene: {first}: {error}"))
                status = 2
        return jobs, status

    def start_batch(self, scenes: Sequence[str]) -> str:
        """Submit the scenes, or the items of one STAC ItemCollection, as a batch. Return its id."""
        flags = self._flags
        is_for_jobs = flags["together"] or flags["dry_run"] or flags["second"]
        if is_for_jobs or (flags["items"] and (flags["upload"] or len(scenes) > 1)):
            raise click.UsageError("A batch takes no --together, --second or --dry-run, and --items one file.")
        body = {"name": flags["batch"] or Path(scenes[0]).stem, "process": flags["filter"]}
        if flags["items"]:
            body["items"] = self._href(scenes[0])
        else:
            body["scenes"] = [{"href": self._href_in_batch(scene)} for scene in scenes]
        batch = self._client.submit_batch(body | {"inputs": self._inputs | {"scene": self._scene_options}})
        show(f"{batch['batchID']} {batch['name']}: {batch['total']} scenes")
        return batch["batchID"]

    def _check_names(self, job_options: dict[str, Any]) -> None:
        """Raise ``InputError`` if the service would take a filter's parameter for an option, or the reverse."""
        parameters = self._flags["parameters"].keys()
        shared_names = NEWER_INPUTS & (parameters | job_options.keys())
        own = shared_names & self._client.parameter_names(self._flags["filter"]) if shared_names else set()
        if misplaced := (parameters - own - _ALSO_BY_SET) & {*JOB_INPUTS, "second", "priority"}:
            raise InputError(f"{min(misplaced)} is no parameter of a filter: give {flag_of(min(misplaced))}")
        if hidden := own & job_options.keys():
            name = min(hidden)
            raise InputError(f"this filter has its own {name}: give --set {name}=VALUE in place of {flag_of(name)}")

    def _href(self, scene: str) -> str:
        """Return the address by which the service finds a scene, after uploading it if that was asked for."""
        if self._flags["upload"]:
            return upload_scene(self._client, Path(scene), self._options)
        is_on_disk = "://" not in scene and Path(scene).exists()
        return str(Path(scene).resolve()) if is_on_disk else scene

    def _href_in_batch(self, scene: str) -> str:
        """Return a scene's address, with a final slash if it stands for all the scenes in a folder."""
        href = self._href(scene).rstrip("/")
        is_folder = scene.endswith("/") or Path(scene).is_dir()
        return f"{href}/" if is_folder and not self._flags["upload"] else href


def _follow_job(client: ServiceClient, job: dict[str, Any], download: Path | None) -> int:
    """Show a job's progress until it ends, and save its results if asked to. Return the exit status."""
    with progress_bar(Path(job["scene"]).name, job["chunks"]["rows"] * job["chunks"]["columns"]) as progress:
        for latest in client.watch(job["jobID"]):
            progress(range(int(latest["chunks"]["done"], 16).bit_count()))
    say(f"{job['jobID']} {latest['status']}: {latest['message']}")
    if download and latest["status"] == "successful":
        say(save_results(client, job, download))
    return int(latest["status"] != "successful")


def _follow_batch(client: ServiceClient, batch_id: str, download: Path | None) -> int:
    """Show a batch's progress until it ends, and save its results if asked to. Return the exit status."""
    for batch in client.watch_batch(batch_id):
        say(batch_line(batch))
    jobs = client.jobs_of_batch(batch_id)
    for job in jobs:
        if job["status"] != "successful":
            say(f"{job['scene']} {job['status']}: {job['message']}")
        elif download:
            say(save_results(client, job, download))
    return int(any(job["status"] != "successful" for job in jobs))
