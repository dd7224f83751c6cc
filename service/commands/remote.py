"""``stillscene submit`` and ``stillscene jobs``: a running service, from the command line."""

import json
import uuid
from pathlib import Path
from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands import batches
from stillscene.service.commands.options import option, output_options, request_options, service_options
from stillscene.service.commands.printing import flag_of, say, show
from stillscene.workers.errors import without_queries
from stillscene.workers.options import checked
from stillscene.workers.request import Options, SceneOptions

_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("scenes", nargs=-1, required=True)
@request_options
@output_options
@option("--second", metavar="SCENE", help="The other image of an interferometric pair.")
@option("--together", is_flag=True, help="SCENES are the files of one scene, and make one job.")
@option("--batch", metavar="NAME", help="Make one batch of SCENES. A folder, or a URL ending in /, gives all in it.")
@option("--items", is_flag=True, help="With --batch: SCENES is a STAC ItemCollection.")
@option("--priority", type=click.IntRange(-10, 10), default=0)
@option("--upload", is_flag=True, help="Send the files or folders, for a service that cannot read them where they are.")
@option("--dry-run", is_flag=True, help="Print each plan and its cost, and submit nothing.")
@option("--wait", is_flag=True, help="Follow the jobs to their end; the exit status is 1 if any fails.")
@option("--download", type=_FOLDER, help="Wait, and save each job's results in a folder of its own here.")
@service_options
def submit(
    scenes: tuple[str, ...],
    url: str,
    token: str | None,
    together: bool,
    batch: str | None,
    items: bool,
    upload: bool,
    dry_run: bool,
    wait: bool,
    download: Path | None,
    **options: Any,
) -> int:
    """Submit one job for each of SCENES. A refused scene does not stop the others."""
    from stillscene.service.client import ServiceClient

    def href(scene: str) -> str:
        if upload:
            from stillscene.service.uploading import upload_scene

            return upload_scene(client, Path(scene), part | options)
        return str(Path(scene).resolve()) if "://" not in scene and Path(scene).exists() else scene

    client, process, parameters = ServiceClient(url, token), options.pop("filter"), options.pop("parameters")
    if download:
        download.mkdir(parents=True, exist_ok=True)  # before any work, in case it cannot be made
    part, options = _as_inputs(options, parameters)
    options["second"] = options["second"] and href(options["second"])
    if batch or items:
        if together or dry_run or options.pop("second") or (items and (upload or len(scenes) > 1)):
            raise click.UsageError("A batch takes no --together, --second or --dry-run, and --items one file.")
        prefixes = (
            href(each).rstrip("/") + "/" * (not upload and (each.endswith("/") or Path(each).is_dir()))
            for each in scenes
        )
        sources = {"items": href(scenes[0])} if items else {"scenes": [{"href": each} for each in prefixes]}
        body = {
            "name": batch or Path(scenes[0]).stem,
            "process": process,
            "inputs": parameters | options | {"scene": part},
        }
        return _as_batch(client, body | sources, wait, download)
    accepted, status = [], 0
    for scene in scenes[:1] if together else scenes:
        try:
            inputs = parameters | options | {"scene": {"href": href(scene), **part}}
            inputs |= {"more_scenes": list(map(href, scenes[1:]))} if together else {}
            if dry_run:
                show(json.dumps(client.call("POST", f"processes/{process}/plan", json={"inputs": inputs}), indent=2))
            else:
                accepted.append(client.submit(process, inputs))
                show(f"{accepted[-1]['jobID']} {without_queries(scene)}")
        except InputError as error:
            say(without_queries(f"stillscene: {scene}: {error}"))
            status = 2
    for job in accepted if wait or download else ():
        status = max(status, _follow(client, job, download))
    return status


def _as_inputs(given: dict[str, Any], parameters: dict[str, str]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the flags as REST inputs: those that go beside the scene's ``href``, and the others.

    An option that has its default is left out, because an older service may not know it.
    """
    changed = checked(Options, given).model_dump(exclude_defaults=True)
    beside_href = {name: changed.pop(name) for name in SceneOptions.model_fields if name in changed}
    if "nodata" in changed:
        changed["nodata"] = str(changed["nodata"])  # JSON has no NaN
    inputs = changed | {name: given[name] for name in ("second", "priority")}
    for name in sorted(parameters.keys() & inputs.keys()):
        raise InputError(f"{name} is no parameter of a filter: give {flag_of(name)}")
    return beside_href, inputs


def _as_batch(client: Any, body: dict[str, Any], wait: bool, download: Path | None) -> int:
    batch = client.call("POST", "batches", json=body, headers={"Idempotency-Key": uuid.uuid4().hex})
    show(f"{batch['batchID']} {batch['name']}: {batch['total']} scenes")
    if not (wait or download):
        return 0
    for line in batches.watch(client, batch["batchID"]):
        say(line)
    for job in (ended := batches.jobs_of(client, batch["batchID"])):
        if job["status"] != "successful":
            say(f"{job['scene']} {job['status']}: {job['message']}")
        elif download:
            say(batches.save(client, job, download))
    return int(any(job["status"] != "successful" for job in ended))


def _follow(client: Any, job: dict[str, Any], download: Path | None) -> int:
    from stillscene.service.commands.progress import progress_bar

    with progress_bar(Path(job["scene"]).name, job["chunks"]["rows"] * job["chunks"]["columns"]) as progress:
        for latest in client.watch(job["jobID"]):
            progress(range(int(latest["chunks"]["done"], 16).bit_count()))
    say(f"{job['jobID']} {latest['status']}: {latest['message']}")
    if download and latest["status"] == "successful":
        say(batches.save(client, job, download))
    return int(latest["status"] != "successful")


@click.command()
@click.argument("job_id", metavar="[ID]", required=False)
@click.option("--status", help="List only jobs of this status.")
@click.option("--name", default="", help="List only jobs with this in the name of their scene or batch.")
@click.option("--owner", default="", help="List only this owner's jobs.")
@click.option("--limit", type=click.IntRange(1, 1000), default=20, show_default=True)
@click.option("--dismiss", "action", flag_value="dismiss", help="Stop the job, or delete its results.")
@click.option("--retry", "action", flag_value="retry", help="Submit a failed job's request again.")
@click.option("--download", type=_FOLDER, help="Save the job's results in a folder of its own here.")
@service_options
def jobs(
    job_id: str | None,
    status: str | None,
    name: str,
    owner: str,
    limit: int,
    action: str | None,
    download: Path | None,
    url: str,
    token: str | None,
) -> None:
    """List the newest jobs, or show one with its log."""
    from stillscene.service.client import ServiceClient

    client = ServiceClient(url, token)
    if not job_id:
        if action or download:
            raise click.UsageError("Give the job's ID.")
        for job in client.call(
            "GET", "jobs", params={"limit": limit, "status": status or "", "name": name, "owner": owner}
        )["jobs"]:
            show(_line(job))
        return
    method, route = {"dismiss": ("DELETE", ""), "retry": ("POST", "/retry")}.get(action or "", ("GET", ""))
    show(_line(job := client.call(method, f"jobs/{job_id}{route}")))
    if download:
        show(batches.save(client, job, download))
    elif not action:
        for entry in client.call("GET", f"jobs/{job_id}/log")["log"]:
            show(f"  {entry['time'][:19]}  {entry['message']}")


def _line(job: dict[str, Any]) -> str:
    return "{jobID}  {status:10} {progress:3}%  {processID:9}  {created:.19}  {scene}".format_map(job)
