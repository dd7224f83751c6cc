"""pyproject.toml is true, and an installed copy holds every source file and works outside the checkout."""

import ast
import os
import shutil
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import numpy as np
import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

from stillscene import denoise
from tests.support.processes import BIN
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

ROOT = Path(__file__).parents[1]
FOLDERS = "filters", "workers", "service"
PYPROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())
EXTRAS = [line for extra in PYPROJECT["project"]["optional-dependencies"].values() for line in extra]
REQUIRED = {each.name: each for each in map(Requirement, PYPROJECT["project"]["dependencies"] + EXTRAS)}
# Internal modules whose names do not say so.
INTERNAL = "numba.core.", "distributed.deploy.", "distributed.dashboard.", "xarray.backends.zarr.", "xarray.core."


@pytest.fixture(scope="module")
def imports():
    """The dotted names that the source imports from other packages, with the distributions that may provide each."""
    names = set()
    for path in (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                names |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                names |= {f"{node.module}.{alias.name}" for alias in node.names}
    providers, own = packages_distributions(), {"stillscene", *sys.stdlib_module_names}
    tops = {name: name.partition(".")[0] for name in names}
    return {name: {*map(canonicalize_name, providers.get(top, [top]))} for name, top in tops.items() if top not in own}


def operators_of(distribution):
    return {bound.operator for bound in REQUIRED[distribution].specifier}


@pytest.mark.slow
def test_every_import_is_declared_with_a_lowest_version(imports):
    assert [name for name, providers in imports.items() if not providers & REQUIRED.keys()] == []
    assert [name for name in REQUIRED if ">=" not in operators_of(name)] == []


def test_a_library_whose_private_parts_are_used_has_an_upper_bound(imports):
    used = {each for name in imports if "._" in name or name.startswith(INTERNAL) for each in imports[name]}
    assert used and [name for name in used if "<" not in operators_of(name)] == []


def test_every_package_is_listed():
    found = {path.parent.relative_to(ROOT) for folder in FOLDERS for path in (ROOT / folder).rglob("*.py")}
    listed = PYPROJECT["tool"]["setuptools"]["packages"]
    assert sorted(listed) == sorted(["stillscene", *(".".join(["stillscene", *path.parts]) for path in found)])


def output_of(*command, **options):
    run = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert run.returncode == 0, run.stderr
    return run.stdout


def lend_kernels(site):
    """Copy the checkout's compiled kernels into an installed copy. numba loads those whose sources are the same."""
    for path in ROOT.glob("filters/*/__pycache__/*.nb[ic]"):
        (copy := site / "stillscene" / path.relative_to(ROOT)).parent.mkdir(exist_ok=True)
        shutil.copy(path, copy)


@pytest.mark.processes
@pytest.mark.parametrize(("way", "chosen"), [("wheel", "nl-bayes"), ("git", "boxcar")])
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
    shipped = [name for name in names if name.partition("/")[0] in FOLDERS]
    assert [name for name in shipped if not (site / "stillscene" / name).exists()] == []

    if chosen == "nl-bayes":  # the other copy shows that kernels compile where they are installed
        lend_kernels(site)
    outside = {"cwd": tmp_path, "env": os.environ | {"PYTHONPATH": str(site)}}
    assert output_of(sys.executable, "-c", "import stillscene.workers as w; print(w.__file__)", **outside).startswith(
        str(site)
    )
    write_tiff(tmp_path / "in.tif", noisy_scene())
    output_of(site / "bin/stillscene", "denoise", "in.tif", "out.tif", f"--filter={chosen}", "--workers=1", **outside)
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), denoise(noisy_scene(), chosen))
