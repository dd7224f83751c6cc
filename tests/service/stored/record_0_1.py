"""How the store in 0.1.0/ was recorded, with that release installed: `python -m tests.service.stored.record_0_1`."""

import json

import numpy as np
import rasterio
import xarray as xr

from tests.service.stored.recording import fix_times, keep
from tests.support.processes import Service, free_ports, wait_for
from tests.support.scenes import write_tiff


def write_scenes(folder):
    chance = np.random.RandomState(0)

    def ramp(*shape):
        return 60 + np.indices(shape)[-1] // 2 + 20 * np.indices(shape)[0] % 60 + chance.randint(-12, 13, shape)

    folder.mkdir()
    write_tiff(folder / "rgb.tif", ramp(3, 40, 70).astype(np.uint8), compress="deflate")
    tiles = {"tiled": True, "blockxsize": 64, "blockysize": 64}
    write_tiff(folder / "upload.tif", ramp(1, 130, 200).astype(np.uint8), compress="deflate", nodata=0, **tiles)
    rgba = ramp(4, 24, 30).astype(np.uint8)
    rgba[3] = 255 * (np.arange(30) > 8)
    write_tiff(folder / "rgba.tif", rgba, photometric="RGB", alpha="YES")
    with rasterio.open(write_tiff(folder / "scaled.tif", (10 * ramp(1, 20, 24)).astype(np.int16)), "r+") as raster:
        raster.scales, raster.offsets, raster.units = [0.01], [-20], ["dB"]
    for name in "first", "second":
        write_tiff(folder / f"{name}.tif", chance.normal(size=(20, 48)).astype(np.float32).view(np.complex64))
    coords = {
        "time": np.array(["2024-01-01", "2024-01-13"], "datetime64[ns]"),
        "band": [4, 8],
        "y": 4_830_000 - 10.0 * np.arange(20),
        "x": 370_000 + 10.0 * np.arange(24),
    }
    cube = xr.DataArray(ramp(2, 2, 20, 24).astype(np.int16), coords, name="radiance", attrs={"crs": "EPSG:32631"})
    cube.to_netcdf(folder / "cube.nc", engine="scipy")
    fix_times(*folder.iterdir())


def record(root):
    write_scenes(root / "scenes")
    jobs, options = {}, ("--store", root / "store", "--input-root", root / "scenes")

    def submit(name, process, scene, key=None, **inputs):
        body = {"inputs": {"scene": scene, **inputs}}
        headers = {"Prefer": "respond-async"} | ({"Idempotency-Key": key} if key else {})
        answer = service.http.post(f"/processes/{process}/execution", json=body, headers=headers).raise_for_status()
        jobs[name] = {"id": answer.json()["jobID"], "process": process, "body": body, "key": key}
        return jobs[name]["id"]

    with Service(root, *options, "--workers=1") as service:
        service.finished(submit("finished", "lee", {"href": "rgb.tif"}, "first-key", sigma=7, window=5, chunk=64))
        service.finished(submit("finished cube", "boxcar", "cube.nc", "second-key", window=3, format="zarr"))
        wait_for(lambda: not list(root.glob("store/active/*")))
        upload = service.http.put("/uploads/upload.tif", content=(root / "scenes/upload.tif").read_bytes()).json()
        (root / "scenes/upload.tif").unlink()
        fix_times(upload["href"])
        half = submit("half done", "lee", upload, sigma=7, chunk=64)
        wait_for(lambda: len(list(root.glob(f"store/jobs/{half}/work/done/filter-*"))) >= 3, every=0.001)
    assert 3 <= len(list(root.glob(f"store/jobs/{half}/work/done/filter-*"))) <= 8, "killed too late: try again"

    with Service(root, *options, f"--scheduler=tcp://127.0.0.1:{free_ports(1)[0]}").until("healthz") as service:
        submit("queued cube", "lee", "cube.nc", sigma=[7, 9], format="zarr", dtype="float32")
        submit("queued bands", "nl-bayes", "rgb.tif", sigma=7, axes=np.eye(3).ravel().tolist(), dtype="float32")
        submit("queued window", "boxcar", {"href": "rgb.tif", "bands": "3,1", "window": "5,8,50,30"}, dtype="float32")
        submit("queued alpha", "boxcar", "rgba.tif")
        submit("queued scaled", "kuan", "scaled.tif", looks=9, dtype="float32")
        submit("queued pair", "nl-insar", "first.tif", second="second.tif", balance=1, correlation=[0, 0], search=7)
    (root / "requests.json").write_text(json.dumps(jobs, indent=1) + "\n")


if __name__ == "__main__":
    keep(record)
