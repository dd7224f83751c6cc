"""A replica's in-memory index of all jobs. It only speeds up listing; the store is authoritative."""

import threading
from bisect import bisect_left, insort
from collections.abc import Callable, Iterable
from itertools import islice

from stillscene.service.jobs.records import Entry


class Catalogue:
    def __init__(self) -> None:
        self._entries: dict[str, Entry] = {}
        self._ids: list[str] = []  # sorted, and so oldest first
        self._unfinished: dict[str, Entry] = {}
        self.lock = threading.RLock()
        self.is_loaded = threading.Event()

    def get(self, job_id: str) -> Entry | None:
        return self._entries.get(job_id)

    def unfinished(self) -> list[Entry]:
        with self.lock:
            return list(self._unfinished.values())

    def of_batch(self, batch_id: str) -> list[Entry]:
        with self.lock:
            ids = self._ids[bisect_left(self._ids, batch_id) : bisect_left(self._ids, f"{batch_id}g")]
            return [self._entries[each] for each in ids]

    def update_entry(self, entry: Entry) -> None:
        """Add or replace a job's entry, unless the catalogue has one from the same or a later record."""
        with self.lock:
            if (known := self._entries.get(entry.id)) is None:
                insort(self._ids, entry.id)
            elif (known.number, known.words is not None) >= (entry.number, entry.words is not None):
                return
            self._entries[entry.id] = self._unfinished[entry.id] = entry
            if entry.finished:
                del self._unfinished[entry.id]

    def forget(self, job_id: str) -> None:
        with self.lock:
            self._unfinished.pop(job_id, None)
            if self._entries.pop(job_id, None):
                del self._ids[bisect_left(self._ids, job_id)]

    def load(self, finished: Iterable[Entry], as_of: float) -> None:
        """Merge a listing of the finished jobs, made at the POSIX time ``as_of``.

        A job that ended over an hour before and is not listed has been expired by another replica, and is forgotten.
        """
        listed = set()
        for entry in sorted(finished, key=lambda entry: entry[:2]):
            self.update_entry(entry)
            listed.add(entry.id)
        for entry in self.newest(lambda entry: 0 < entry.finished < as_of - 3600 and entry.id not in listed):
            self.forget(entry.id)
        self.is_loaded.set()

    def newest(
        self, wanted: Callable[[Entry], bool], count: int | None = None, before: str | None = None
    ) -> list[Entry]:
        """Return up to ``count`` ``wanted`` entries, newest first, among the jobs older than the id ``before``."""
        with self.lock:
            end = len(self._ids) if before is None else bisect_left(self._ids, before)
            entries = (self._entries[self._ids[index]] for index in range(end - 1, -1, -1))
            return list(islice(filter(wanted, entries), count))
