"""A batch's status, and its results as a STAC collection."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any, get_args

from stillscene.service.jobs.batches import Batch
from stillscene.service.jobs.documents import OGC_REL, link
from stillscene.service.jobs.ids import id_in_batch
from stillscene.service.jobs.records import Entry, Job, Status
from stillscene.service.jobs.store import JobStore
from stillscene.workers.reports.sidecars import sidecars_of

_RECENT = 200  # jobs, whose pace gives the time left
_ITEM = "application/geo+json"


def entries_of(batch: Batch, jobs: JobStore) -> list[Entry]:
    if len(entries := jobs.catalogue.of_batch(batch.id)) < len(batch.scenes):  # it ran unseen by this replica
        unknown = {id_in_batch(batch.id, index) for index in range(len(batch.scenes))} - {each.id for each in entries}
        jobs.for_each(jobs.find, unknown)
    return jobs.catalogue.of_batch(batch.id)


def batch_document(batch: Batch, jobs: JobStore, base: str, hindrance: str | None) -> dict[str, Any]:
    entries, here, total = entries_of(batch, jobs), f"{base}batches/{batch.id}", len(batch.scenes)
    asked = jobs.batches.instruction(batch.id) if batch.id in jobs.batches.active else None
    if asked:  # it may not be through yet
        entries = list(map(asked.foreseen, entries))
    counts = dict.fromkeys(get_args(Status), 0) | Counter(entry.status for entry in entries)
    left = counts["accepted"] + counts["running"]
    if left:
        status = "running" if any(entry.started for entry in entries) else "accepted"
    else:
        status = next((each for each in ("dismissed", "failed") if counts[each]), "successful")
    said = ", ".join(f"{count:,} {each}" for each, count in counts.items() if count)
    last = max((entry.finished for entry in entries), default=0)
    return {
        "batchID": batch.id,
        "name": batch.name,
        "processID": batch.template.process,
        "owner": batch.template.owner,
        "status": status,
        "message": hindrance if left and hindrance else said,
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
    ran = sorted((each for each in entries if each.started and each.finished), key=lambda each: each.finished)[
        -_RECENT:
    ]
    if not left or not ran:
        return None if left else 0
    return round(left * (time.time() - min(each.started for each in ran)) / len(ran))


def collection_document(batch: Batch, jobs: JobStore, base: str) -> dict[str, Any]:
    """Holds the results that there are so far."""
    done = jobs.records_of([entry for entry in entries_of(batch, jobs) if entry.status == "successful"])
    boxes, here = [job.bbox for job in done if job.bbox] or [(-180, -90, 180, 90)], f"{base}batches/{batch.id}"
    wests, souths, easts, norths = zip(*boxes, strict=True)
    west, east = (-180, 180) if any(box[0] > box[2] for box in boxes) else (min(wests), max(easts))
    # An item with no date of its own is dated by its processing.
    times = [moment for job in done for moment in (job.acquired or job.started, job.acquired or job.finished) if moment]
    interval = [each(times or [batch.template.created]).isoformat() for each in (min, max)]
    return {
        "type": "Collection",
        "stac_version": "1.1.0",
        "id": batch.id,
        "title": batch.name,
        "description": f"The scenes of the batch {batch.name}, denoised by Stillscene.",
        "license": "other",
        "extent": {"spatial": {"bbox": [[west, min(souths), east, max(norths)]]}, "temporal": {"interval": [interval]}},
        "links": [
            *(link(f"{here}/results", rel, batch.name) for rel in ("self", "root")),
            *(link(f"{here}/items/{job.id}", "item", job.name, _ITEM) for job in done),
        ],
    }


def item_document(job: Job, jobs: JobStore, base: str) -> dict[str, Any]:
    """Gives the job's item as a member of its batch's collection."""
    item, here = json.loads(sidecars_of(jobs.output(job))["stac"].read()), f"{base}batches/{job.batch}"
    for asset in item["assets"].values():
        asset["href"] = f"{base}jobs/{job.id}/files/{asset['href'].removeprefix('./')}"
    links = [link(f"{here}/results", rel, job.batch_name) for rel in ("collection", "parent", "root")]
    links.append(link(f"{here}/items/{job.id}", "self", job.name, _ITEM))
    return item | {"collection": job.batch, "links": item["links"] + links}
