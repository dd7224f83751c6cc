"""Rectangles of a scene, and pixels that know where in the scene they lie."""

from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Pixels: TypeAlias = NDArray[np.float32]


class Box(NamedTuple):
    """Rows ``top`` to ``bottom`` and columns ``left`` to ``right`` of a scene, ends excluded."""

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Box":
        """The whole of an array whose last two axes are (y, x)."""
        return cls(0, 0, shape[-2], shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return self.bottom - self.top, self.right - self.left

    def grown(self, margin: int) -> "Box":
        return Box(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def clipped(self, to: "Box") -> "Box":
        """The part inside ``to``; it has no rows or no columns where they do not meet."""
        top, left = max(self.top, to.top), max(self.left, to.left)
        return Box(top, left, max(top, min(self.bottom, to.bottom)), max(left, min(self.right, to.right)))

    def relative_to(self, outer: "Box") -> "Box":
        return Box(self.top - outer.top, self.left - outer.left, self.bottom - outer.top, self.right - outer.left)

    def within(self, outer: "Box") -> tuple[EllipsisType, slice, slice]:
        """The index of this box in an array that covers ``outer``."""
        top, left, bottom, right = self.relative_to(outer)
        return ..., slice(top, bottom), slice(left, right)

    def tiles(self, height: int, width: int | None = None) -> list["Box"]:
        """Rectangles, square by default, that cover the box in reading order, cut short at its far edges."""
        width = width or height
        return [
            Box(top, left, top + height, left + width).clipped(self)
            for top in range(self.top, self.bottom, height)
            for left in range(self.left, self.right, width)
        ]

    def grid_tiles(self, height: int, width: int) -> list["Box"]:
        """Those tiles of a grid anchored to the scene that meet the box."""
        return Box(self.top // height * height, self.left // width * width, self.bottom, self.right).tiles(
            height, width
        )


@dataclass(frozen=True)
class Block:
    """The (band, y, x) ``pixels`` of ``box``, a part of ``scene``: float32 or complex64, NaN where missing."""

    pixels: np.ndarray
    box: Box
    scene: Box

    def part(self, box: Box) -> np.ndarray:
        """A view of the pixels in ``box``."""
        if box != box.clipped(self.box):
            raise IndexError(f"{box} reaches beyond the halo of {self.box}")
        return self.pixels[box.within(self.box)]

    def cropped(self, box: Box) -> "Block":
        """To what the scene has of ``box``."""
        box = box.clipped(self.scene)
        return Block(self.part(box), box, self.scene)

    def band(self, index: int) -> "Block":
        return self.with_pixels(self.pixels[index : index + 1])

    def with_pixels(self, pixels: np.ndarray) -> "Block":
        """Other pixels in the same place."""
        return Block(pixels, self.box, self.scene)

    holding = with_pixels  # its name in the first release, which plug-ins may use

    def inner(self, reach: int) -> Box:
        """Where every pixel within ``reach`` is in the block or beyond the scene's edge."""
        sides = zip(self.box, self.scene, self.box.grown(-reach), strict=True)
        return Box(*(edge if edge == scene else inside for edge, scene, inside in sides))

    def mirrored(self, box: Box, slack: int = 0) -> np.ndarray:
        """A new array of the pixels in ``box``, which may reach past the scene's edges: they act as mirrors.

        ``slack`` more rows and columns follow, for vectors to run into.
        """
        inside = box.clipped(self.scene)
        rows = inside.top - box.top, box.bottom - inside.bottom + slack
        columns = inside.left - box.left, box.right - inside.right + slack
        return np.pad(self.part(inside), ((0, 0), rows, columns), "symmetric")


def working_pixels(stored: np.ndarray) -> np.ndarray:
    """A copy in the form that filters take: float32 or complex64, with NaN for what is masked or not finite."""
    with np.errstate(over="ignore", invalid="ignore"):
        pixels = np.array(stored, np.complex64 if np.iscomplexobj(stored) else np.float32, order="C")
    if stored.dtype.kind not in "iu" and not (finite := np.isfinite(pixels)).all():
        pixels[~finite] = np.nan
    if np.ma.is_masked(stored):
        pixels[np.ma.getmask(stored)] = np.nan
    return pixels
