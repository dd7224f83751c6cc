"""The stored records of a job."""

import re
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

from stillscene.filters.core.record import Record
from stillscene.service.settings import ADMIN
from stillscene.workers.opening.listing import file_name_of
from stillscene.workers.request import Request

Status = Literal["accepted", "running", "successful", "failed", "dismissed"]
Transmission = Literal["value", "reference"]
SMALL_JOB_SECONDS = 30  # a job projected to take at most this many CPU seconds counts as small
_LOG_LINES = 200
_LONGEST_ENTRY = 240  # bytes; a file's name may have 255, and has more while it is written
_ENTRY_NAME = re.compile(r"[12]=([0-9a-f]{30})=(\d+)=(\w+)=([^=]+)=(\d+\.\d+)=(\d+\.\d+)=([^=/]+)(?:=(.*))?")


def now() -> datetime:
    return datetime.now(UTC)


class Lease(Record):
    """A replica's right to run a job, for as long as it keeps appending records."""

    token: str  # identifies one claim
    host: str
    pid: int
    process_start: float
    seconds: float  # the lease's length, counted from the record's ``updated``


class Delivery(Record):
    """The form in which a job's results are returned, as its execute request chose."""

    response: Literal["document", "raw"] = "document"
    outputs: dict[str, Transmission] = {}  # empty for all, by reference


class Job(Record):
    """One of a job's numbered records: its request, and its whole state at one moment."""

    format_version: Literal[1, 2] = 2  # 2 only adds fields
    id: str
    number: int = 0  # of this record
    owner: str
    process: str
    request: Request
    output: str | None = None  # where the owner asked for it; else it lies in the store
    name: str = "scene"  # of its STAC item, and of its result in the store
    delivery: Delivery = Delivery()
    batch: str | None = None
    batch_name: str = ""
    priority: int = 0
    is_ranked_by_admin: bool = False
    subscriber: dict[str, str] = {}
    base_url: str  # for the links in a callback
    key: str | None = None  # the name of its idempotency record
    cpu_seconds: float
    grid: tuple[int, int]  # rows and columns of chunks
    is_planned: bool = True  # a batch's job is planned as it starts
    attempt: int = 0  # how often it has been retried in its batch
    bbox: tuple[float, ...] | None = None  # of its result: west, south, east and north, in degrees
    acquired: datetime | None = None

    status: Status = "accepted"
    message: str = "queued"
    done: str = "0"  # in hexadecimal; bit k is chunk k in reading order
    log: tuple[tuple[datetime, str], ...] = ()
    lease: Lease | None = None
    idle_claims: int = 0  # claims since the last progress
    endings: tuple[int, ...] = ()  # the numbers of the records that ended it, as by success and then by dismissal
    settled: bool = False  # only in format 1: its callback has been tried
    created: datetime
    updated: datetime
    started: datetime | None = None
    finished: datetime | None = None

    @property
    def has_ended(self) -> bool:
        return self.finished is not None

    @property
    def is_small(self) -> bool:
        """Whether the job has slots apart from the large ones, and a request may wait for its results."""
        return self.cpu_seconds <= SMALL_JOB_SECONDS

    @property
    def urgency(self) -> int:
        """The priority against other owners' jobs. It is zero unless an administrator set it."""
        return self.priority if self.is_ranked_by_admin or self.owner == ADMIN else 0

    @property
    def age(self) -> float:
        """The seconds since this record was written."""
        return (now() - self.updated).total_seconds()

    @property
    def chunk_count(self) -> int:
        return self.grid[0] * self.grid[1]

    @property
    def progress(self) -> int:
        """The percentage done. It reaches 100 only when the result is published."""
        return 100 if self.status == "successful" else 99 * int(self.done, 16).bit_count() // self.chunk_count

    def changed(self, *lines: str, **changes: Any) -> Self:
        """Return a copy with ``changes`` to its fields, and ``lines`` added to its log."""
        return self.model_copy(update=changes | {"log": (*self.log, *((now(), line) for line in lines))[-_LOG_LINES:]})

    def ended(self, status: Status, message: str) -> Self:
        """Return the job ended with this status. One that had ended before keeps its first finishing time."""
        ending = {"finished": self.finished or now(), "endings": (*self.endings, self.number + 1)}
        return self.changed(message, status=status, message=message, lease=None, settled=False, **ending)

    def reopened(self) -> Self:
        """Return the job queued anew, to be planned from its scene as it is then."""
        fresh = {"started": None, "finished": None, "done": "0", "idle_claims": 0, "is_planned": False}
        return self.changed(
            "retried", status="accepted", message="queued", created=now(), attempt=self.attempt + 1, **fresh
        )


def searchable(text: str) -> str:
    """Return a name in the form in which it is searched: lower case, and safe in a file's name."""
    return re.sub(r"[^\w.-]+", "_", text).lower()


class Entry(NamedTuple):
    """The fields of a job by which lists of jobs are filtered.

    A finished job's entry is stored as a file's name, so that one listing loads them all.
    """

    id: str
    number: int
    status: str
    owner: str
    started: float  # POSIX time, like finished; zero until it happens
    finished: float
    process: str
    words: str | None = None  # the names of its scene and its batch; format 1 has none

    @classmethod
    def of(cls, job: Job) -> "Entry":
        """Return the entry for a job's record."""
        started, finished = (round(moment.timestamp(), 3) if moment else 0.0 for moment in (job.started, job.finished))
        words = cls.words_of(job.request.scene, job.batch_name)
        return cls(job.id, job.number, job.status, job.owner, started, finished, job.process, words)

    @staticmethod
    def words_of(scene: str, batch_name: str) -> str:
        """Return the text in which a search by name looks."""
        return f"{searchable(file_name_of(scene))}+{searchable(batch_name)}"

    @classmethod
    def from_name(cls, name: str) -> "Entry | None":
        """Return the entry that a file's name stands for, or None for a stray file."""
        if not (found := _ENTRY_NAME.fullmatch(name)):
            return None
        job_id, number, status, owner, started, finished, process, words = found.groups()
        return cls(job_id, int(number), status, owner, float(started), float(finished), process, words)

    def ended_before(self, moment: float) -> bool:
        """Tell whether the job ended before a POSIX time."""
        return 0 < self.finished < moment

    @property
    def name(self) -> str:
        """The name of the file that stores this entry: its format's version, and then its fields."""
        fields = (1, *self[:-1]) if self.words is None else (2, *self)
        return "=".join(map(str, fields)).encode()[:_LONGEST_ENTRY].decode(errors="ignore")
