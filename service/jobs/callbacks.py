"""Telling a job's subscriber: in order, signed, and again and again for a day.

What has been told is the last of the numbered records in the job's folder ``calls``. A replica appends one before it
calls, which keeps the others off meanwhile, and one with the outcome.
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

PATIENCE = 86_400  # seconds after an ending, for which it is told again
_TIMEOUT, _TURN = 5, 20  # seconds for each step of a call, and for all of it
_LONGEST_PAUSE, _LONGEST_PAUSE_IN_PROGRESS = 900, 8
_FINAL_REFUSALS = 400, 405, 410, 413, 415, 422  # which the same call would meet again


class Calls(Record):
    format_version: Literal[2] = 2
    number: int = -1
    told: int = -1  # the last record of the job that has been told, or given up
    tenths: int = -1  # of its progress
    failures: int = 0  # in a row
    due: float = 0  # nobody calls before this POSIX time


class _Outcome(NamedTuple):
    is_accepted: bool
    is_final: bool
    pause: float = 0  # that the subscriber asked for


class Callbacks:
    def __init__(self, jobs: JobStore, signer: Signer) -> None:
        self._jobs, self._signer = jobs, signer

    def attend(self, job: Job) -> float | None:
        """Makes the calls that are due. Gives the seconds until the next one, or None if there is nothing to tell."""
        if not job.subscriber or job.settled:
            return None
        folder = self._jobs.folder(job.id) / "calls"
        number = last_number(folder)
        calls = Calls() if number is None else Calls.model_validate_json(numbered(folder, number).read())
        while event := self._next_event(job, calls):
            if (wait := calls.due - time.time()) > 0:
                return wait
            try:
                calls = self._append(job, calls, due=time.time() + _TURN)
                calls = self._after(event, calls, self._call(event))
            except FileExistsError:  # another replica is at it
                return 1
        return None

    def _next_event(self, job: Job, calls: Calls) -> Job | None:
        """Gives the record to tell: each ending in turn, and of the progress only the latest."""
        for number in job.endings or (job.number,) * job.has_ended:
            if number > calls.told and _address(ending := self._jobs.record(job.id, number)):
                return ending
        return job if job.status == "running" and _address(job) and job.progress // 10 > calls.tenths else None

    def _after(self, event: Job, calls: Calls, outcome: _Outcome) -> Calls:
        if not outcome.is_final and event.age < PATIENCE:
            longest = _LONGEST_PAUSE if event.has_ended else _LONGEST_PAUSE_IN_PROGRESS
            pause = max(min(2 ** min(calls.failures, 20), longest), min(outcome.pause, PATIENCE - event.age))
            return self._append(event, calls, failures=calls.failures + 1, due=time.time() + pause)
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
        """A redirect could lead anywhere, so none is followed."""
        is_success, base = event.status == "successful", event.base_url
        document = (
            results_document(event, self._jobs, base, self._signer) if is_success else status_document(event, base)
        )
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
    kinds = {"successful": ["success"], "failed": ["failed"], "dismissed": ["failed", "inProgress"]}
    return next(
        filter(None, (event.subscriber.get(f"{kind}Uri") for kind in kinds.get(event.status, ["inProgress"]))), None
    )


def _pause_asked(response: httpx.Response) -> float:
    if (asked := response.headers.get("retry-after", "").strip()).isdecimal():
        return float(asked)
    with suppress(ValueError, OverflowError):
        return parsedate_to_datetime(asked).timestamp() - time.time()
    return 0
