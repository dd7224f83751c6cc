"""The stored records of a job."""

import os
import secrets
import socket
import time
from datetime import UTC, datetime
from typing import Any, Literal, NamedTuple, Self

from stillscene.filters.core.record import Record
from stillscene.workers.planning.request import Request

Status = Literal["accepted", "running", "successful", "failed", "dismissed"]
_LOG_LINES = 200


def now() -> datetime:
    return datetime.now(UTC)


def new_id() -> str:
    """Return a unique id that starts with the time, so that ids sort by age."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(8)}"


def time_of(some_id: str) -> float:
    """Return the POSIX time at which ``new_id`` made an id."""
    return int(some_id[:14], 16) / 1e6


class Lease(Record):
    token: str  # identifies one claim
    host: str
    pid: int
    process_start: float
    seconds: float  # the lease's length, counted from the record's ``updated``

    @property
    def is_this_process(self) -> bool:
        return (self.host, self.pid) == (socket.gethostname(), os.getpid())


class Job(Record):
    format_version: Literal[1, 2] = 2  # 2 adds fields to the request
    id: str
    number: int = 0
    owner: str
    process: str
    request: Request
    output: str | None = None  # where the owner asked for it; else it lies in the store
    priority: int = 0
    subscriber: dict[str, str] = {}
    base_url: str  # for the links in a callback
    key: str | None = None  # the name of its idempotency record
    cpu_seconds: float
    grid: tuple[int, int]  # rows and columns of chunks

    status: Status = "accepted"
    message: str = "queued"
    done: str = "0"  # in hexadecimal; bit k is chunk k in reading order
    log: tuple[tuple[datetime, str], ...] = ()
    lease: Lease | None = None
    idle_claims: int = 0  # claims since the last progress
    settled: bool = False  # it is listed among the finished, and its callback has been tried
    created: datetime
    updated: datetime
    started: datetime | None = None
    finished: datetime | None = None

    @property
    def has_ended(self) -> bool:
        return self.finished is not None

    @property
    def age(self) -> float:
        """This record was written this many seconds ago."""
        return (now() - self.updated).total_seconds()

    @property
    def progress(self) -> int:
        return (
            100 if self.status == "successful" else 99 * int(self.done, 16).bit_count() // (self.grid[0] * self.grid[1])
        )

    def changed(self, *lines: str, **changes: Any) -> Self:
        """Return a copy with ``changes`` to its fields, and ``lines`` added to its log."""
        return self.model_copy(update=changes | {"log": (*self.log, *((now(), line) for line in lines))[-_LOG_LINES:]})

    def ended(self, status: Status, message: str) -> Self:
        return self.changed(
            message, status=status, message=message, finished=self.finished or now(), lease=None, settled=False
        )


class Entry(NamedTuple):
    """An entry holds the fields that job lists are filtered by.

    A finished job's entry is stored as a file's name, so that one listing loads them all.
    """

    id: str
    number: int
    status: str
    owner: str
    started: float  # POSIX time, like finished; zero until it happens
    finished: float
    process: str

    @classmethod
    def of(cls, job: Job) -> "Entry":
        started, finished = (round(moment.timestamp(), 3) if moment else 0.0 for moment in (job.started, job.finished))
        return cls(job.id, job.number, job.status, job.owner, started, finished, job.process)

    @classmethod
    def from_name(cls, name: str) -> "Entry":
        _version, job_id, number, status, owner, started, finished, process = name.split("=", 7)
        return cls(job_id, int(number), status, owner, float(started), float(finished), process)

    @property
    def name(self) -> str:
        return "=".join(map(str, (1, *self)))
