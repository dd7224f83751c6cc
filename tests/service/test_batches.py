"""Many scenes at once: over REST, by ``submit``, and by ``denoise`` to a folder."""

import json

import numpy as np
import pystac
import pytest

from stillscene import denoise
from stillscene.workers.opening.listing import scenes_under
from stillscene.workers.storage.location import Location
from tests.support.processes import Service, free_ports, stillscene, wait_for
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

IMAGES = {f"night/{name}.tif": noisy_scene(60, 70, seed=seed) for seed, name in enumerate(["a", "b", "deep/c"])}


@pytest.fixture(scope="module")
def options(folder):
    (folder / "in/night/deep").mkdir(parents=True)
    for name, image in IMAGES.items():
        write_tiff(folder / "in" / name, image)
    return "--input-root", folder / "in", "--output-root", folder / "out"


@pytest.fixture(scope="module")
def service(folder, options, scheduler):
    with Service(folder, *options, "--store", folder / "store", "--scheduler", scheduler) as service:
        yield service


def start(service, **body):
    answer = service.http.post("/batches", json={"name": "Night 1", "process": "boxcar"} | body)
    assert answer.status_code == 201, answer.text
    return answer.headers["location"]


def counts(service, batch):
    ended = wait_for(lambda: "finished" in (now := service.http.get(batch).json()) and now)
    return {status: count for status, count in ended["counts"].items() if count}


def test_a_bad_scene_fails_alone_and_is_retried(service, folder):
    batch = start(service, prefix="night", scenes=[{"href": "late.tif"}, {"href": "/elsewhere/a.tif"}])
    assert counts(service, batch) == {"successful": 3, "failed": 2}
    write_tiff(folder / "in/late.tif", noisy_scene())
    service.http.post(f"{batch}/retry").raise_for_status()
    assert counts(service, batch) == {"successful": 4, "failed": 1}
    (failed,) = service.http.get("/jobs?name=night+1&status=failed").json()["jobs"]
    assert "outside the input roots" in failed["message"]

    document = service.http.get(f"{batch}/results").json()
    pystac.Collection.from_dict(document).validate()
    items = [service.http.get(link["href"]).json() for link in document["links"] if link["rel"] == "item"]
    assert [item["id"].partition("-")[0] for item in items] == ["late", "a", "b", "c"]
    for item, (name, image) in zip(items[1:], IMAGES.items(), strict=True):
        pystac.validation.validate_dict(item)
        assert item["links"][0] == {"rel": "derived_from", "href": str(folder / "in" / name)}
        np.testing.assert_array_equal(read_tiff(item["assets"]["scene"]["href"]), denoise(image, "boxcar"))


def test_an_item_collection_to_a_folder(service, folder):
    features = [{"id": name, "assets": {"pan": {"href": f"./{name}.tif"}}} for name in "ab"]
    (folder / "in/night/items.json").write_text(json.dumps({"features": [*features, {"id": "empty"}]}))
    batch = start(service, items={"href": "night/items.json"}, inputs={"output": str(folder / "out/new")})
    assert counts(service, batch) == {"successful": 2, "failed": 1}
    np.testing.assert_array_equal(read_tiff(*folder.glob("out/new/b-*.tif")), denoise(IMAGES["night/b.tif"], "boxcar"))
    (item,) = folder.glob("out/new/b-*.stac.json")
    assert json.loads(item.read_text())["links"][0]["href"] == str(folder / "in/night/b.tif")


@pytest.mark.parametrize(
    ("body", "status"),
    [
        ({}, 422),
        ({"scenes": ["a.tif"] * 10_001}, 413),
        ({"prefix": "/"}, 403),
        ({"scenes": ["a"], "inputs": {"window": 4}}, 422),
    ],
)
def test_what_would_fail_every_scene_is_refused(service, body, status):
    assert service.http.post("/batches", json={"process": "boxcar"} | body).status_code == status


def test_a_batch_is_dismissed_and_goes_on_after_a_restart(tmp_path, options, scheduler):
    options = *options, "--store", tmp_path / "store"
    with Service(tmp_path, *options, f"--scheduler=tcp://127.0.0.1:{free_ports(1)[0]}").until("readyz/api") as idle:
        dismissed, waiting = (start(idle, scenes=["night/a.tif"] * 3).removeprefix(idle.url) for _ in range(2))
        assert "waiting for the Dask scheduler" in idle.http.get(waiting).json()["message"]
        assert wait_for(lambda: "stillscene_backlog_cpu_seconds 6.0" in idle.http.get("/metrics").text)
        assert idle.http.delete(dismissed).json()["counts"]["dismissed"] == 3
    with Service(tmp_path, *options, "--scheduler", scheduler) as service:
        assert (counts(service, waiting), counts(service, dismissed)) == ({"successful": 3}, {"dismissed": 3})
        service.http.post(f"{dismissed}/retry")
        assert counts(service, dismissed) == {"successful": 3}
        assert len(service.http.get("/batches").json()["batches"]) == 2


def test_submit(service, folder, tmp_path):
    options = "--url", service.url, "--filter=boxcar", "--batch=mine", "--download", tmp_path
    run = stillscene("submit", f"{folder}/in/night", "absent.tif", *options)
    assert (run.returncode, len(list(tmp_path.glob("*/?-*.tif")))) == (1, 3), run.stderr
    assert "absent.tif does not exist" in stillscene("batches", run.stdout.split()[0], "--url", service.url).stdout


@pytest.mark.usefixtures("options")
def test_denoise_to_a_folder_skips_what_is_done(folder, tmp_path, scheduler):
    def denoised(*more):
        run = stillscene(
            "denoise", folder / "in/night", *more, f"{tmp_path}/", "--filter=boxcar", "--scheduler", scheduler
        )
        return run.returncode, run.stderr.splitlines()[-1]

    assert denoised("absent.tif") == (2, "1 refused, 3 written")
    (tmp_path / "b.tif").unlink()
    assert denoised() == (0, "2 skipped as done, 1 written")
    assert denoised("--overwrite") == (0, "3 skipped as done")
    assert denoised("--set=window=3") == (2, "3 refused")
    np.testing.assert_array_equal(read_tiff(tmp_path / "c.tif"), denoise(IMAGES["night/deep/c.tif"], "boxcar"))


def test_a_products_own_images_are_no_scenes(tmp_path):
    scenes = "A.SAFE", "b.zarr", "c.zip", "l/L8_MTL.txt", "l/z.tif", "s.dim"
    inside = "A.SAFE/manifest.safe", "A.SAFE/measurement/vv.tiff", "b.zarr/.zgroup", "b.zarr/x/.zarray", "l/L8_B2.TIF"
    for name in *inside, *scenes[2:], "s.data/vv.hdr", ".old.partial/a.tif", "._c.zip", "notes.txt":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("a")
    assert sorted(each.path for each in scenes_under(Location(str(tmp_path)))) == [tmp_path / name for name in scenes]
