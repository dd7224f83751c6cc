"""Scenes and faults for the tests of remote storage."""

import re
from itertools import count

import numpy as np
import rasterio
import xarray as xr

from stillscene import denoise
from stillscene.workers.storage import aws
from tests.support import products
from tests.support.proxy import error
from tests.support.scenes import noisy_scene, write_tiff

PIXELS = np.tile(noisy_scene(256, 256), (4, 4))
BOXCAR, EXPECTED = {"filter": "boxcar", "chunk": 256}, denoise(PIXELS, "boxcar")
SLOW_DOWN = error(503, "SlowDown")


def first(times, pattern, answer, method=None):
    """Return an ``intercept`` that gives ``answer`` to the first ``times`` requests whose path matches."""
    seen = count()
    return lambda asked: (
        answer if re.search(pattern, asked.path) and method in (None, asked.method) and next(seen) < times else None
    )


def signed(location):
    bucket, key = location.bucket, location.key
    return aws.client(bucket).generate_presigned_url("get_object", {"Bucket": bucket, "Key": key})


def masked(s3, folder):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(write_tiff(folder / "m.tif", PIXELS, tiled=True), "r+") as raster,
    ):
        raster.write_mask(np.tri(1024, dtype=bool))
    products.copy_to(s3, folder)
    return s3 / "m.tif"


def sparse_zarr(folder):
    pixels = np.where(np.tri(1024, k=-300, dtype=bool), np.nan, PIXELS)
    xr.Dataset({"v": (("y", "x"), pixels)}).to_zarr(
        folder / "a.zarr", zarr_format=2, encoding={"v": {"chunks": (256, 256)}}
    )
    assert not (folder / "a.zarr/v/3.0").exists()
    return denoise(pixels, "boxcar")
