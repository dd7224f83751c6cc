"""Sizes far beyond any real scene, which only a corrupt header claims."""

from stillscene.filters.core.errors import InputError

LONGEST_SIDE = 2_000_000
MOST_BANDS = 2048
MOST_SAMPLES = 10**11  # pixels times bands
LARGEST_TILE = 2**30  # pixels that must be decoded at once


def check_size(where: object, bands: int, height: int, width: int, tile: tuple[int, int] = (1, 1)) -> None:
    if not bands * height * width:
        raise InputError(f"{where} has no pixels: give a scene")
    if max(height, width) > LONGEST_SIDE or bands > MOST_BANDS or bands * height * width > MOST_SAMPLES:
        raise InputError(
            f"{where} claims dimensions of {bands}×{height}×{width}, beyond the limits of {MOST_BANDS} bands, "
            f"{LONGEST_SIDE} pixels a side and {MOST_SAMPLES:.0e} samples: check its header, or split the scene"
        )
    if tile[0] * tile[1] > LARGEST_TILE:
        raise InputError(f"{where} is stored in blocks of {tile[0]}×{tile[1]}, too large to decode: store it in tiles")
