"""A reader's errors say by their type whether a retry can help, and carry the location that failed."""

import pytest
from rasterio.errors import RasterioIOError

from stillscene.workers.errors import StorageError, UnreadableError
from stillscene.workers.inputs.read_errors import gdal_error
from stillscene.workers.storage.location import Location
from tests.support.formats import FORMS, PIXELS
from tests.support.sample_products import plan_of


@pytest.mark.parametrize(
    ("message", "kind", "status"),
    [
        ("HTTP response code: 503", StorageError, 503),
        ("HTTP error code : 429", StorageError, 429),
        ("CURL error: Connection reset", StorageError, None),
        ("HTTP response code: 404", UnreadableError, None),
        ("TIFFReadEncodedTile() failed", UnreadableError, None),
    ],
)
def test_gdal_messages_become_typed_errors(message, kind, status):
    error = gdal_error(RasterioIOError(message), Location("/scenes/a.vrt"), None)
    assert (type(error), error.status, error.location) == (kind, status, "/scenes/a.vrt")


@pytest.mark.parametrize("form", ["striped", "envi", "vrt", "netcdf 4", "npy"])
def test_the_error_for_a_truncated_file_carries_its_location(tmp_path, form):
    scene = FORMS[form](tmp_path, PIXELS)
    scene.write_bytes(scene.read_bytes()[:150])
    with pytest.raises(UnreadableError) as refusal:
        plan_of(scene)
    assert refusal.value.location == str(scene)
