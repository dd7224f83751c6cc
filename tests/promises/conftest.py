"""What a release has promised, through the public surface alone. A failure here means that a user's work would break.

The files in released/ and plugins/, and the arrays in pixels.npz, are never regenerated, only added to.
"""

import os
from pathlib import Path

import numpy as np
import pytest
import rasterio

from tests.support.processes import Service
from tests.support.scenes import write_tiff

ENTRY_POINTS = """[stillscene.filters]
brighten = manual_example:Brighten
sampled = every_member:Sampled
whereabouts = every_member:Whereabouts
square = every_member:Square
additive-square = every_member:AdditiveSquare
"""


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    """With optical.tif, radar.tif, and scaled.tif, which has two named bands with units, a scale and an offset."""
    folder, chance = tmp_path_factory.mktemp("promises"), np.random.RandomState(0)
    write_tiff(folder / "optical.tif", chance.normal(500, 20, (100, 150)).astype(np.float32))
    write_tiff(folder / "radar.tif", chance.gamma(3, 1, (100, 150)).astype(np.float32))
    pixels = chance.randint(1, [[[100]], [[50]]], (2, 100, 150)).astype(np.uint16)
    with rasterio.open(write_tiff(folder / "scaled.tif", pixels), "r+") as raster:
        raster.scales, raster.offsets, raster.units = (0.5, 0.5), (3, 3), ("linear", "linear")
        raster.descriptions = "gamma0 near", "gamma0 far"
    return folder


@pytest.fixture(scope="package")
def with_plugins(tmp_path_factory):
    """The variables under which the plug-ins are installed."""
    site = tmp_path_factory.mktemp("site")
    (info := site / "plugins-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    folders = site, Path(__file__).with_name("plugins"), os.environ.get("PYTHONPATH")
    return {"PYTHONPATH": os.pathsep.join(str(each) for each in folders if each)}


@pytest.fixture(scope="package")
def service(folder, with_plugins, tmp_path_factory):
    own = tmp_path_factory.mktemp("service")
    with Service(own, "--store", own / "store", "--input-root", folder, "--workers=1", env=with_plugins) as service:
        yield service
