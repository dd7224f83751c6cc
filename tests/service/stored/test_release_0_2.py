"""Today's code takes over a store and folders of results that release 0.2.0 wrote: see record_0_2.py."""

import io
import json
import os
import subprocess
import sys

import numpy as np
import pytest
import xarray as xr

from stillscene import denoise
from stillscene.service.jobs.batches.records import Batch
from stillscene.service.jobs.records import Job
from stillscene.workers.execution.checkpoints import Checkpoints
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location
from tests.service.stored.recording import STORED, restore
from tests.service.stored.replaying import COMMANDS, REQUESTS, replay, rerun, service_at
from tests.support.processes import wait_for
from tests.support.runs import read_zarr
from tests.support.scenes import read_tiff

RELEASED = STORED / "0.2.0"
JOBS = {name: each["id"] for name, each in REQUESTS.items() if each["route"] != "/batches"}
BATCHES = {name: each["id"] for name, each in REQUESTS.items() if each["route"] == "/batches"}
FIRST_ANSWERS = {name: [201, each["id"]] for name, each in REQUESTS.items()}
SKIPPED = {name: [0, f"{2 if name == 'defaults' else 1} skipped as done"] for name in COMMANDS}


def scene(*names):
    return np.vstack([read_tiff(RELEASED / "scenes" / name).reshape(-1, 12, 16) for name in names]).squeeze()


@pytest.fixture(scope="module")
def root(tmp_path_factory):
    return restore("0.2.0", tmp_path_factory.mktemp("released") / "root")


@pytest.fixture(scope="module")
def service(root, scheduler):
    with service_at(root, scheduler) as service:
        yield service


def results_of(service, job_id):
    status = service.finished(job_id)
    assert status["status"] == "successful", status["message"]
    return service.http.get(f"/jobs/{job_id}/results?links=all").json()


def pixels_of(service, job_id):
    stored = results_of(service, job_id)["scene"]["storage"]
    return read_zarr(stored).values.squeeze() if stored.endswith(".zarr") else read_tiff(stored)


def report_of(service, name):
    return service.http.get(results_of(service, JOBS[name])["report"]["href"]).json()


def jobs_of(service, batch_name):
    """Wait for a batch to end, and return its jobs in the order of its scenes."""
    wait_for(lambda: "finished" in service.http.get(f"/batches/{BATCHES[batch_name]}").json())
    return service.http.get(f"/jobs?batch={BATCHES[batch_name]}").json()["jobs"][::-1]


def assert_rounded(stored, exact):
    np.testing.assert_allclose(stored, exact, atol=0.501, rtol=0)


def contents(folder):
    return {file.relative_to(folder): file.read_bytes() for file in folder.rglob("*") if file.is_file()}


def test_every_job_and_batch_is_listed(service):
    results_of(service, JOBS["half done"])
    assert {job["jobID"] for job in service.http.get("/jobs?limit=100").json()["jobs"]} >= {*JOBS.values()}
    batches = {each["batchID"]: each["name"] for each in service.http.get("/batches").json()["batches"]}
    assert batches == {each: REQUESTS[name]["body"].get("name", "batch") for name, each in BATCHES.items()}


def test_a_finished_job_keeps_its_files_its_chosen_outputs_and_its_tiles(service):
    job, kept = f"/jobs/{JOBS['finished']}", contents(RELEASED / "store/jobs" / JOBS["finished"] / "results")
    files = {
        name: service.http.get(each["href"]).content for name, each in results_of(service, JOBS["finished"]).items()
    }
    assert sorted(files.values()) == sorted(contents(service.settings.store.local_path / job[1:] / "results").values())
    assert files["scene"] in kept.values() and len(files) == len(kept)
    assert_rounded(read_tiff(io.BytesIO(files["scene"])), denoise(scene("rgb.tif"), "lee", sigma=7, window=5))
    assert service.http.get(f"{job}/results").json().keys() == {"scene", "report"}
    assert [service.http.get(f"{job}/tiles/{side}/0/0/0.png").status_code for side in ("before", "after")] == [200] * 2


