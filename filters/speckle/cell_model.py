"""The fitted model that turns the features of squares into the speckle of each cell of 16×16 pixels.

It sees the cells around, and may be told the figures of the whole scene. It has learnt to follow those where texture
hides the speckle, and its own pixels where they are plain. ``python -m benchmarks.fitting.speckle_map`` fits it.
"""

from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.learned.convolution import Planes
from stillscene.filters.learned.layers import Layers, fitted
from stillscene.filters.speckle.features import DEVIATION, SQUARE

CELL = 2 * SQUARE
CELLS_SEEN = 4  # on each side: three by the layers, and one by the level that they compare with
WEIGHTS = Path(__file__).with_name("cell_model.npz")


class Cells(NamedTuple):
    """What the model says of each cell, as (row, column) planes. Each doubt is the log of an expected error."""

    log_looks: Any
    down: Any  # the correlation ρ at lag one, as −log(1 − ρ)
    across: Any
    obliquity: Any
    log_floor: Any  # over the level of the ground around the cell
    subtraction: Any  # the log odds that a floor was subtracted
    looks_doubt: Any
    correlation_doubt: Any
    floor_doubt: Any


def network(layers: Layers, inputs: Any) -> Any:
    """Map the planes of ``model_inputs`` to those of ``Cells``, and some spare ones."""
    squares = layers.convolve("square_2", layers.convolve("square_1", inputs, 48, 1), 24, 1)
    cells = layers.convolve("cell", layers.fold(squares), 48, 1)
    for dilation in 1, 2:
        around = layers.convolve(f"around_{dilation}", cells, 48, 3, dilation=dilation)
        cells = layers.convolve(f"merge_{dilation}", around, 48, 1, added=cells, rectify=False)
    return layers.convolve("out", layers.convolve("weigh", cells, 64, 1), 12, 1, rectify=False)


def ground_levels(levels: Pixels) -> Pixels:
    """Average the log levels of (..., row, column) squares over each cell and its eight neighbours, leaving out NaN."""

    def summed(plane: Pixels) -> Pixels:
        cells = (plane[..., ::2, ::2] + plane[..., 1::2, ::2]) + (plane[..., ::2, 1::2] + plane[..., 1::2, 1::2])
        wide = np.pad(cells, [(0, 0)] * (plane.ndim - 2) + [(1, 1)] * 2)
        rows = wide[..., :-2, :] + wide[..., 1:-1, :] + wide[..., 2:, :]
        return rows[..., :-2] + rows[..., 1:-1] + rows[..., 2:]

    with np.errstate(invalid="ignore"):
        return summed(np.nan_to_num(levels)) / summed(np.isfinite(levels).astype(np.float32))


class Hints(NamedTuple):
    """The figures of the whole scene. Each is NaN if it is not known; a floor is zero if none was subtracted."""

    looks: Any = np.nan
    down: Any = np.nan
    across: Any = np.nan
    floor: Any = np.nan


def model_inputs(features: Pixels, levels: Pixels, hints: Hints) -> Pixels:
    """Join the (..., feature, row, column) features of squares with their relative levels and the scene's figures."""
    ground = ground_levels(levels).repeat(2, axis=-2).repeat(2, axis=-1)
    looks, down, across, floor = (np.asarray(each, np.float32)[..., None, None] for each in hints)
    with np.errstate(divide="ignore"):
        log_floor = np.log(floor)
    planes = [
        np.clip(levels - ground, -4, 4),
        np.isfinite(looks),
        np.log(looks) / 2,
        np.clip(np.log(9 * looks) + 2 * (features[..., DEVIATION, :, :] - 2), -4, 4),  # the excess of variance
        np.isfinite(down),
        -np.log1p(-down),
        -np.log1p(-across),
        np.sign(floor) * 2 - 1,
        np.where(floor > 0, np.clip(log_floor - ground, -6, 4) / 2, 0),
        1 / (1 + np.exp(np.minimum(levels - log_floor, 20))),
    ]
    extra = np.stack([np.broadcast_to(plane, levels.shape) for plane in planes], axis=-3, dtype=np.float32)
    return np.concatenate([features, np.nan_to_num(extra) * np.isfinite(levels)[..., None, :, :]], axis=-3)


def cells_of(features: Pixels, levels: Pixels, hints: Hints) -> Cells:
    """Run the model on the squares of whole cells."""
    outputs = network(fitted(WEIGHTS), Planes.of(model_inputs(features, levels, hints)))
    return Cells(*outputs.pixels[: len(Cells._fields)])
