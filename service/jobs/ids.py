"""The ids of jobs, batches and uploads. Each starts with the time, so that they sort by age.

The id of a batch's job is the batch's, the scene's number, and a check on both. So it need not be stored at once.
"""

import re
import secrets
import time
from hashlib import sha256

_BATCH_DIGITS = 18
_ABANDONED_AFTER = 3600  # seconds that a job or a batch may have a marker but no record


def new_id() -> str:
    return f"{time.time_ns() // 1000:014x}{secrets.token_hex(8)}"


def new_batch_id() -> str:
    return new_id()[:_BATCH_DIGITS]


def is_id(text: str) -> bool:
    return bool(re.fullmatch(r"[0-9a-f]{30}", text))


def is_batch_id(text: str) -> bool:
    return len(text) == _BATCH_DIGITS and is_id(text.ljust(30, "0"))


def time_of(some_id: str) -> float:
    """Gives the POSIX time at which an id was made."""
    return int(some_id[:14], 16) / 1e6


def is_too_old_to_appear(some_id: str) -> bool:
    return time.time() - time_of(some_id) > _ABANDONED_AFTER


def batch_id_in(job_id: str) -> str:
    """Gives the part of a job's id that is its batch's, if it has one."""
    return job_id[:_BATCH_DIGITS]


def id_in_batch(batch_id: str, index: int) -> str:
    return (place := f"{batch_id}{index:04x}") + sha256(place.encode()).hexdigest()[:8]


def place_in_batch(job_id: str) -> tuple[str, int] | None:
    place = batch_id_in(job_id), int(job_id[_BATCH_DIGITS : _BATCH_DIGITS + 4], 16)
    return place if id_in_batch(*place) == job_id else None


def is_first_of_batch(job_id: str) -> bool:
    return job_id.startswith("0000", _BATCH_DIGITS) and bool(place_in_batch(job_id))
