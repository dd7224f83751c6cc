import numpy as np
import pytest

from stillscene.filters.bands.band import Band
from stillscene.workers.inputs.description import Description
from stillscene.workers.outputs.values import stored_values


@pytest.mark.parametrize(
    ("dtype", "nodata", "values", "expected"),
    [
        ("uint8", None, [-3, 0.5, 1.5, 300], [0, 0, 2, 255]),
        ("uint8", 0, [np.nan, -3, 0.2, 7], [0, 1, 1, 7]),
        ("uint8", 255, [np.nan, 254.7, 300], [255, 254, 254]),
        ("int16", 0, [np.nan, -0.2, 0.2], [0, -1, 1]),
        ("int32", None, [1e12, -1e12], [2**31 - 1, -(2**31)]),
        ("uint64", None, [1e30], [2**64 - 2048]),
        ("float32", -99, [np.nan, -99], [-99, np.nextafter(np.float32(-99), 0)]),
    ],
)
def test_values_are_rounded_and_clipped_but_never_become_nodata(dtype, nodata, values, expected):
    result = Description(height=1, width=1, dtype=dtype, bands=(Band(),), nodata=nodata)
    np.testing.assert_array_equal(
        stored_values(np.array(values, np.float32), result), np.array(expected, dtype), strict=True
    )
