"""Callbacks to a job's subscriber. They are made in order, signed, and retried for a day.

Their state is the last of the numbered records in the job's folder ``calls``. A replica appends one before it calls,
which keeps the other replicas off meanwhile, and another with the outcome.
"""

import json
import time
from contextlib import suppress
from email.utils import parsedate_to_datetime
from typing import Literal, NamedTuple

import httpx

from stillscene.filters.core.record import Record
from stillscene.service.guards.signing import Signer
from stillscene.service.jobs.documents import results_document, status_document
from stillscene.service.jobs.records import Job
from stillscene.service.jobs.store import JobStore, last_number, numbered
from stillscene.service.settings import Settings

_TIMEOUT, _TURN = 5, 20  # seconds for each step of a call, and for all of it
_LONGEST_PAUSE, _LONGEST_PAUSE_IN_PROGRESS = 900, 8  # seconds between tries
_FINAL_REFUSALS = 400, 405, 410, 413, 415, 422  # which the same call would meet again
_ADDRESSES = {"successful": ["successUri"], "failed": ["failedUri"], "dismissed": ["failedUri", "inProgressUri"]}


class Calls(Record):
    """The stored state of a job's callbacks."""

    format_version: Literal[2] = 2
    number: int = -1
    told: int = -1  # the number of the job's last record whose callback was made or given up
    tenths: int = -1  # of the job's progress in that record
    failures: int = 0  # in a row
    due: float = 0  # nobody calls before this POSIX time


class _Outcome(NamedTuple):
    is_accepted: bool
    is_final: bool  # trying again would not change it
    pause: float = 0  # the seconds that the subscriber asked for


class Callbacks:
    """The sender of the callbacks of all jobs in a store."""

    def __init__(self, jobs: JobStore, signer: Signer, settings: Settings) -> None:
        self._jobs, self._signer, self._clock, self._delays = jobs, signer, settings.clock, settings.delays

    def attend(self, job: Job) -> float | None:
        """Make a job's callbacks that are due. Return the seconds until the next, or None if none is left to make."""
        if not job.subscriber or job.settled:
            return None
        folder = self._jobs.folder(job.id) / "calls"
        number = last_number(folder)
        calls = Calls() if number is None else Calls.model_validate_json(numbered(folder, number).read())
        while event := self._next_event(job, calls):
            if (wait := calls.due - self._clock()) > 0:
                return wait
            try:
                calls = self._append(job, calls, due=self._clock() + _TURN)
                calls = self._after(event, calls, self._call(event))
            except FileExistsError:  # another replica is calling
                return self._delays.poll
        return None

    def _next_event(self, job: Job, calls: Calls) -> Job | None:
        """Return the job's record to send next, if any: each ending in turn, but only the latest progress."""
        for number in job.endings or ([job.number] if job.has_ended else []):  # format 1 lists no endings
            if number > calls.told and _address(ending := self._jobs.record(job.id, number)):
                return ending
        return job if job.status == "running" and _address(job) and job.progress // 10 > calls.tenths else None

    def _after(self, event: Job, calls: Calls, outcome: _Outcome) -> Calls:
        """Store and return the state after a call: a time for the next try, or else that the event is done with."""
        time_left = event.updated.timestamp() + self._delays.callback_patience - self._clock()
        if not outcome.is_final and time_left > 0:
            longest = _LONGEST_PAUSE if event.has_ended else _LONGEST_PAUSE_IN_PROGRESS
            backoff = min(self._delays.callback_pause * 2 ** min(calls.failures, 20), longest)
            pause = max(backoff, min(outcome.pause, time_left))
            return self._append(event, calls, failures=calls.failures + 1, due=self._clock() + pause)
        tenths = -1 if event.has_ended else event.progress // 10
        calls = self._append(event, calls, told=event.number, tenths=tenths, failures=0, due=0)
        if event.has_ended:
            line = f"the subscriber {'was told' if outcome.is_accepted else 'did not take the call'}"
            self._jobs.change(event.id, lambda latest: latest.changed(line))
        return calls

    def _append(self, job: Job, calls: Calls, **changes: float) -> Calls:
        calls = calls.model_copy(update=changes | {"number": calls.number + 1})
        numbered(self._jobs.folder(job.id) / "calls", calls.number).create(calls.model_dump_json().encode())
        return calls

    def _call(self, event: Job) -> _Outcome:
        """Post an event to the subscriber. No redirect is followed, since it could lead to any host."""
        if event.status == "successful":
            document = results_document(event, self._jobs, event.base_url, self._signer)
        else:
            document = status_document(event, event.base_url)
        body = json.dumps(document).encode()
        headers = {"Content-Type": "application/json", "Stillscene-Job": event.id, "Stillscene-Status": event.status}
        headers |= self._signer.callback_headers(event.owner, f"{event.id}-{event.number:08}", body)
        try:
            with httpx.stream(
                "POST", _address(event) or "", content=body, headers=headers, timeout=_TIMEOUT, trust_env=False
            ) as response:
                is_final = response.status_code < 400 or response.status_code in _FINAL_REFUSALS
                return _Outcome(response.is_success, is_final, _pause_asked(response))
        except (httpx.HTTPError, httpx.InvalidURL):
            return _Outcome(False, False)


def _address(event: Job) -> str | None:
    """Return the subscriber's URL for a record with this status, if it gave one."""
    return next(filter(None, map(event.subscriber.get, _ADDRESSES.get(event.status, ["inProgressUri"]))), None)


def _pause_asked(response: httpx.Response) -> float:
    """Return the seconds that a response's Retry-After asks for, or zero."""
    asked = response.headers.get("retry-after", "").strip()
    if asked.isdecimal():
        return float(asked)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(asked).timestamp() - time.time()
    return 0
