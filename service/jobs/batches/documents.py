"""A batch's status, and its results as a STAC collection."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, get_args

from stillscene.service.jobs.batches.records import Batch
from stillscene.service.jobs.documents import OGC_REL, link
from stillscene.service.jobs.ids import id_in_batch
from stillscene.service.jobs.records import Entry, Job, Status
from stillscene.service.jobs.store import JobStore
from stillscene.service.spelling import as_inputs
from stillscene.workers.reports.sidecars import sidecars_of

_RECENT = 200  # the time left is projected from the pace of so many jobs
_ITEM = "application/geo+json"


def _entries_of(batch: Batch, jobs: JobStore) -> list[Entry]:
    """Return the entries of a batch's jobs. Read from the store those that ran unseen by this replica."""
    known = {entry.id for entry in jobs.catalogue.of_batch(batch.id)}
    if len(known) < len(batch.scenes):
        jobs.for_each(jobs.find, {id_in_batch(batch.id, index) for index in range(len(batch.scenes))} - known)
    return jobs.catalogue.of_batch(batch.id)


def batch_document(batch: Batch, jobs: JobStore, base: str, hindrance: str | None) -> dict[str, Any]:
    """Return a batch's status, with links under the URL ``base``. A ``hindrance`` says why no job can go on."""
    entries, here, total = _entries_of(batch, jobs), f"{base}batches/{batch.id}", len(batch.scenes)
    if jobs.catalogue.active_batch(batch.id) and (instruction := jobs.batches.instruction(batch.id)):
        entries = list(map(instruction.foreseen, entries))  # it may not be carried out yet
    counts = dict.fromkeys(get_args(Status), 0) | Counter(entry.status for entry in entries)
    left = counts["accepted"] + counts["running"]
    if left:
        status = "running" if any(entry.started for entry in entries) else "accepted"
    else:
        status = next((each for each in ("dismissed", "failed") if counts[each]), "successful")
    tally = ", ".join(f"{count:,} {each}" for each, count in counts.items() if count)
    last = max((entry.finished for entry in entries), default=0)
    return {
        "batchID": batch.id,
        "name": batch.name,
        "processID": batch.template.process,
        "owner": batch.template.owner,
        "status": status,
        "message": as_inputs(hindrance) if left and hindrance else tally,
        "total": total,
        "counts": counts,
        "progress": 100 * (total - left) // total,
        "secondsLeft": _seconds_left(entries, left),
        "created": batch.template.created.isoformat(),
        **({} if left else {"finished": datetime.fromtimestamp(last, UTC).isoformat()}),
        "links": [
            link(here, "self", "Status"),
            link(f"{base}jobs?batch={batch.id}", f"{OGC_REL}job-list", "Its jobs"),
            link(f"{here}/results", f"{OGC_REL}results", "Its results, as a STAC collection"),
        ],
    }


def _seconds_left(entries: Sequence[Entry], left: int) -> int | None:
    """Return the projected seconds for ``left`` more jobs, or None if no job has run yet."""
    ran = [each for each in entries if each.started and each.finished]
    recent = sorted(ran, key=lambda each: each.finished)[-_RECENT:]
    if not left or not ran:
        return None if left else 0
    return round(left * (time.time() - min(each.started for each in recent)) / len(recent))


def collection_document(batch: Batch, jobs: JobStore, base: str) -> dict[str, Any]:
    """Return a STAC collection of the batch's results so far."""
    done = jobs.records_of([entry for entry in _entries_of(batch, jobs) if entry.status == "successful"])
    here = f"{base}batches/{batch.id}"
    return {
        "type": "Collection",
        "stac_version": "1.1.0",
        "id": batch.id,
        "title": batch.name,
        "description": f"The scenes of the batch {batch.name}, denoised by Stillscene.",
        "license": "other",
        "extent": {"spatial": {"bbox": [_bounding_box(done)]}, "temporal": {"interval": [_interval(done, batch)]}},
        "links": [
            *(link(f"{here}/results", rel, batch.name) for rel in ("self", "root")),
            *(link(f"{here}/items/{job.id}", "item", job.name, _ITEM) for job in done),
        ],
    }


def _bounding_box(done: Sequence[Job]) -> list[float]:
    """Return the box around the jobs' results, in degrees. It spans all longitudes if one crosses the antimeridian."""
    boxes = [job.bbox for job in done if job.bbox] or [(-180, -90, 180, 90)]
    wests, souths, easts, norths = zip(*boxes, strict=True)
    west, east = (-180, 180) if any(box[0] > box[2] for box in boxes) else (min(wests), max(easts))
    return [west, min(souths), east, max(norths)]


def _interval(done: Sequence[Job], batch: Batch) -> list[str]:
    """Return the first and the last date of the jobs' results. One with no date of its own has that of its run."""
    times = [moment for job in done for moment in (job.acquired or job.started, job.acquired or job.finished) if moment]
    return [extreme(times or [batch.template.created]).isoformat() for extreme in (min, max)]


def item_document(job: Job, jobs: JobStore, base: str) -> dict[str, Any]:
    """Return the job's STAC item as a member of its batch's collection."""
    item, here = json.loads(sidecars_of(jobs.output(job))["stac"].read()), f"{base}batches/{job.batch}"
    for asset in item["assets"].values():
        asset["href"] = f"{base}jobs/{job.id}/files/{asset['href'].removeprefix('./')}"
    links = [link(f"{here}/results", rel, job.batch_name) for rel in ("collection", "parent", "root")]
    links.append(link(f"{here}/items/{job.id}", "self", job.name, _ITEM))
    return item | {"collection": job.batch, "links": item["links"] + links}
