"""The commands of ``docs/tasks.md``, run as they are written but for their ports and the cluster that they use."""

import json
import os
import re
import shlex
from contextlib import ExitStack, chdir
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil

from tests.support import products
from tests.support.commands import command
from tests.support.joint import changing_scene, decibels_of_error, observed
from tests.support.processes import BIN, Process, free_ports, wait_for
from tests.support.products import xml
from tests.support.scenes import clean_scene, read_tiff, rmse, speckled, with_noise, write_tiff

PAGE = (Path(__file__).parents[1] / "docs/tasks.md").read_text()
PATH = {"PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}"}
TITLES = RADAR, STACK, PLEIADES, BATCH = (
    "A Sentinel-1 zip to backscatter",
    "A time stack",
    "A Pléiades scene",
    "A batch on a cluster",
)
# What a command that is left running writes to its log once it is ready.
READY = {"dask scheduler": "Scheduler at", "dask worker": "Registered to", "stillscene serve": "listening on"}


def code_of(title, language):
    """Return the code in one language under a title of the page."""
    section = PAGE.partition(f"\n## {title}\n")[2].partition("\n## ")[0]
    return "".join(re.findall(rf"```{language}\n(.*?)```", section, re.DOTALL))


def commands_of(title):
    """Return the shell's lines under a title, with free ports in place of the page's."""
    ports = dict(zip(("8000", "8786", "8787"), free_ports(3), strict=True))
    script = re.sub("|".join(ports), lambda port: str(ports[port[0]]), code_of(title, "sh"))
    return script.replace("\\\n", "").splitlines()


def run(line, folder, scheduler=None):
    """Run a line of the page in this process, and return all that it prints. ``scheduler`` spares starting workers."""
    program, *words = shlex.split(line)
    assert program == "stillscene"
    arguments = []
    for word in words:  # as the shell expands them
        arguments += sorted(path.name for path in folder.glob(word)) if "*" in word else [word]
    if scheduler:
        arguments.append(f"--scheduler={scheduler}")
    done = command(*arguments, cwd=folder)
    assert done.returncode == 0, f"{line}\n{done.stderr}"
    return done.stdout + done.stderr


def start(commands, folder, stack):
    """Start commands that keep running until ``stack`` closes, and wait until they are all ready."""
    started = {}
    for line in commands:
        name, script = " ".join(line.split()[:2]), f"exec {line.removesuffix('&')}"
        started[name] = stack.enter_context(Process(["sh", "-c", script], folder / f"{name}.log", PATH))
    for name, process in started.items():
        wait_for(lambda name=name, each=process: each.popen.poll() is not None or READY[name] in each.log.read_text())
        assert process.popen.poll() is None, process.log.read_text()


def test_no_command_of_the_page_is_left_out():
    assert re.findall(r"^## (.*)", PAGE, re.MULTILINE) == list(TITLES)
    everything = "".join(re.findall(r"```\w*\n(.*?)```", PAGE, re.DOTALL))
    assert everything == "".join(code_of(title, "(?:sh|python)" if title == STACK else "sh") for title in TITLES)


@pytest.mark.slow
def test_a_sentinel_1_zip_to_backscatter(tmp_path, scheduler):
    shape = 160, 200
    truths = {"vh": np.full(shape, 0.02), "vv": np.full(shape, 0.1)}
    for truth in truths.values():
        truth[:, 100:] = 0.002  # water, darker than the thermal noise
    powers = {name: truth * products.gain(shape) ** 2 + products.noise_power(shape) for name, truth in truths.items()}
    images = {
        f"iw-grd-{name}": np.sqrt(speckled(power, 4.4, seed=seed)).round().astype("u2")
        for seed, (name, power) in enumerate(powers.items())
    }
    products.packed(products.sentinel_1(tmp_path / "S1A_IW_GRDH_1SDV_20240102T030405.SAFE", images).parent, "zip")
    inspect, denoise = commands_of(RADAR)

    shown = run(inspect, tmp_path)
    assert re.search(r"^filter +sar-bayes$", shown, re.MULTILINE)
    assert float(re.search(r"looks=([\d.]+)", shown)[1]) == pytest.approx(4.4, rel=0.15)
    assert len(list(tmp_path.iterdir())) == 1

    run(denoise, tmp_path, scheduler)
    with rasterio.open(tmp_path / "sigma0.tif") as result:
        assert (result.descriptions, result.dtypes[0], len(result.gcps[0])) == (("VH", "VV"), "float32", 4)
        for decibels, truth in zip(result.read(), truths.values(), strict=True):
            for part in np.s_[:, :90], np.s_[:, 110:]:
                assert np.mean(10 ** (decibels[part] / 10)) == pytest.approx(truth[part].mean(), rel=0.05)
            assert decibels[:, :90].std() < 0.4  # the speckle had 2.2 dB