def test_a_half_done_job_is_finished(service):
    noisy = read_tiff(RELEASED / "scenes/long.tif")
    assert_rounded(pixels_of(service, JOBS["half done"]), denoise(noisy, "lee", sigma=7))
    assert report_of(service, "half done")["bands"][0]["radiometric_bias"]["mean_before"] == pytest.approx(noisy.mean())
    assert "taken over" in service.http.get(f"/jobs/{JOBS['half done']}/log").text


def test_checkpoints_open_whole():
    work = RELEASED / "store/jobs" / JOBS["half done"] / "work"
    Checkpoints(Location(str(work))).read_into(checkpoints := {})
    assert len(checkpoints) >= 3
    for name, checkpoint in checkpoints.items():
        assert_kept(json.loads((work / "done" / name).read_text()), json.loads(checkpoint.model_dump_json()))


def assert_kept(stored, read, path=""):
    """Check that each value in a stored document is in the one that was read from it."""
    if isinstance(stored, dict):
        for key in stored.keys() - {"format_version"}:
            assert key in read, f"{path}.{key} is dropped"
            assert_kept(stored[key], read[key], f"{path}.{key}")
    elif isinstance(stored, list):
        for old, new in zip(stored, read, strict=True):
            assert_kept(old, new, f"{path}[]")
    else:
        np.testing.assert_equal(read, stored, path)


@pytest.mark.parametrize(
    ("kind", "pattern"), [(Job, "jobs/*/state/*.json"), (Batch, "batches/*/batch.json"), (Plan, "jobs/*/plan.json")]
)
def test_no_stored_value_is_dropped_on_reading(kind, pattern):
    files = list(RELEASED.glob(f"store/{pattern}"))
    assert len(files) >= len(BATCHES)
    for file in files:
        stored, read = (
            json.loads(file.read_text()),
            json.loads(kind.model_validate_json(file.read_text()).model_dump_json()),
        )
        if kind is Plan:
            stored["notes"].sort(key=lambda note: note.startswith("warning: "))
            read["notes"] += [f"warning: {line}" for line in read["warnings"]]
        assert_kept(stored, read)


def test_a_plans_warnings_reach_the_report_as_warnings(service):
    report = report_of(service, "warned")
    assert "the values differ only beyond the seven digits that the filters keep" in report["warnings"][1]
    assert report["notes"] == ["estimated sigma = 0.4944", "estimated correlation = 0, 0"]


EXPECTED = {
    "defaults": lambda: denoise(scene("grey.tif"), "boxcar"),
    "submitted": lambda: denoise(scene("grey.tif"), "boxcar", window=3),
    "part": lambda: denoise(scene("rgb.tif")[[2, 0], 1:11, 2:14], "median"),
    "meaning": lambda: denoise(scene("rgb.tif"), "kuan", looks=[4, 3.5], meaning="1-2=amplitude,3=copy"),
    "band axis": lambda: denoise(np.moveaxis(np.load(RELEASED / "scenes/last.npy"), 2, 0), "boxcar"),
    "variable": lambda: denoise(xr.load_dataset(RELEASED / "scenes/cube.nc").red.values, "boxcar"),
    "files": lambda: denoise(scene("grey.tif", "other.tif", "rgb.tif"), "boxcar", band_axis=0),
    "list of files": lambda: denoise(scene("grey.tif", "other.tif"), "boxcar"),
}


@pytest.mark.parametrize("name", EXPECTED)
def test_a_queued_job_runs_with_its_options(service, name):
    assert_rounded(pixels_of(service, JOBS[name]), EXPECTED[name]())


def test_a_queued_job_keeps_what_was_estimated(service):
    (group,) = json.loads((RELEASED / "store/jobs" / JOBS["auto"] / "plan.json").read_text())["groups"]
    assert_rounded(pixels_of(service, JOBS["auto"]), denoise(scene("grey.tif"), group["filter"], **group["parameters"]))


