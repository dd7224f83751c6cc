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
    owner: str = ""
    priority: int = 0  # among the owner's own runs
    urgency: int = 0  # among all runs


class Work(NamedTuple):
    """Is a run's present stage, or a queue of jobs."""

    tasks: int  # that are not done
    seconds_each: float  # as projected
    later_seconds: float = 0  # of the stages that follow
    key: str = ""  # of a task, by which Dask knows how long its like really take


class Turn(NamedTuple):
    priority: float
    cores: int


@dataclass
class _Account:
    share: Share
    work: Work
    heard: float = 0
    finish: float = 0  # when its submitted tasks end, on the virtual clock
    pace: float = 0  # the virtual seconds of each


class Ledger:
    def __init__(self, scheduler: Any) -> None:
        self._scheduler, self._clock = scheduler, 0.0
        self._accounts: dict[str, _Account] = {}
        self._rested: dict[str, float] = {}  # when each owner has a whole burst again

    @classmethod
    def of(cls, dask_scheduler: Any) -> "Ledger":
        if "stillscene" not in dask_scheduler.extensions:
            ledger = dask_scheduler.extensions["stillscene"] = cls(dask_scheduler)
            dask_scheduler.handlers.update(stillscene_turn=ledger.turn, stillscene_backlog=ledger.backlog)
        return dask_scheduler.extensions["stillscene"]

    def turn(self, name: str, share: Any, work: Any, pending: int, adding: int) -> tuple[float, int]:
        """Notes that a run has ``pending`` tasks in Dask, and gives the priority of those that it is ``adding``."""
        share, work, priority = Share(*share), Work(*work), 0.0
        account = self._accounts.setdefault(name, _Account(share, work))
        account.share, account.work, account.heard = share, work, time.monotonic()
        is_all = work.tasks == adding
        self._clock = max(self._clock, account.finish - pending * account.pace)
        if adding:
            seconds = self._seconds_each(work)
            account.pace = seconds * self._rivals(account)
            account.finish = max(self._clock, account.finish) + adding * account.pace
            is_burst = is_all and self._takes_burst(share.owner, adding * seconds)
            priority = share.urgency * _URGENCY_TIER + is_burst * _BURST_TIER - account.finish
        if not work.tasks:
            del self._accounts[name]
        return priority, self._scheduler.total_nthreads

    def backlog(self) -> tuple[float, int]:
        """Gives the CPU seconds and the tasks that remain."""
        works = [account.work for account in self._live()]
        seconds = sum(work.tasks * self._seconds_each(work) + work.later_seconds for work in works)
        return seconds, sum(work.tasks for work in works)

    def cores_wanted(self, seconds_to_finish: float) -> int:
        seconds, tasks = self.backlog()
        return min(math.ceil(seconds / seconds_to_finish), tasks)

    def _live(self) -> list[_Account]:
        oldest = time.monotonic() - _SILENCE
        self._accounts = {name: each for name, each in self._accounts.items() if each.heard > oldest}
        return list(self._accounts.values())

    def _seconds_each(self, work: Work) -> float:
        prefix = self._scheduler.task_prefixes.get(key_split(work.key))
        return prefix.duration_average if prefix and prefix.duration_average > 0 else work.seconds_each

    def _rivals(self, account: _Account) -> float:
        """Counts the runs among which the owner's share is divided. One of a higher priority counts for many."""
        owner, priority, _ = account.share
        own = (each.share for each in self._live() if each.share.owner == owner)
        return sum(min(8.0 ** (each.priority - priority), 16) for each in own)

    def _takes_burst(self, owner: str, seconds: float) -> bool:
        """A turn can be many chunks long, which the small job of someone who asks little need not wait for."""
        now = time.monotonic()
        rested = max(self._rested.get(owner, 0), now) + seconds / _BURST_RATE
        if is_within := rested <= now + _BURST / _BURST_RATE:
            self._rested[owner] = rested
        return is_within


_INSTALLED: "weakref.WeakSet[Client]" = weakref.WeakSet()


def _install(dask_scheduler: Any) -> None:
    Ledger.of(dask_scheduler)


def _ask(client: Client, question: str, **arguments: Any) -> Any:
    """A client joins a restarted scheduler by itself. That one has no ledger, and answers with None."""
    handler = getattr(client.scheduler, f"stillscene_{question}")
    if client not in _INSTALLED or (answer := client.sync(handler, callback_timeout=5, **arguments)) is None:
        client.run_on_scheduler(_install)
        _INSTALLED.add(client)
        answer = client.sync(handler, callback_timeout=5, **arguments)
    if answer is None:
        raise ClusterLostError("the Dask scheduler keeps restarting")
    return answer


def take_turn(client: Client, name: str, share: Share, work: Work, pending: int = 0, adding: int = 0) -> Turn:
    """Work is forgotten unless it is reported every few seconds."""
    return Turn(*_ask(client, "turn", name=name, share=[*share], work=[*work], pending=pending, adding=adding))


def backlog_seconds(client: Client) -> float:
    return _ask(client, "backlog")[0]
