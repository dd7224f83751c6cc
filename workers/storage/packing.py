"""Fast compression of arrays to bytes and back, for the work folder."""

import io

import imagecodecs
import numpy as np


def pack(array: np.ndarray) -> bytes:
    """Return an array as the bytes of a compressed .npy file."""
    buffer = io.BytesIO()
    np.save(buffer, np.ascontiguousarray(array))
    return bytes(imagecodecs.blosc_encode(buffer.getvalue(), level=1, compressor="lz4", typesize=4, numthreads=1))


def unpack(content: bytes) -> np.ndarray:
    """Return the array that ``pack`` compressed."""
    return np.load(io.BytesIO(imagecodecs.blosc_decode(content, numthreads=1)))
