"""How the files in 0.2.0/ were recorded, with commit b6c3a59 installed: `python -m tests.service.stored.record_0_2`.

scenes/         the inputs
store/          a service's store, left by a replica that was killed
folders/NAME/   the results of `stillscene denoise IN... FOLDER/`
requests.json   each request to the service, with its idempotency key and the id that it was given
commands.json   the arguments that wrote each folder
"""

import json
import shutil
import socket
from pathlib import Path

import numpy as np
import xarray as xr

from tests.service.stored.recording import fix_times, keep
from tests.support.processes import Service, stillscene, wait_for
from tests.support.products import packed, safe
from tests.support.scenes import write_tiff

SHAPE = 12, 16
# A key's digest holds the absolute path of a chosen output, so that cannot be moved. A replay writes nothing there.
OUTPUTS = Path("/tmp/stillscene-outputs")
SUBSCRIBER = {"failedUri": "https://hooks.invalid/failed"}  # only for jobs that succeed, so it is never called
ITEMS = {"features": [{"id": "item", "assets": {"data": {"href": "grey.tif"}}}]}
# What `stillscene submit` sent for the flags that were left out.
SUBMITTED = {"chunk": None, "dtype": "same", "nodata": None, "zarr_version": 2, "overviews": False, "format": "cog"}
CALIBRATED = {"calibrate": "gamma0", "subtract_noise": True, "output_domain": "db", "looks": 4}

# The process and the inputs of each job that is left in the queue.
QUEUED_JOBS = {
    "defaults": ("boxcar", {"scene": "grey.tif"}),
    "auto": ("auto", {"scene": "grey.tif"}),
    "submitted": ("boxcar", {"scene": {"href": "grey.tif", "bands": None}, "window": "3", "priority": 0} | SUBMITTED),
    "part": ("Median", {"scene": {"href": "rgb.tif", "bands": [3, 1], "window": "2,1,12,10"}, "priority": -3}),
    "meaning": (
        "kuan",
        {"scene": {"href": "rgb.tif", "meaning": {"1-2": "amplitude", "3": "copy"}}, "looks": [4, 3.5]},
    ),
    "band axis": ("boxcar", {"scene": {"href": "last.npy", "band_axis": 2}, "nodata": "nan", "dtype": "float32"}),
    "variable": (
        "boxcar",
        {"scene": {"href": "cube.nc", "variable": "red"}, "format": "zarr", "zarr_version": 3, "overviews": True},
    ),
    "files": ("boxcar", {"scene": "grey.tif", "second": "other.tif", "more_scenes": ["rgb.tif"], "nodata": "none"}),
    "list of files": ("boxcar", {"scene": ["grey.tif", "other.tif"], "nodata": 0, "chunk": 32}),
    "calibrated": ("lee", {"scene": "radar.SAFE"} | CALIBRATED),
    "warned": ("lee", {"scene": "offset.tif", "noise": "gaussian"}),
}
QUEUED_BATCHES = {
    "batch of defaults": {"scenes": ["grey.tif"]},
    "batch of options": {
        "name": "Night pass, l'été",
        "process": "Boxcar",
        "inputs": {"scene": {"window": [0, 0, 12, 10]}, "window": 3, "dtype": "float32", "nodata": 0, "priority": 2},
        "scenes": [{"href": "rgb.tif", "bands": "2,3", "meaning": "1=optical"}, ["grey.tif", "other.tif"]],
    },
    "batch of products": {"process": "lee", "inputs": CALIBRATED, "scenes": ["radar.SAFE"]},
    "batch of a prefix": {"process": "boxcar", "prefix": "two", "inputs": {"format": "zarr"}},
    "batch of items": {"process": "boxcar", "items": ITEMS},
    "batch of linked items": {"process": "boxcar", "items": {"href": "items.json"}},
}
FOLDERS = {
    "defaults": "scenes/two",
    "options": "scenes/rgb.tif --filter=Kuan --set=looks=4,3.5 --set=window=3 --bands=1,2 --window=2,1,12,10 "
    "--meaning=1=amplitude --meaning=2=amplitude --dtype=float32 --nodata=0 --chunk=32",
    "array": "scenes/last.npy --filter=boxcar --band-axis=2 --nodata=nan",
    "zarr": "scenes/cube.nc --filter=boxcar --variable=red --nodata=none --format=zarr --zarr-version=3 --overviews",
    "product": "scenes/radar.zip --filter=lee --set=looks=4 --calibrate=gamma0 --subtract-noise --output-domain=db",
}


