"""The ids of jobs, batches and uploads. Each starts with the time, so that they sort by age.

The id of a batch's job is the batch's, the scene's number, and a check on both. So all the ids
follow from the batch's record, and a job need not be stored before it starts.
"""

import re
import secrets
import time
from hashlib import sha256
from typing import NamedTuple

_BATCH_DIGITS = 18
_ABANDONED_AFTER = 3600  # seconds that a job or a batch may have a marker but no record


class BatchPlace(NamedTuple):
    """The batch that a job belongs to, and the index of its scene there."""

    batch_id: str
    scene: int


def new_id() -> str:
    """Return a new id for a job or an upload: 30 hexadecimal digits, of which 14 are the time in microseconds."""
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(8)}"


def new_batch_id() -> str:
    return new_id()[:_BATCH_DIGITS]


def is_id(text: str) -> bool:
    """Tell whether a text has the form of a job's or an upload's id."""
    return bool(re.fullmatch(r"[0-9a-f]{30}", text))


def is_batch_id(text: str) -> bool:
    return len(text) == _BATCH_DIGITS and is_id(text.ljust(30, "0"))


def time_of(some_id: str) -> float:
    """Return the POSIX time at which an id was made."""
    return int(some_id[:14], 16) / 1e6


def is_too_old_to_appear(some_id: str, now: float) -> bool:
    """Tell whether a job or a batch that has no record by the POSIX time ``now`` will never get one."""
    return now - time_of(some_id) > _ABANDONED_AFTER


def id_in_batch(batch_id: str, index: int) -> str:
    """Return the id of the job for a batch's scene."""
    start = f"{batch_id}{index:04x}"
    return start + sha256(start.encode()).hexdigest()[:8]


def place_in_batch(job_id: str) -> BatchPlace | None:
    """Return the batch and the scene that a job's id stands for, or None if the job is in no batch."""
    place = BatchPlace(job_id[:_BATCH_DIGITS], int(job_id[_BATCH_DIGITS : _BATCH_DIGITS + 4], 16))
    return place if id_in_batch(*place) == job_id else None


def batch_led_by(job_id: str) -> str | None:
    """Return the id of the batch whose first job this is, if there is one."""
    place = place_in_batch(job_id) if job_id.startswith("0000", _BATCH_DIGITS) else None
    return place.batch_id if place else None
