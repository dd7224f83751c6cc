"""The noise map among a job's results, and in a folder of results."""

import json

import pytest
from rasterio.io import MemoryFile

from tests.support.commands import command
from tests.support.services import Service


@pytest.mark.slow
def test_a_job_links_and_serves_its_map(folder, scheduler):
    def started(outputs, **inputs):
        inputs |= {"scene": "scene.tif", "sigma": 60}
        body = {"inputs": inputs, "outputs": outputs, "mode": "async"}
        return service.http.post("/processes/lee/execution", json=body)

    def results(outputs, **inputs):
        job_id = service.finished(started(outputs, **inputs).json()["jobID"])["jobID"]
        return service.http.get(f"/jobs/{job_id}/results").json()

    with Service(folder, "--input-root=in", "--scheduler", scheduler) as service:
        found = results({}, noise_map=True)
        with MemoryFile(service.http.get(found["noise_map"]["href"]).content) as file, file.open() as raster:
            assert (raster.descriptions[0], raster.read(1).max()) == ("band1_sigma", 60)
        item = service.http.get(found["stac"]["href"]).json()
        assert found["noise_map"]["href"].endswith(item["assets"]["noise_map"]["href"][1:])
        without = results({"scene": {}, "noise_map": {}})
        assert list(without) == ["scene"]
        assert service.http.get(f"{without['scene']['href']}.noise.tif").status_code == 404
        assert started({"noise_map": {}}).status_code == 422


def test_each_scene_of_a_folder_gets_its_map(night, tmp_path, scheduler):
    options = "--filter=lee", "--set=sigma=60", "--noise-map", "--scheduler", scheduler
    done = command("denoise", night, f"{tmp_path}/", *options)
    assert done.returncode == 0, done.stderr
    assert sorted(file.name for file in tmp_path.glob("*.noise.tif")) == [f"{name}.tif.noise.tif" for name in "abc"]
    assert "noise_map" in json.loads((tmp_path / "a.tif.stac.json").read_text())["assets"]