def write_scenes(folder):
    chance = np.random.RandomState(0)

    def ramp(*shape):
        return (60 + np.indices(shape)[-1] % 100 + chance.randint(-12, 13, shape)).astype(np.uint8)

    (folder / "two").mkdir(parents=True)
    for name in "grey", "other", "two/a", "two/b":
        write_tiff(folder / f"{name}.tif", ramp(*SHAPE))
    write_tiff(folder / "rgb.tif", ramp(3, *SHAPE))
    write_tiff(folder / "long.tif", ramp(4, 1500), compress="deflate", tiled=True, blockxsize=64, blockysize=64)
    write_tiff(folder / "offset.tif", 10**8 + ramp(*SHAPE).astype(np.int32))  # too fine for float32: a warning
    np.save(folder / "last.npy", np.moveaxis(ramp(2, *SHAPE), 0, 2).astype(np.float32))
    variables = {name: (("y", "x"), ramp(*SHAPE).astype(np.int16)) for name in ("red", "green")}
    xr.Dataset(variables).to_netcdf(folder / "cube.nc", engine="scipy")
    safe(folder / "radar.SAFE", (200 * np.sqrt(chance.gamma(4, 1 / 4, SHAPE))).astype(np.uint16))
    # The version of a file inside a folder holds its inode, so only a packed product is the same input once copied.
    packed(shutil.copytree(folder / "radar.SAFE", folder / "radar"), "zip")
    (folder / "items.json").write_text(json.dumps(ITEMS))
    fix_times(*folder.rglob("*"))


def record_folders(root):
    commands = {name: arguments.split() for name, arguments in FOLDERS.items()}
    for name, arguments in commands.items():
        run = stillscene("denoise", *arguments, f"folders/{name}/", "--workers=1", cwd=root)
        assert run.returncode == 0, run.stderr
    (root / "commands.json").write_text(json.dumps(commands, indent=1) + "\n")


def record_store(root):
    requests, store = {}, root / "store"
    options = "--store", store, "--input-root", root / "scenes", "--output-root", OUTPUTS

    def post(name, route, body):
        key = name.replace(" ", "-")
        answer = service.http.post(route, json=body, headers={"Prefer": "respond-async", "Idempotency-Key": key})
        assert answer.status_code == 201, (name, answer.text)
        requests[name] = {"route": route, "body": body, "key": key, "id": answer.headers["Location"].split("/")[-1]}
        return requests[name]["id"]

    def job(name, process, inputs, **members):
        return post(name, f"/processes/{process}/execution", {"inputs": inputs, **members})

    def count(pattern):
        return len(list(store.glob(pattern)))

    with Service(root, *options, "--workers=1", "--callback-host=hooks.invalid") as service:
        job("finished", "lee", {"scene": "rgb.tif", "sigma": 7, "window": 5}, outputs={"scene": {}, "report": {}})
        job("output", "boxcar", {"scene": "grey.tif", "output": f"{OUTPUTS}/out.tif"}, subscriber=SUBSCRIBER)
        body = {"process": "boxcar", "scenes": ["grey.tif"], "inputs": {"output": f"{OUTPUTS}/batch"}}
        post("batch with an output", "/batches", body | {"subscriber": SUBSCRIBER})
        wait_for(lambda: count("finished/*=successful=*") == 3 and not count("active/*"))

        scenes = ["grey.tif", "absent.tif", *["other.tif", "rgb.tif"] * 3]
        post("batch partly done", "/batches", {"process": "boxcar", "scenes": scenes})
        wait_for(lambda: count("finished/*=successful=*") > 3, every=0.001)
    assert count("finished/*") >= 3 + 2 and count("jobs/*") < 3 + len(scenes), "killed too late: try again"

    # That batch is set aside, so that a second replica can be killed in the middle of a job.
    (store / "active").rename(root / "set aside")
    with Service(root, *options, "--workers=1") as service:
        half = job("half done", "lee", {"scene": "long.tif", "sigma": 7, "chunk": 64})
        wait_for(lambda: count(f"jobs/{half}/work/done/filter-*") >= 3, every=0.001)
    assert count(f"jobs/{half}/work/done/filter-*") <= 12, "killed too late: try again"
    for marker in (root / "set aside").iterdir():
        marker.rename(store / "active" / marker.name)
    (root / "set aside").rmdir()

    with socket.socket() as deaf:  # a scheduler that never answers, so that all the rest stays in the queue
        deaf.bind(("127.0.0.1", 0))
        with Service(root, *options, f"--scheduler=tcp://127.0.0.1:{deaf.getsockname()[1]}").until(
            "readyz/api"
        ) as service:
            for name, (process, inputs) in QUEUED_JOBS.items():
                job(name, process, inputs)
            for name, body in QUEUED_BATCHES.items():
                post(name, "/batches", body)
    (root / "requests.json").write_text(json.dumps(requests, indent=1) + "\n")


def record(root):
    write_scenes(root / "scenes")
    OUTPUTS.mkdir()
    try:
        record_store(root)
    finally:
        shutil.rmtree(OUTPUTS)
    record_folders(root)


if __name__ == "__main__":
    keep(record)
