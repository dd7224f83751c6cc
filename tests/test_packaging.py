"""An installed copy holds every source file, and does the main job outside the checkout."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from stillscene import denoise
from tests.support.processes import BIN
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

ROOT = Path(__file__).parents[1]


def output_of(*command, **options):
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


@pytest.mark.parametrize(("way", "chosen"), [("wheel", "nl-bayes"), ("git", "boxcar")])  # each copy compiles anew
def test_an_installed_copy(tmp_path, way, chosen):
    names = output_of("git", "ls-files", "--cached", "--others", "--exclude-standard", cwd=ROOT).splitlines()
    names = [name for name in names if (ROOT / name).exists()]
    source, site = tmp_path / "source", tmp_path / "site"
    for name in names:
        (source / name).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(ROOT / name, source / name)
    if way == "wheel":
        output_of(BIN / "uv", "build", "--out-dir", tmp_path / "dist", source)
        (package,) = tmp_path.glob("dist/*.whl")
    else:
        for command in "init", "add .", "-c user.name=test -c user.email=test@example.invalid commit -m copy":
            output_of("git", *command.split(), cwd=source)
        package = f"git+file://{source}"
    output_of(BIN / "uv", "pip", "install", "--python", sys.executable, "--no-deps", "--target", site, package)
    shipped = [name for name in names if name.startswith(("filters/", "workers/", "service/"))]
    assert [name for name in shipped if not (site / "stillscene" / name).exists()] == []

    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert output_of(sys.executable, "-c", "import stillscene.workers as w; print(w.__file__)", **outside).startswith(
        str(site)
    )
    write_tiff(tmp_path / "in.tif", noisy_scene())
    output_of(site / "bin/stillscene", "denoise", "in.tif", "out.tif", f"--filter={chosen}", "--workers=1", **outside)
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), denoise(noisy_scene(), chosen))
