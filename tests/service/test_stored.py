"""What a release has stored opens in every later one. The files in stored/ are never regenerated, only added to."""

import json
import shutil
from pathlib import Path

from stillscene.service.jobs.store import JobStore
from stillscene.workers.execution.checkpoints import Checkpoints
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import unpack


def test_a_store_of_format_1(tmp_path):
    jobs = JobStore(Location(str(shutil.copytree(Path(__file__).with_name("stored") / "1", tmp_path / "store"))))
    jobs.load_finished()
    (entry,) = jobs.catalogue.newest(lambda _: True)
    job, plan = jobs.latest(entry.id), jobs.plan(entry.id)
    assert (job.status, job.request.scene, job.log[0][1]) == ("successful", "/scenes/a.tif", "accepted")
    assert (plan.filter.name, plan.filter.filters[0].sigma, plan.result.shape) == ("nl-bayes", (60,), (1, 8, 9))
    assert jobs.reserved(job.key)[0] == job.id

    Checkpoints(jobs.work(job)).read_into(checkpoints := {})
    (done,) = checkpoints.values()
    assert (done.box, unpack(done.evidence.thumbnail).shape) == ((0, 0, 8, 9), (1, 8, 9))

    # Nothing that was stored is dropped on reading.
    for record, file in (job, f"state/{job.number:08}.json"), (plan, "plan.json"):
        stored = json.loads((jobs.folder(job.id) / file).read())
        assert {key: json.loads(record.model_dump_json())[key] for key in stored} == stored
