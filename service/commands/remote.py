"""``stillscene jobs`` and ``stillscene batches``: list, show, dismiss and retry what a running service has."""

from pathlib import Path
from typing import Any

import click

from stillscene.service.client import ServiceClient
from stillscene.service.commands.options import FOLDER, service_options
from stillscene.service.commands.printing import show

# The HTTP method of each action on a job or a batch, and what it adds to the route.
_ACTIONS = {"dismiss": ("DELETE", ""), "retry": ("POST", "/retry")}
_JOB_LINE = "{jobID}  {status:10} {progress:3}%  {processID:9}  {created:.19}  {scene}"


@click.command()
@click.argument("job_id", metavar="[ID]", required=False)
@click.option("--status", help="List only jobs of this status.")
@click.option("--name", default="", help="List only jobs with this in the name of their scene or batch.")
@click.option("--owner", default="", help="List only this owner's jobs.")
@click.option("--limit", type=click.IntRange(1, 1000), default=20, show_default=True, help="The most jobs to list.")
@click.option("--dismiss", "action", flag_value="dismiss", help="Stop the job, or delete its results.")
@click.option("--retry", "action", flag_value="retry", help="Submit a failed job's request again.")
@click.option("--download", type=FOLDER, help="Save the job's results in a folder of its own here.")
@service_options
def jobs(client: ServiceClient, job_id: str | None, action: str | None, download: Path | None, **query: Any) -> None:
    """List the newest jobs, or show one with its log."""
    if job_id:
        _show_job(client, job_id, action, download)
    elif action or download:
        raise click.UsageError("Give the job's ID.")
    else:
        for job in client.call("GET", "jobs", params=query)["jobs"]:
            show(_JOB_LINE.format_map(job))


def _show_job(client: ServiceClient, job_id: str, action: str | None, download: Path | None) -> None:
    job = _status_after(client, f"jobs/{job_id}", action)
    show(_JOB_LINE.format_map(job))
    if download:
        show(save_results(client, job, download))
    elif not action:
        for entry in client.call("GET", f"jobs/{job_id}/log")["log"]:
            show(f"  {entry['time'][:19]}  {entry['message']}")


@click.command()
@click.argument("batch_id", metavar="[ID]", required=False)
@click.option("--dismiss", "action", flag_value="dismiss", help="Stop the unfinished jobs. The results so far stay.")
@click.option("--retry", "action", flag_value="retry", help="Run the failed jobs again, or go on after a dismissal.")
@click.option("--download", type=FOLDER, help="Save each result in a folder of its own here.")
@service_options
def batches(client: ServiceClient, batch_id: str | None, action: str | None, download: Path | None) -> None:
    """List the newest batches, or show one with its failures."""
    if batch_id:
        show(batch_line(_status_after(client, f"batches/{batch_id}", action)))
        if not action:
            _show_outcomes(client, batch_id, download)
    elif action or download:
        raise click.UsageError("Give the batch's ID.")
    else:
        for batch in client.call("GET", "batches", params={"limit": 20})["batches"]:
            show(batch_line(batch))


def _show_outcomes(client: ServiceClient, batch_id: str, download: Path | None) -> None:
    """Print why each failed job of a batch failed, and save the others' results if asked to."""
    for job in client.jobs_of_batch(batch_id):
        if job["status"] == "failed":
            show(f"  {job['jobID']}  {job['scene']}: {job['message']}")
        elif download and job["status"] == "successful":
            show(save_results(client, job, download))


def _status_after(client: ServiceClient, route: str, action: str | None) -> dict[str, Any]:
    """Dismiss or retry the job or batch at ``route`` if ``action`` says so, and return the status document."""
    method, ending = _ACTIONS[action] if action else ("GET", "")
    return client.call(method, route + ending)


def save_results(client: ServiceClient, job: dict[str, Any], parent: Path) -> str:
    """Download a job's results into a new folder under ``parent``, and return a line that says where."""
    folder = parent / f"{Path(job['scene']).stem}-{job['jobID'][-8:]}"
    return f"saved {client.download(job['jobID'], folder)}"


def batch_line(batch: dict[str, Any]) -> str:
    """Return a batch's status on one line, with the time left if that is known."""
    seconds = batch["secondsLeft"]
    left = f", about {seconds // 60} min {seconds % 60} s left" if seconds else ""
    return "{batchID}  {status:10} {progress:3}%  {name}: {message}".format_map(batch) + left
