"""Limits on a scene's size. Beyond them the header is corrupt, or no worker could hold a stored tile."""

from stillscene.filters.core.errors import InputError

LONGEST_SIDE = 2_000_000
MOST_BANDS = 2048
MOST_SAMPLES = 10**11  # pixels times bands
TILE_BYTES = 256 << 20  # decoding holds a block about twice, and a core has 1 GiB


def check_size(where: object, bands: int, height: int, width: int) -> None:
    """Raise ``InputError`` if the scene at ``where`` has no pixels, or exceeds the limits."""
    if not bands * height * width:
        raise InputError(f"{where} has no pixels: give a scene")
    if max(height, width) > LONGEST_SIDE or bands > MOST_BANDS or bands * height * width > MOST_SAMPLES:
        raise InputError(
            f"{where} claims dimensions of {bands}×{height}×{width}, beyond the limits of {MOST_BANDS} bands, "
            f"{LONGEST_SIDE} pixels a side and {MOST_SAMPLES:.0e} samples: check its header, or split the scene"
        )


def check_tile(where: object, tile: tuple[int, int], size: int) -> None:
    """Raise ``InputError`` if a stored tile of (rows, columns), ``size`` bytes when decoded, is too large."""
    if size >= TILE_BYTES:
        raise InputError(
            f"{where} is stored in blocks of {tile[0]}×{tile[1]} pixels, which take {size >> 20} MiB each, and "
            f"the limit is under {TILE_BYTES >> 20}: store it in tiles, such as with gdal_translate -co TILED=YES"
        )
