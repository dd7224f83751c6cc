"""``stillscene batches``, and following a batch that ``stillscene submit`` has started."""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import click

from stillscene.service.commands.options import service_options
from stillscene.service.commands.printing import show


def jobs_of(client: Any, batch_id: str) -> list[dict[str, Any]]:
    """Gives the jobs in the order of the scenes."""
    found: list[dict[str, Any]] = []
    while True:
        before = {"before": found[-1]["jobID"]} if found else {}
        page = client.call("GET", "jobs", params={"batch": batch_id, "limit": 1000} | before)
        found += page["jobs"]
        if not any(link["rel"] == "next" for link in page["links"]):
            return found[::-1]


def watch(client: Any, batch_id: str) -> Iterator[str]:
    """Yields a line whenever the batch has moved on by a hundredth, until it has ended."""
    last = None
    while True:
        batch = client.call("GET", f"batches/{batch_id}")
        if (news := (batch["progress"], batch["message"].startswith("waiting"))) != last:
            last = news
            yield _line(batch)
        if "finished" in batch:
            return
        time.sleep(0.5)


def save(client: Any, job: dict[str, Any], parent: Path) -> str:
    folder = parent / f"{Path(job['scene']).stem}-{job['jobID'][-8:]}"
    return f"saved {client.download(job['jobID'], folder)}"


@click.command()
@click.argument("batch_id", metavar="[ID]", required=False)
@click.option("--dismiss", "action", flag_value="dismiss", help="Stop the unfinished jobs. The results so far stay.")
@click.option("--retry", "action", flag_value="retry", help="Run the failed jobs again, or go on after a dismissal.")
@click.option(
    "--download", type=click.Path(file_okay=False, path_type=Path), help="Save each result in a folder of its own here."
)
@service_options
def batches(batch_id: str | None, action: str | None, download: Path | None, url: str, token: str | None) -> None:
    """List the newest batches, or show one with its failures."""
    from stillscene.service.client import ServiceClient

    client = ServiceClient(url, token)
    if not batch_id:
        if action or download:
            raise click.UsageError("Give the batch's ID.")
        for batch in client.call("GET", "batches", params={"limit": 20})["batches"]:
            show(_line(batch))
        return
    method, route = {"dismiss": ("DELETE", ""), "retry": ("POST", "/retry")}.get(action or "", ("GET", ""))
    show(_line(client.call(method, f"batches/{batch_id}{route}")))
    for job in () if action else jobs_of(client, batch_id):
        if job["status"] == "failed":
            show(f"  {job['jobID']}  {job['scene']}: {job['message']}")
        elif download and job["status"] == "successful":
            show(save(client, job, download))


def _line(batch: dict[str, Any]) -> str:
    left = f", about {seconds // 60} min {seconds % 60} s left" if (seconds := batch["secondsLeft"]) else ""
    return "{batchID}  {status:10} {progress:3}%  {name}: {message}".format_map(batch) + left
