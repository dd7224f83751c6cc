"""A store in the first format opens, and loses nothing. The files in 1/ are never regenerated."""

import json
import shutil
from pathlib import Path

from stillscene.service.jobs.store import JobStore
from stillscene.workers.execution.checkpoints import Checkpoints
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.packing import unpack


def test_a_store_of_format_1(tmp_path):
    jobs = JobStore(Location(str(shutil.copytree(Path(__file__).with_name("1"), tmp_path / "store"))))
    jobs.load_finished()
    (entry,) = jobs.catalogue.newest(lambda _: True)
    job, plan = jobs.latest(entry.id), jobs.plan(entry.id)
    assert (job.status, job.request.scene, job.log[0][1]) == ("successful", "/scenes/a.tif", "accepted")
    assert (plan.recipe.name, plan.recipe.groups[0].filter.sigma, plan.result.shape) == ("nl-bayes", (60,), (1, 8, 9))
    assert jobs.reserved(job.key)[0] == job.id

    Checkpoints(jobs.work(job)).read_into(checkpoints := {})
    (done,) = checkpoints.values()
    assert (done.box, unpack(done.stats.thumbnail).shape) == ((0, 0, 8, 9), (1, 8, 9))

    # Nothing that was stored is dropped on reading.
    stored = json.loads((jobs.folder(job.id) / f"state/{job.number:08}.json").read())
    kept = json.loads(job.model_dump_json())
    assert stored.pop("request").items() <= kept["request"].items()
    assert stored.items() <= kept.items()
    stored, kept = json.loads((jobs.folder(job.id) / "plan.json").read()), json.loads(plan.model_dump_json())
    assert [group["parameters"] for group in kept["groups"]] == stored["parameters"]
    assert kept["scene"]["description"]["geometry"] == stored["scene"]["description"]["geometry"]
    moved = {"format_version", "filter_name", "parameters", "scene", "result"}
    assert {key: value for key, value in stored.items() if key not in moved}.items() <= kept.items()
