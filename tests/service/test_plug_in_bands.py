"""A plug-in that declares new bands, and one that documents nothing."""

import json
from pathlib import Path

import numpy as np
import pytest
import rasterio

from stillscene.filters import registry
from tests.support.cases import CASES
from tests.support.commands import command
from tests.support.services import Service

SOURCE = """
import enum
from typing import Any, ClassVar

import numpy as np

import stillscene


class Way(enum.Enum):
    UP = "up"


class Bare(stillscene.Filter):
    name: ClassVar[str] = "bare"
    gain: float = 2
    way: Way = Way.UP
    anything: Any = None
    halo: ClassVar[int] = 0
    cost: ClassVar[float] = 0.01

    def resolved(self, survey: stillscene.Survey):
        return self

    def bytes_per_pixel(self, bands):
        return 8

    @property
    def output_bands(self):
        return "sum", "difference"

    def run(self, block: stillscene.Block, wanted: stillscene.Box, tally: stillscene.Tally | None = None):
        first, second, *_ = block.part(wanted)
        return np.stack([first + second, first - second])


class Declared(Bare):
    name: ClassVar[str] = "declared"
    joint_axes = ()

    @property
    def output_bands(self):
        return [stillscene.OutputBand("odd", "uint8"), stillscene.OutputBand("even", "uint16", "DN", estimates=0)]

    def run(self, block, wanted, tally=None):
        (band,) = block.part(wanted)
        return np.stack([band % 2, band - band % 2])
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plug-ins")
    (folder / "mine.py").write_text(SOURCE)
    (info := folder / "mine-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stillscene.filters]\nbare = mine:Bare\ndeclared = mine:Declared\n")
    CASES["flags"].write(folder / "in.tif")
    return folder


@pytest.fixture(autouse=True)
def installed(folder, monkeypatch):
    """Make the plug-ins' entry points known for the length of one test."""
    monkeypatch.syspath_prepend(folder)
    registry._homes.cache_clear()
    yield
    registry._homes.cache_clear()


def test_an_undocumented_plug_in_is_listed():
    listed = command("filters", "--markdown")
    assert "| `gain` | number | `2` |  |\n| `way` | `up` | `up` |  |\n| `anything` | any |  |  |" in listed.stdout


@pytest.mark.slow
def test_new_bands_are_written_reported_and_drawn(folder, scheduler):
    pixels = CASES["flags"].pixels
    with Service(folder, "--store", folder / "store", "--input-root", folder, "--scheduler", scheduler) as service:
        assert service.http.get("/processes/bare").json()["inputs"]["gain"]["schema"]["default"] == 2
        bare, declared = (service.results("in.tif", name) for name in ("bare", "declared"))
        tiles = bare["scene"]["href"].partition("/files/")[0] + "/tiles/{}/0/0/0.png"
        assert [service.http.get(tiles.format(side)).status_code for side in ("before", "after")] == [200, 200]
    with rasterio.open(bare["scene"]["storage"]) as raster:
        assert (raster.descriptions, raster.dtypes[0]) == (("sum", "difference", "QA_PIXEL"), "float32")
        np.testing.assert_array_equal(raster.read([2, 3]), [pixels[0] - pixels[1].astype(int), pixels[3]])
    with rasterio.open(declared["scene"]["storage"]) as raster:
        assert (raster.count, raster.dtypes[0], raster.units[:2]) == (7, "uint16", (None, "DN"))
        np.testing.assert_array_equal(raster.read(3), pixels[1] % 2)
    removed = [
        band["method_noise"]["mean"] for band in json.loads(Path(declared["report"]["storage"]).read_text())["bands"]
    ]
    assert removed == pytest.approx((pixels[:3] % 2).mean(axis=(1, 2)))
