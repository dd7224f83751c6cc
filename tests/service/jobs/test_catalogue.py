"""The index of jobs and batches in memory, and the order in which its queued jobs start."""

import pytest

from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.batches.records import Batch, BatchScene
from stillscene.service.jobs.catalogue import Catalogue
from stillscene.service.jobs.ids import new_batch_id, new_id
from stillscene.service.jobs.records import Entry, Lease
from stillscene.service.jobs.turns import Turns
from stillscene.workers.request import Request


def new_job(owner="ann", **changes):
    return Order(owner, Request(scene="a.tif")).unplanned_job(new_id(), "", None).changed(**changes)


@pytest.fixture
def catalogue():
    return Catalogue()


@pytest.fixture
def batch(catalogue):
    """An active batch of three scenes."""
    batch_id = new_batch_id()
    batch = Batch(id=batch_id, template=new_job(batch=batch_id), scenes=[BatchScene(files=["a.tif"])] * 3)
    catalogue.add_batch(batch)
    return batch


def test_an_older_record_does_not_replace_a_newer_one(catalogue):
    job = new_job()
    newer = catalogue.learn(job.changed(number=1))
    catalogue.learn(job)
    assert catalogue.unfinished_jobs() == [newer]


def test_a_job_that_is_listed_as_finished_leaves_the_queue(catalogue):
    job = catalogue.learn(new_job())
    catalogue.load([Entry.of(job.ended("failed", "").changed(number=1))], as_of=0)
    assert (catalogue.active_ids(), catalogue.entry(job.id).status) == (set(), "failed")


def test_a_batchs_next_scene_starts_unless_it_is_being_dismissed(catalogue, batch):
    catalogue.learn(batch.job(0).changed(number=1, is_planned=True, cpu_seconds=7).ended("successful", ""))
    catalogue.learn(batch.job(2))  # as when its status is asked for
    turns = Turns(catalogue)
    assert (turns.next([], 2, ()).id, turns.queued()[:2]) == (batch.job(1).id, (2, 7))
    catalogue.active_batch(batch.id).is_paused = True
    assert (turns.next([], 2, ()), turns.queued().tasks) == (None, 0)


@pytest.mark.parametrize(("replicas", "has_room"), [(1, True), (2, False)])
def test_replicas_share_the_slots_of_the_cores(catalogue, replicas, has_room):
    small = {"is_planned": True, "cpu_seconds": 1}
    leases = [Lease(token="t", host="h", pid=pid, process_start=0, seconds=1000) for pid in range(replicas)]
    running = [catalogue.learn(new_job(lease=lease, **small)) for lease in leases for _ in range(4)]
    waiting = catalogue.learn(new_job(**small))
    assert Turns(catalogue).next(running[:4], 4, ()) == (waiting if has_room else None)
