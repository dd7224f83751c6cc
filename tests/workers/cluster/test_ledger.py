"""Whose tasks go first, and how many workers the work calls for."""

from types import SimpleNamespace

import pytest

from stillscene.workers.cluster.connection import connect
from stillscene.workers.cluster.ledger import Ledger, Share, Work, backlog_seconds, take_turn
from tests.support.faults import scheduler_process
from tests.support.processes import wait_for


def ledger(**measured):
    prefixes = {name: SimpleNamespace(duration_average=seconds) for name, seconds in measured.items()}
    return Ledger(SimpleNamespace(task_prefixes=prefixes, total_nthreads=1))


def served(shares, tasks=600):
    """Return how many tasks of each run are done by one core that always takes the highest priority."""
    book, waiting, done = ledger(), [], dict.fromkeys(shares, 0)
    for _ in range(tasks):
        for name, share in shares.items():
            pending = sum(each == name for _, each in waiting)
            priority, _ = book.turn(name, share, Work(9999, 1), pending, adding := 4 * (pending < 3))
            waiting += [(priority, name)] * adding
        waiting.remove(first := max(waiting))
        done[first[1]] += 1
    return done


def test_owners_share_equally_however_many_jobs_and_whatever_priority_they_give():
    done = served({f"ann {n}": Share("ann", 10) for n in range(5)} | {"bob": Share("bob", -10)})
    assert 270 < done["bob"] < 330


def test_priority_holds_among_an_owners_jobs_and_an_admins_among_all():
    done = served({"high": Share("ann", 2), "low": Share("ann"), "bob": Share("bob")})
    assert done["high"] > 8 * done["low"] and 270 < done["bob"] < 330
    assert served({"ann": Share("ann", 1, 1), "bob": Share("bob", 10)})["bob"] == 0


def test_the_cores_wanted_follow_all_that_remains_as_it_is_measured():
    book = ledger(filter_a=1.0)
    book.turn("a", Share(), Work(1000, 0.01, key="filter_a-1f"), 3, 0)
    assert (book.backlog(), book.cores_wanted(10)) == ((1000, 1000), 100)
    book.turn("a", Share(), Work(0, 0), 0, 0)
    assert book.cores_wanted(10) == 0


@pytest.mark.processes
def test_a_restarted_scheduler_gets_a_ledger_again(tmp_path):
    with scheduler_process(tmp_path) as scheduler, connect(scheduler.address) as client:
        take_turn(client, "a", Share(), Work(5, 1))
        before = client.scheduler_info()["id"]
        scheduler.kill()
        scheduler.start()
        wait_for(lambda: client.status == "running" and client.scheduler_info()["id"] != before)
        take_turn(client, "a", Share(), Work(3, 1))
        assert backlog_seconds(client) == 3
