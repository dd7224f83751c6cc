"""``stillscene submit`` and ``stillscene jobs``: a running service, from the command line."""

import json
from pathlib import Path
from typing import Any

import click

from stillscene.filters.core.errors import InputError
from stillscene.service.commands.options import combined, option, output_options, request_options
from stillscene.workers.errors import without_queries

_SERVICE = combined(
    option("--url", default="http://127.0.0.1:8000", help="The service."),
    click.option("--token", envvar="STILLSCENE_API_TOKEN", metavar="SECRET", help="Or STILLSCENE_API_TOKEN."),
)
# A plug-in may have a parameter of such a name, and an older service knows none of them.
_NEWER = "meaning", "band_axis", "calibrate", "subtract_noise", "output_domain"
_FOLDER = click.Path(file_okay=False, path_type=Path)


@click.command()
@click.argument("scenes", nargs=-1, required=True)
@request_options
@output_options
@option("--format", type=click.Choice(["cog", "zarr"]), default="cog")
@option("--second", metavar="SCENE", help="The other image of an interferometric pair.")
@option("--together", is_flag=True, help="SCENES are the files of one scene, and make one job.")
@option("--priority", type=click.IntRange(-10, 10), default=0)
@option("--upload", is_flag=True, help="Send the files or folders, for a service that cannot read them where they are.")
@option("--dry-run", is_flag=True, help="Print each plan and its cost, and submit nothing.")
@option("--wait", is_flag=True, help="Follow the jobs to their end; the exit status is 1 if any fails.")
@option("--download", type=_FOLDER, help="Wait, and save each job's results in a folder of its own here.")
@_SERVICE
def submit(
    scenes: tuple[str, ...],
    url: str,
    token: str | None,
    together: bool,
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
    if clashing := parameters.keys() & options.keys() - {*_NEWER}:
        raise InputError(f"{(name := min(clashing))} is no parameter of a filter: give --{name.replace('_', '-')}")
    if download:
        download.mkdir(parents=True, exist_ok=True)  # before any work, in case it cannot be made
    part = {name: options.pop(name) for name in ("variable", "bands", "window")}
    part |= {name: value for name in ("meaning", "band_axis") if (value := options.pop(name))}
    options = {name: value for name, value in options.items() if value or name not in _NEWER}
    options |= {
        "second": options["second"] and href(options["second"]),
        "nodata": None if options["nodata"] is None else str(options["nodata"]),
    }
    accepted, status = [], 0
    for scene in scenes[:1] if together else scenes:
        try:
            inputs = parameters | options | {"scene": {"href": href(scene), **part}}
            inputs |= {"more_scenes": list(map(href, scenes[1:]))} if together else {}
            if dry_run:
                click.echo(
                    json.dumps(client.call("POST", f"processes/{process}/plan", json={"inputs": inputs}), indent=2)
                )
            else:
                accepted.append(client.submit(process, inputs))
                click.echo(f"{accepted[-1]['jobID']} {without_queries(scene)}")
        except InputError as error:
            click.echo(without_queries(f"stillscene: {scene}: {error}"), err=True)
            status = 2
    for job in accepted if wait or download else ():
        status = max(status, _follow(client, job, download))
    return status


def _follow(client: Any, job: dict[str, Any], download: Path | None) -> int:
    from stillscene.service.commands.progress import progress_bar

    with progress_bar(Path(job["scene"]).name, job["chunks"]["rows"] * job["chunks"]["columns"]) as progress:
        for latest in client.watch(job["jobID"]):
            progress(range(int(latest["chunks"]["done"], 16).bit_count()))
    click.echo(f"{job['jobID']} {latest['status']}: {latest['message']}", err=True)
    if download and latest["status"] == "successful":
        click.echo(f"saved {client.download(job['jobID'], _folder_for(job, download))}", err=True)
    return int(latest["status"] != "successful")


def _folder_for(job: dict[str, Any], parent: Path) -> Path:
    return parent / f"{Path(job['scene']).stem}-{job['jobID'][-8:]}"


@click.command()
@click.argument("job_id", metavar="[ID]", required=False)
@click.option("--status", help="List only jobs of this status.")
@click.option("--limit", type=click.IntRange(1, 1000), default=20, show_default=True)
@click.option("--dismiss", "action", flag_value="dismiss", help="Stop the job, or delete its results.")
@click.option("--retry", "action", flag_value="retry", help="Submit a failed job's request again.")
@click.option("--download", type=_FOLDER, help="Save the job's results in a folder of its own here.")
@_SERVICE
def jobs(
    job_id: str | None,
    status: str | None,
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
        for job in client.call("GET", "jobs", params={"limit": limit, "status": status or ""})["jobs"]:
            click.echo(_line(job))
        return
    method, route = {"dismiss": ("DELETE", ""), "retry": ("POST", "/retry")}.get(action or "", ("GET", ""))
    click.echo(_line(job := client.call(method, f"jobs/{job_id}{route}")))
    if download:
        click.echo(f"saved {client.download(job['jobID'], _folder_for(job, download))}")
    elif not action:
        for entry in client.call("GET", f"jobs/{job_id}/log")["log"]:
            click.echo(f"  {entry['time'][:19]}  {entry['message']}")


def _line(job: dict[str, Any]) -> str:
    return "{jobID}  {status:10} {progress:3}%  {processID:9}  {created:.19}  {scene}".format_map(job)
