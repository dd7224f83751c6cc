"""The status and results documents of a job, in the form of OGC API - Processes."""

from typing import Any
from urllib.parse import quote

from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore
from stillscene.workers.reports.sidecars import sidecars_of
from stillscene.workers.reports.stac import MEDIA_TYPES
from stillscene.workers.storage.location import Location

OGC_REL = "http://www.opengis.net/def/rel/ogc/1.0/"
OUTPUTS = {
    "scene": MEDIA_TYPES["cog"],
    "report": "application/json",
    "quicklook": "image/png",
    "stac": "application/geo+json",
}


def link(href: str, rel: str, title: str, kind: str = "application/json") -> dict[str, str]:
    return {"href": href, "rel": rel, "type": kind, "title": title}


def status_document(job: Job, base: str) -> dict[str, Any]:
    here = f"{base}jobs/{job.id}"
    links = [link(here, "self", "Status"), link(f"{here}/log", "related", "Log")]
    if job.status == "successful":
        links.append(link(f"{here}/results", f"{OGC_REL}results", "Results"))
    times = {"created": job.created, "started": job.started, "finished": job.finished, "updated": job.updated}
    return {
        "jobID": job.id,
        "processID": job.process,
        "type": "process",
        "status": job.status,
        "progress": job.progress,
        "message": job.message,
        **{name: moment.isoformat() for name, moment in times.items() if moment},
        "scene": str(Location(job.request.scene)),
        "priority": job.priority,
        "chunks": {"rows": job.grid[0], "columns": job.grid[1], "done": job.done},
        "links": links,
    }


def results_document(job: Job, jobs: JobStore, base: str) -> dict[str, dict[str, str]]:
    files = {"scene": jobs.output(job)} | sidecars_of(jobs.output(job))
    kinds = OUTPUTS | {"scene": MEDIA_TYPES[job.request.format]}
    return {
        name: {"href": f"{base}jobs/{job.id}/files/{quote(file.name)}", "type": kinds[name], "storage": file.url}
        for name, file in files.items()
    }
