"""A GDAL that the file system plug-in does not fit is refused with a message, before it can crash the process."""

import sys
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio

from stillscene import InputError
from stillscene.workers.inputs import gdal_files, gdal_plugin
from tests.support import products
from tests.support.sample_products import POWERS, plan_of, stored
from tests.support.scenes import write_tiff

SLOTS = gdal_plugin._SLOTS


def swapped(first, second):
    return tuple({first: second, second: first}.get(name, name) for name in SLOTS)


MISFITS = {
    "GDAL 4": (lambda patch: patch.setattr(rasterio, "__gdal_version__", "4.0.0"), "only GDAL 3"),
    "no private module": (lambda patch: patch.setitem(sys.modules, "rasterio._base", None), "rasterio._base"),
    "no such function": (lambda patch: patch.setattr(gdal_plugin, "gdal_library", SimpleNamespace), "VSIAlloc"),
    "slots one earlier": (lambda patch: patch.setattr(gdal_plugin, "_SLOTS", SLOTS[1:]), "another layout"),
    "slots swapped": (lambda patch: patch.setattr(gdal_plugin, "_SLOTS", swapped("seek", "read")), "another layout"),
}


@pytest.mark.parametrize("misfit", MISFITS)
def test_an_unfit_gdal_is_refused_and_still_reads_local_files(tmp_path, misfit):
    (tmp_path / "folder").mkdir()
    write_tiff(tmp_path / "folder/a.tif", POWERS[0])
    archive = products.packed(tmp_path / "folder", "zip")
    local = write_tiff(tmp_path / "b.tif", POWERS[0])
    change, cause = MISFITS[misfit]
    gdal_files._install.cache_clear()
    gdal_plugin.gdal_library.cache_clear()
    with pytest.MonkeyPatch.context() as patch:
        change(patch)
        with pytest.raises(InputError, match=rf"^rasterio \S+ with GDAL .*{cause}.*: install rasterio 1\.4"):
            plan_of(archive)
        np.testing.assert_array_equal(stored(plan_of(local))[0], POWERS[0])
    np.testing.assert_array_equal(stored(plan_of(archive))[0], POWERS[0])
