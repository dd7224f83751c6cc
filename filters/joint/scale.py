"""Filter an image whose looks are known at each pixel, such as the mean of a stack in which dates are missing."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.joint.smoothing import box_mean
from stillscene.filters.sar_bayes.model import SarBayes
from stillscene.filters.speckle.cell_model import CELL
from stillscene.filters.speckle.looks import FEWEST_LOOKS, MOST_LOOKS
from stillscene.filters.speckle.map import SpeckleMap

_CLASS_RATIO = 5  # of the most looks in a class to the fewest


def despeckled_tile(sar_bayes: SarBayes, image: Pixels, looks: Pixels) -> Pixels:
    """Filter one (1, y, x) tile of intensity, given the ``looks`` of each pixel.

    A map is too coarse for a sharp and large step in the looks, as where most dates end. So the pixels are put in
    classes by their looks, and each class is filtered with a map of its own. Most tiles have only one.
    """
    result, valid, box = image.copy(), ~np.isnan(image), Box.of(image.shape)
    if not valid.any():
        return result
    looks = looks.clip(FEWEST_LOOKS, MOST_LOOKS)
    classes = np.round(np.log(looks / np.median(looks[valid])) / np.log(_CLASS_RATIO))
    smooth = box_mean(image, 1, 1, 1)
    for each in np.unique(classes[valid]):
        members = valid & (classes == each)
        typical = typical_looks(looks[members])
        as_noisy_as_class = np.sqrt(np.minimum(looks / np.float32(typical), 1))
        evened = Block(np.where(members, image, smooth + (image - smooth) * as_noisy_as_class), box, box)
        of_class = sar_bayes.model_copy(update={"looks": (typical,)})
        speckle = _mapped(of_class, np.where(members, looks, np.float32(typical)))
        np.copyto(result, of_class.despeckled(evened, box, 0, speckle, None), where=members)
    return result


def typical_looks(looks: Pixels) -> float:
    """Return the looks of the pixels' mean variance."""
    return float(1 / np.mean(1 / looks, dtype=float))


def _mapped(sar_bayes: SarBayes, looks: Pixels) -> SpeckleMap:
    """Return the filter's speckle as a map, with each cell's looks from those of a tile's pixels."""
    half, typical = CELL // 2, sar_bayes.typical_speckle(0)
    means: Pixels = box_mean(np.reciprocal(looks), half)[0]
    variances = np.pad(means, (0, half), "edge")[half::CELL, half::CELL]
    return SpeckleMap(typical, typical._replace(looks=1 / variances), Box.of(variances.shape))
