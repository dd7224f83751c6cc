"""The status and results documents of a job, in the form of OGC API - Processes."""

from typing import Any
from urllib.parse import quote

from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore
from stillscene.service.spelling import as_inputs
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.stac import GEOTIFF, MEDIA_TYPES
from stillscene.workers.storage.location import Location

OGC_REL = "http://www.opengis.net/def/rel/ogc/1.0/"
OUTPUTS = {
    "scene": MEDIA_TYPES["cog"],
    "report": "application/json",
    "quicklook": "image/png",
    "stac": "application/geo+json",
    "noise_map": GEOTIFF,  # only of a job with the input of that name
}


def link(href: str, rel: str, title: str, kind: str = "application/json") -> dict[str, str]:
    """Return a link object, whose target has the media type ``kind``."""
    return {"href": href, "rel": rel, "type": kind, "title": title}


def status_document(job: Job, base: str, hindrance: str | None = None) -> dict[str, Any]:
    """Return a job's status, with links under the URL ``base``. A ``hindrance`` says why no job can go on."""
    here = f"{base}jobs/{job.id}"
    links = [link(here, "self", "Status"), link(f"{here}/log", "related", "Log")]
    if job.status == "successful":
        links.append(link(f"{here}/results", f"{OGC_REL}results", "Results"))
    if job.batch:
        links.append(link(f"{base}batches/{job.batch}", "up", "Its batch"))
    times = {"created": job.created, "started": job.started, "finished": job.finished, "updated": job.updated}
    return {
        "jobID": job.id,
        "processID": job.process,
        "type": "process",
        "status": job.status,
        "progress": job.progress,
        "message": as_inputs(hindrance if hindrance and not job.has_ended else job.message),
        **{name: moment.isoformat() for name, moment in times.items() if moment},
        "scene": str(Location(job.request.scene)),
        "owner": job.owner,
        **({"batchID": job.batch} if job.batch else {}),
        "priority": job.priority,
        "chunks": {"rows": job.grid[0], "columns": job.grid[1], "done": job.done},
        "links": links,
    }


def result_files(job: Job, jobs: JobStore) -> dict[str, Location]:
    """Return the file of each of the ``OUTPUTS`` that a job has."""
    return {"scene": jobs.output(job)} | sidecars_of(jobs.output(job), job.request.noise_map)


def results_document(
    job: Job, jobs: JobStore, base: str, signer: Signer, seconds: float | None = None
) -> dict[str, dict[str, Any]]:
    """Return links to the outputs that the job asked for. The signed links last ``seconds``."""
    kinds, grant = OUTPUTS | {"scene": MEDIA_TYPES[job.request.format]}, signer.grant(job.id, seconds)

    def described(name: str, file: Location) -> dict[str, Any]:
        route = f"jobs/{job.id}/files/{quote(file.name)}"
        links = {"href": base + route, "type": kinds[name], "storage": file.url, "jobID": job.id}
        if grant:
            links |= {"signed": f"{base}signed/{grant.token}/{route}", "expires": grant.expires.isoformat()}
        return links

    wanted = job.delivery.outputs or OUTPUTS
    return {name: described(name, file) for name, file in result_files(job, jobs).items() if name in wanted}
