"""The layers that a network is written in. Fitting runs the same network on torch's version of them."""

from functools import cache
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from stillscene.filters.core.geometry import Pixels
from stillscene.filters.learned.convolution import Planes, convolved


class Layers(Protocol):
    """What a network may do with its planes, whose type is the implementation's own."""

    def convolve(
        self,
        name: str,
        planes: Any,
        width: int,
        side: int,
        *,
        dilation: int = 1,
        rectify: bool = True,
        added: Any = None,
    ) -> Any:
        """Apply the layer ``name``, which has ``width`` filters of ``side`` pixels; see ``convolved``."""

    def fold(self, planes: Any) -> Any:
        """Halve the resolution, by making each 2×2 pixels of a channel four channels."""

    def unfold(self, planes: Any) -> Any:
        """Undo ``fold``."""


class Fitted:
    """The layers of one file of weights, on ``Planes``."""

    def __init__(self, file: Path) -> None:
        with np.load(file) as stored:
            self._weights = {name: stored[name].astype(np.float32) for name in stored if "." in name}

    def convolve(self, name: str, planes: Planes, width: int, side: int, *, rectify: bool = True, **how: Any) -> Planes:
        return convolved(planes, self._weights[f"{name}.weight"], self._weights[f"{name}.bias"], rectify=rectify, **how)

    def fold(self, planes: Planes) -> Planes:
        result = Planes.blank(4 * len(planes.flat), planes.height // 2, planes.width // 2)
        fold_into(planes.pixels, result.pixels)
        return result.cleared()

    def unfold(self, planes: Planes) -> Planes:
        result = Planes.blank(len(planes.flat) // 4, 2 * planes.height, 2 * planes.width)
        unfold_into(planes.pixels, result.pixels)
        return result.cleared()


fitted = cache(Fitted)


def fold_into(fine: Pixels, coarse: Pixels) -> None:
    for corner in range(4):
        coarse[corner::4] = fine[:, corner // 2 :: 2, corner % 2 :: 2]


def unfold_into(coarse: Pixels, fine: Pixels) -> None:
    for corner in range(4):
        fine[:, corner // 2 :: 2, corner % 2 :: 2] = coarse[corner::4]
