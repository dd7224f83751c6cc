"""Job records in object storage. A job's state is the last of its numbered, create-only records."""

import uuid
from datetime import UTC, datetime
from typing import Any, Literal

from stillscene.workers.inputs.scene import Record
from stillscene.workers.plan import Plan
from stillscene.workers.storage import Location


class NoSuchJobError(LookupError):
    pass


class Job(Record):
    format_version: Literal[1] = 1
    id: str
    number: int = 0
    process: str
    status: Literal["accepted", "running", "successful", "failed"] = "accepted"
    progress: int = 0
    message: str = "queued"
    result: str
    created: datetime
    updated: datetime


class JobStore:
    def __init__(self, root: Location) -> None:
        self.root = root

    def check(self) -> None:
        (self.root / "probe").write(b"")

    def folder(self, job_id: str) -> Location:
        return self.root / "jobs" / job_id

    def output(self, job: Job) -> Location:
        return self.folder(job.id) / "results" / job.result

    def create(self, plan: Plan) -> Job:
        now, result = datetime.now(UTC), "scene.tif" if plan.format == "cog" else "scene.zarr"
        job = Job(id=uuid.uuid4().hex, process=plan.filter_name, result=result, created=now, updated=now)
        (self.folder(job.id) / "plan.json").create(plan.model_dump_json().encode())
        return self._append(job)

    def update(self, job: Job, **changes: Any) -> Job:
        return self._append(job.model_copy(update=changes | {"number": job.number + 1, "updated": datetime.now(UTC)}))

    def get(self, job_id: str) -> Job:
        records = self.folder(job_id) / "state"
        if not job_id.isalnum() or not (latest := max(records.files(), default=None)):
            raise NoSuchJobError(f"there is no job {job_id}: check the id")
        return Job.model_validate_json((records / latest).read())

    def _append(self, job: Job) -> Job:
        (self.folder(job.id) / f"state/{job.number:08}.json").create(job.model_dump_json().encode())
        return job