@pytest.mark.slow
def test_a_time_stack(tmp_path, scheduler):
    days, truth = ["20240101", "20240113", "20240125", "20240206", "20240218", "20240301"], changing_scene(6)
    noisy = {"VV": observed(truth, 4), "VH": observed(truth / 5, 4, seed=1)}
    for polarisation, images in noisy.items():
        for day, image in zip(days, images, strict=True):
            write_tiff(tmp_path / f"{day}_{polarisation}.tif", image)
    (denoise,) = commands_of(STACK)

    run(denoise, tmp_path, scheduler)
    with chdir(tmp_path):
        exec(code_of(STACK, "python"), names := {})
        stack, first_vv = names["stack"].load(), names["first_vv"].load()
    assert stack.dims == ("time", "band", "y", "x")
    assert list(stack.time.dt.strftime("%Y%m%d").values) == days
    assert decibels_of_error(first_vv.values, truth[0]) < decibels_of_error(noisy["VV"][0], truth[0]) - 8
    cleared = np.s_[:, 75:105, 65:95]
    levels = stack.sel(band="VH").values[cleared].mean(axis=(1, 2))
    np.testing.assert_allclose(levels, truth[cleared].mean(axis=(1, 2)) / 5, rtol=0.06)


def pleiades(folder, pixels, tile_rows):
    """Write a DIMAP 2 product whose (band, y, x) pixels lie in a column of JPEG 2000 tiles."""
    folder.mkdir()
    (bands, height, width), name, files = pixels.shape, "PHR1A_MS_202401020304050_ORT_1", []
    for row, top in enumerate(range(0, height, tile_rows), 1):
        plain, tile = write_tiff(folder / "plain.tif", pixels[:, top : top + tile_rows]), f"IMG_{name}_R{row}C1.JP2"
        rasterio.shutil.copy(plain, folder / tile, "JP2OpenJPEG", reversible="yes", quality=100)
        plain.unlink()
        files.append(xml(f'Data_File tile_R="{row}" tile_C="1"', f'<DATA_FILE_PATH href="{tile}"/>'))
    tiling = xml("Tile_Set", xml("Regular_Tiling", f'<NTILES_SIZE nrows="{tile_rows}" ncols="{width}"/>'))
    document = xml(
        "Dimap_Document",
        xml("Metadata_Identification", xml('METADATA_FORMAT version="2.0"', "DIMAP")),
        xml(
            "Raster_Data",
            xml("Data_Access", xml("Data_Files", *files), DATA_FILE_FORMAT="image/jp2", DATA_FILE_TILES="true"),
            xml("Raster_Dimensions", tiling, NROWS=height, NCOLS=width, NBANDS=bands),
            xml("Raster_Encoding", DATA_TYPE="INTEGER", NBITS=12, SIGN="UNSIGNED"),
        ),
    )
    (folder / f"DIM_{name}.XML").write_text(f'<?xml version="1.0"?>\n{document}')


@pytest.mark.slow
def test_a_pleiades_scene(tmp_path, scheduler):
    truth = 200 + clean_scene(300, 280) * np.array([0.5, 0.6, 0.7, 0.9])[:, None, None]
    pleiades(tmp_path / "IMG_PHR1A_MS_002", with_noise(truth, 20).round().astype("u2"), tile_rows=160)
    trial, whole = commands_of(PLEIADES)

    run(trial, tmp_path, scheduler)
    window = read_tiff(tmp_path / "trial.tif")
    assert window.dtype == "uint16" and rmse(window, truth[:, :256, :256]) < 10
    assert (tmp_path / "trial.tif.quicklook.png").exists()

    run(whole, tmp_path, scheduler)
    with rasterio.open(tmp_path / "clean.tif") as result:
        assert (result.dtypes[0], result.crs) == ("float32", "EPSG:32631") and rmse(result.read(), truth) < 10
    report = json.loads((tmp_path / "clean.tif.report.json").read_text())
    assert (report["recipe"]["filter"], report["confidence"]["level"]) == ("nl-bayes", "high")
    assert report["recipe"]["parameters"]["sigma"] == pytest.approx([20] * 4, rel=0.15)


@pytest.mark.processes
def test_a_batch_on_a_cluster(tmp_path):
    (raw := tmp_path / "raw").mkdir()
    truth = clean_scene(128, 128)
    scenes = {"optical": with_noise(truth, 60), "radar_VV": speckled(truth, 4)}
    for name, pixels in scenes.items():
        write_tiff(raw / f"{name}.tif", pixels)
    scheduler, worker, denoise, serve, submit, batches = commands_of(BATCH)

    with ExitStack() as stack:
        start([scheduler, worker], tmp_path, stack)
        said = run(denoise, tmp_path)
        assert "optical.tif by nl-bayes" in said and "radar_VV.tif by sar-bayes" in said
        assert "2 skipped as done" in run(denoise, tmp_path)
        start([serve], tmp_path, stack)
        run(submit, tmp_path)
        assert re.search("successful +100% +Night pass", run(batches, tmp_path))

    for name, pixels in scenes.items():
        result = read_tiff(tmp_path / f"clean/{name}.tif")
        assert rmse(result, truth) < 0.7 * rmse(pixels, truth)
        (downloaded,) = tmp_path.glob(f"results/{name}-*/{name}-*.tif")
        np.testing.assert_array_equal(read_tiff(downloaded), result)
