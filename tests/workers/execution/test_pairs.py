"""Interferometric pairs, from files to files."""

import numpy as np
import pytest
import rasterio

from stillscene import InputError, denoise
from tests.support.runs import read_zarr, run
from tests.support.scenes import real, slc_pair, write_tiff

PAIR = slc_pair(np.indices((140, 300)).sum(axis=0) / 5, 0.8, 1e4).round()


@pytest.mark.slow
def test_two_files_or_two_bands_give_the_librarys_named_bands(client, tmp_path):
    first, second = (write_tiff(tmp_path / f"{index}.tif", PAIR[index], dtype="complex_int16") for index in (0, 1))
    expected = denoise(PAIR, "nl-insar")
    with rasterio.open(
        run(client, first, tmp_path / "a.tif", filter="nl-insar", second=str(second), chunk=128)
    ) as raster:
        assert raster.descriptions == ("reflectivity", "phase", "coherence")
        np.testing.assert_array_equal(raster.read(), expected)
    stacked = read_zarr(run(client, write_tiff(tmp_path / "both.tif", PAIR), tmp_path / "b.zarr", filter="nl-insar"))
    np.testing.assert_array_equal(stacked.sel(band="phase"), expected[1])


def test_a_pair_of_different_shapes_is_refused(client, tmp_path):
    first, second = write_tiff(tmp_path / "a.tif", PAIR[0]), write_tiff(tmp_path / "b.tif", PAIR[1, 1:])
    with pytest.raises(InputError, match="differ in shape, 140×300 and 139×300: co-register"):
        run(client, first, tmp_path / "out.tif", filter="nl-insar", second=str(second))


def test_the_sentinel_pair_as_snap_stores_it(client, tmp_path):
    result = read_zarr(run(client, real("radar/sentinel1_pair"), tmp_path / "out.zarr", filter="nl-insar"))
    assert result.shape == (3, 84, 338)
    assert 0.4 < result.sel(band="coherence").mean() < 0.9