def test_a_queued_product_is_calibrated_as_the_release_did_it(service):
    (batched,) = jobs_of(service, "batch of products")
    for job_id in JOBS["calibrated"], batched["jobID"]:
        np.testing.assert_allclose(pixels_of(service, job_id), read_tiff(RELEASED / "folders/product/radar.tif"), 1e-5)


def test_a_partly_done_batch_is_finished(service, root):
    jobs, names = jobs_of(service, "batch partly done"), REQUESTS["batch partly done"]["body"]["scenes"]
    assert [job["status"] for job in jobs] == ["failed" if name == "absent.tif" else "successful" for name in names]
    for job, name in zip(jobs, names, strict=True):
        if name != "absent.tif":
            assert_rounded(pixels_of(service, job["jobID"]), denoise(scene(name), "boxcar"))
    links = service.http.get(f"/batches/{BATCHES['batch partly done']}/results").json()["links"]
    items = [service.http.get(link["href"]).json() for link in links if link["rel"] == "item"]
    software = [item["properties"]["stillscene:recipe"]["software"] for item in items]
    assert len(items) == len(names) - 1 and 0 < software.count("stillscene 0.2.0") < len(items)  # none is done again


@pytest.mark.parametrize(
    ("name", "files"),
    [
        ("batch of a prefix", ["two/a.tif", "two/b.tif"]),
        ("batch of items", ["grey.tif"]),
        ("batch of linked items", ["grey.tif"]),
    ],
)
def test_a_queued_batch_finds_its_scenes(service, name, files):
    for job, file in zip(jobs_of(service, name), files, strict=True):
        assert_rounded(pixels_of(service, job["jobID"]), denoise(scene(file), "boxcar"))


def test_a_queued_batch_runs_with_its_shared_options_and_each_scenes_own(service):
    scenes = scene("rgb.tif")[1:], scene("grey.tif", "other.tif")
    for job, noisy in zip(jobs_of(service, "batch of options"), scenes, strict=True):
        np.testing.assert_array_equal(pixels_of(service, job["jobID"]), denoise(noisy[:, :10, :12], "boxcar", window=3))
        assert job["priority"] == 2
    assert [job["status"] for job in jobs_of(service, "batch of defaults")] == ["successful"]


@pytest.mark.parametrize("name", REQUESTS)
def test_a_replayed_key_gives_its_first_answer_and_refuses_another_request(service, name):
    assert replay(service, name) == FIRST_ANSWERS[name]
    assert replay(service, name, chunk=48) == replay(service, name, priority=7) == [409, None]


@pytest.mark.parametrize("name", COMMANDS)
def test_a_finished_folder_is_skipped_unless_an_option_differs(root, scheduler, name):
    assert rerun(root, scheduler, name, "--chunk=48") == SKIPPED[name]
    assert rerun(root, scheduler, name, "--window=0,0,9,9") == [
        2,
        SKIPPED[name][1].replace("skipped as done", "refused"),
    ]
    assert contents(root / "folders" / name) == contents(RELEASED / "folders" / name)


def test_a_finished_folder_is_not_skipped_once_an_input_has_changed(tmp_path, scheduler):
    root = restore("0.2.0", tmp_path / "root")
    os.utime(root / "scenes/two/a.tif")
    assert rerun(root, scheduler, "defaults") == [2, "1 refused, 1 skipped as done"]


@pytest.mark.processes
def test_keys_and_folders_are_still_recognised_after_an_option_is_added(tmp_path, scheduler, pytestconfig):
    command = [
        sys.executable,
        "-m",
        "tests.service.stored.with_new_option",
        restore("0.2.0", tmp_path / "root"),
        scheduler,
    ]
    run = subprocess.run(command, capture_output=True, text=True, cwd=pytestconfig.rootpath, timeout=240)
    assert run.returncode == 0, run.stderr
    assert json.loads(run.stdout) == {
        "folders": SKIPPED,
        "folder with the option": [2, "1 refused"],
        "keys": FIRST_ANSWERS,
        "keys with its default": FIRST_ANSWERS,
        "keys with the option": {name: [409, None] for name in REQUESTS},
    }
