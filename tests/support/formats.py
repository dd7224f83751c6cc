"""Writers of the same pixels in each format that is read. Each returns the path to open."""

import h5py
import numpy as np
import rasterio.shutil
import xarray as xr
import zarr

from tests.support.scenes import noisy_scene, write_tiff

PIXELS = noisy_scene(150, 290).clip(1).astype(np.uint16)
BANDS = np.stack([PIXELS, PIXELS[::-1], PIXELS[:, ::-1]])


def copied(driver, name, **options):
    def write(folder, pixels):
        rasterio.shutil.copy(write_tiff(folder / "source.tif", pixels), folder / name, driver, **options)
        return folder / name

    return write


def labelled(name, order=(..., "lat", "lon"), **options):
    def write(folder, pixels):
        dataset = (
            xr.DataArray(pixels.astype(np.int32), dims=("channel", "lat", "lon")[-pixels.ndim :])
            .transpose(*order)
            .to_dataset(name="radiance")
        )
        (dataset.to_zarr if name.endswith("zarr") else dataset.to_netcdf)(folder / name, **options)
        return folder / name

    return write


def plain_zarr(name=None, dtype="u2", shards=False, **options):
    def write(folder, pixels):
        sizes = {"chunks": (1, 50, 100)[-pixels.ndim :]} | ({"shards": (1, 100, 200)[-pixels.ndim :]} if shards else {})
        zarr.create_array(folder / "a.zarr", name=name, data=pixels.astype(dtype), **sizes, **options)
        return folder / "a.zarr"

    return write


def npy(change):
    def write(folder, pixels):
        np.save(folder / "a.npy", change(pixels))
        return folder / "a.npy"

    return write


def hdf5(folder, pixels):
    with h5py.File(folder / "a.h5", "w") as file:
        file.create_dataset("science/grid/image", data=pixels, compression="gzip")
    return folder / "a.h5"


FORMS = {
    "striped": copied("GTiff", "Scène une.TIF", compress="lzw"),
    "tiled bigtiff": copied("GTiff", "a.tiff", tiled=True, bigtiff="yes", compress="zstd", interleave="band"),
    "one strip": copied("GTiff", "a.tif", blockysize=150, compress="deflate", endianness="big"),
    "jpeg 2000": copied("JP2OpenJPEG", "a.JP2", reversible="yes", quality=100),
    "nitf": copied("NITF", "a.ntf"),
    "vrt": copied("VRT", "a.vrt"),
    "envi": copied("ENVI", "a.img", interleave="bil"),
    "envi header": lambda folder, pixels: copied("ENVI", "a.dat")(folder, pixels).with_suffix(".hdr"),
    "png": copied("PNG", "a.png"),
    "netcdf 3": labelled("a.nc", engine="scipy"),
    "netcdf 4": labelled("a.nc", ("lon", ..., "lat"), engine="h5netcdf"),
    "hdf5": hdf5,
    "zarr 2 dataset": labelled("a.zarr", ("lat", "lon", ...), zarr_format=2),
    "zarr 3 dataset": labelled("a.zarr", zarr_format=3, consolidated=False),
    "zarr big-endian": plain_zarr(dtype=">f4", zarr_format=2),
    "zarr sharded in a group": plain_zarr("level/0", shards=True),
    "npy": npy(lambda pixels: pixels.astype(">i8")),
    "npy fortran": npy(np.asfortranarray),
    "npy bands last": npy(
        lambda pixels: np.ascontiguousarray(np.moveaxis(pixels, 0, -1)) if pixels.ndim == 3 else pixels
    ),
}
