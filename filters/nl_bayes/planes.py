"""The images that the steps of NL-Bayes share."""

from typing import NamedTuple

from stillscene.filters.core.geometry import Pixels


class Planes(NamedTuple):
    """The arrays of a workspace, which all cover its frame. A patch is addressed by its top-left pixel."""

    noisy: Pixels  # (band, y, x)
    guide: Pixels  # (band, y, x): the pilot if there is one, else the noisy pixels
    excluded: Pixels  # (y, x): infinite where missing or outside the scene, so no patch is centred there; else 0
    noise: Pixels  # (band, y, x): the weighted sum of the estimates of each pixel's noise
    patch_weights: Pixels  # (band, y, x): the total weight of each patch's estimates
