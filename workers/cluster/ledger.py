"""What each run has left to do, and whose turn it is. It is kept in the Dask scheduler, which all replicas share.

Dask sees only the few tasks that have been submitted, and runs them by a fixed priority. So a run asks here for the
priority of its next ones. It is their finishing time on a virtual clock, as in Golestani's self-clocked fair queueing,
which gives each owner an equal share of the cores.
"""

import math
import time
import weakref
from dataclasses import dataclass
from typing import Any, NamedTuple

from dask.utils import key_split
from distributed import Client

from stillscene.workers.errors import ClusterLostError

_SILENCE = 10  # seconds after which whoever reported some work is taken to be gone
_BURST, _BURST_RATE = 10, 0.05  # the CPU seconds that an owner may have ahead of all turns, and regains each second
_BURST_TIER, _URGENCY_TIER = 1e9, 1e10  # beyond any time on the virtual clock


class Share(NamedTuple):
    """A run's claim on the cores: whose it is, and how it ranks."""

    owner: str = ""
    priority: int = 0  # among the owner's own runs
    urgency: int = 0  # among all runs


class Work(NamedTuple):
    """What is left of a run's present stage, or of a queue of jobs."""

    tasks: int  # that are not done
    seconds_each: float  # CPU seconds, as the plan projects them
    later_seconds: float = 0  # of the stages that follow
    key: str = ""  # of one task; Dask has measured the mean duration of those named like it


class Turn(NamedTuple):
    """The ledger's answer: the Dask priority of the tasks being added, and the cluster's cores."""

    priority: float
    cores: int


@dataclass
class _Account:
    """What the ledger knows of one run or queue."""

    share: Share
    work: Work
    heard: float = 0  # when it last reported
    finish: float = 0  # when its submitted tasks end, on the virtual clock
    pace: float = 0  # the virtual seconds that each of its tasks takes


class Ledger:
    """The accounts of all runs, as an extension of the Dask scheduler."""

    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._clock = scheduler, 0.0
        self._accounts: dict[str, _Account] = {}
        self._rested: dict[str, float] = {}  # when each owner has a whole burst again

    @classmethod
    def of(cls, dask_scheduler: Any) -> "Ledger":
        """Return a scheduler's ledger, installing one if it has none."""
        if "stillscene" not in dask_scheduler.extensions:
            ledger = dask_scheduler.extensions["stillscene"] = cls(dask_scheduler)
            dask_scheduler.handlers.update(stillscene_turn=ledger.turn, stillscene_backlog=ledger.backlog)
        return dask_scheduler.extensions["stillscene"]

    def turn(self, name: str, share: Any, work: Any, pending: int, adding: int) -> tuple[float, int]:
        """Note a run's ``pending`` tasks. Return the priority of those that it is ``adding``, and the cores."""
        share, work = Share(*share), Work(*work)  # they arrive as lists
        account = self._accounts.setdefault(name, _Account(share, work))
        account.share, account.work, account.heard = share, work, time.monotonic()
        priority = 0.0
        self._clock = max(self._clock, account.finish - pending * account.pace)
        if adding:
            seconds = self._seconds_each(work)
            account.pace = seconds * self._rivals(account)
            account.finish = max(self._clock, account.finish) + adding * account.pace
            is_burst = work.tasks == adding and self._takes_burst(share.owner, adding * seconds)
            priority = share.urgency * _URGENCY_TIER + (_BURST_TIER if is_burst else 0) - account.finish
        if not work.tasks:
            del self._accounts[name]
        return priority, self._scheduler.total_nthreads

    def backlog(self) -> tuple[float, int]:
        """Return the CPU seconds and the tasks that remain."""
        works = [account.work for account in self._live()]
        seconds = sum(work.tasks * self._seconds_each(work) + work.later_seconds for work in works)
        return seconds, sum(work.tasks for work in works)

    def cores_wanted(self, seconds_to_finish: float) -> int:
        """Return the cores that would finish the backlog in so many seconds, but at most one for each task."""
        seconds, tasks = self.backlog()
        return min(math.ceil(seconds / seconds_to_finish), tasks)

    def _live(self) -> list[_Account]:
        """Forget the accounts that have stopped reporting, and return the others."""
        oldest = time.monotonic() - _SILENCE
        self._accounts = {name: each for name, each in self._accounts.items() if each.heard > oldest}
        return list(self._accounts.values())

    def _seconds_each(self, work: Work) -> float:
        """Return the seconds that one task takes: as Dask has measured them, or else as projected."""
        prefix = self._scheduler.task_prefixes.get(key_split(work.key))
        return prefix.duration_average if prefix and prefix.duration_average > 0 else work.seconds_each

    def _rivals(self, account: _Account) -> float:
        """Return the number of runs that divide the owner's share, where one of a higher priority counts as several."""
        owner, priority, _ = account.share
        own = (each.share for each in self._live() if each.share.owner == owner)
        return sum(min(8.0 ** (each.priority - priority), 16) for each in own)

    def _takes_burst(self, owner: str, seconds: float) -> bool:
        """Tell whether a stage of so many CPU seconds fits the owner's burst allowance, and if so charge it.

        A burst goes ahead of the fair queue, so a light user's small job need not wait for others' many chunks.
        """
        now = time.monotonic()
        rested = max(self._rested.get(owner, 0), now) + seconds / _BURST_RATE
        is_within = rested <= now + _BURST / _BURST_RATE
        if is_within:
            self._rested[owner] = rested
        return is_within


_INSTALLED: "weakref.WeakSet[Client]" = weakref.WeakSet()


def _install(dask_scheduler: Any) -> None:
    Ledger.of(dask_scheduler)


def _ask(client: Client, question: str, **arguments: Any) -> Any:
    """Return the ledger's answer to a question, installing the ledger first if need be.

    A client joins a restarted scheduler by itself. That one has no ledger, and answers with None.
    """
    handler = getattr(client.scheduler, f"stillscene_{question}")
    if client not in _INSTALLED or (answer := client.sync(handler, callback_timeout=5, **arguments)) is None:
        client.run_on_scheduler(_install)
        _INSTALLED.add(client)
        answer = client.sync(handler, callback_timeout=5, **arguments)
    if answer is None:
        raise ClusterLostError("the Dask scheduler keeps restarting")
    return answer


def take_turn(client: Client, name: str, share: Share, work: Work, pending: int = 0, adding: int = 0) -> Turn:
    """Report the work of the run or queue ``name``, and return its turn. Work not reported again soon is forgotten."""
    return Turn(*_ask(client, "turn", name=name, share=[*share], work=[*work], pending=pending, adding=adding))


def backlog_seconds(client: Client) -> float:
    """Return the CPU seconds that remain of all runs and queues."""
    return _ask(client, "backlog")[0]
