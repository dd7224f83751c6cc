"""Rectangles of a scene (``Box``), and pixels that know where in the scene they lie (``Block``)."""

from dataclasses import dataclass
from types import EllipsisType
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

Pixels: TypeAlias = NDArray[np.float32]


class Box(NamedTuple):
    """A rectangle of pixels: rows ``top`` to ``bottom`` and columns ``left`` to ``right``.

    The ends are excluded, as in a slice. Coordinates count from the scene's first pixel, and may lie outside the scene.
    """

    top: int
    left: int
    bottom: int
    right: int

    @classmethod
    def of(cls, shape: tuple[int, ...]) -> "Box":
        """Return the box that covers a whole array of ``shape``, whose last two axes are (y, x)."""
        return cls(0, 0, shape[-2], shape[-1])

    @property
    def shape(self) -> tuple[int, int]:
        """The height and width, in pixels."""
        return self.bottom - self.top, self.right - self.left

    def grown(self, margin: int) -> "Box":
        """Return the box with ``margin`` more pixels on every side. A negative margin shrinks it."""
        return Box(self.top - margin, self.left - margin, self.bottom + margin, self.right + margin)

    def clipped(self, to: "Box") -> "Box":
        """Return the intersection with ``to``. It has no rows or no columns if the two do not overlap."""
        top, left = max(self.top, to.top), max(self.left, to.left)
        return Box(top, left, max(top, min(self.bottom, to.bottom)), max(left, min(self.right, to.right)))

    def relative_to(self, outer: "Box") -> "Box":
        """Return the same rectangle in coordinates that count from the first pixel of ``outer``."""
        return Box(self.top - outer.top, self.left - outer.left, self.bottom - outer.top, self.right - outer.left)

    def within(self, outer: "Box") -> tuple[EllipsisType, slice, slice]:
        """Return the index of this box in a (..., y, x) array that covers ``outer``: ``array[box.within(outer)]``."""
        top, left, bottom, right = self.relative_to(outer)
        return ..., slice(top, bottom), slice(left, right)

    def tiles(self, height: int, width: int | None = None) -> list["Box"]:
        """Split the box into tiles of ``height`` by ``width`` pixels, in row-major order.

        Without a ``width`` they are square. They start at the box's first pixel, and are cut short at its far edges.
        """
        width = width or height
        return [
            Box(top, left, top + height, left + width).clipped(self)
            for top in range(self.top, self.bottom, height)
            for left in range(self.left, self.right, width)
        ]

    def grid_tiles(self, height: int, width: int) -> list["Box"]:
        """Return the tiles that overlap the box, from a grid that starts at the scene's first pixel.

        Tiles may start above or left of the box, but are cut short at its bottom and right edges.
        """
        aligned = Box(self.top // height * height, self.left // width * width, self.bottom, self.right)
        return aligned.tiles(height, width)


@dataclass(frozen=True)
class Block:
    """The pixels of one rectangle of a scene, together with where that rectangle lies.

    Every box that its methods take or return is in scene coordinates.
    """

    pixels: np.ndarray
    """A (band, y, x) array of float32 or complex64, with NaN where a pixel is missing."""
    box: Box
    """The rectangle that the pixels cover."""
    scene: Box
    """The rectangle of the whole scene."""

    def part(self, box: Box) -> np.ndarray:
        """Return a (band, y, x) view of the pixels in ``box``. Raises ``IndexError`` if the block lacks any of them."""
        if box != box.clipped(self.box):
            raise IndexError(f"{box} reaches beyond the halo of {self.box}")
        return self.pixels[box.within(self.box)]

    def cropped(self, box: Box) -> "Block":
        """Return a block that views the part of ``box`` inside the scene.

        Raises ``IndexError`` if this block does not hold all of that part.
        """
        box = box.clipped(self.scene)
        return Block(self.part(box), box, self.scene)

    def band(self, index: int) -> "Block":
        """Return a block that views one band, counted from zero. Its pixels have the shape (1, y, x)."""
        return self.with_pixels(self.pixels[index : index + 1])

    def with_pixels(self, pixels: np.ndarray) -> "Block":
        """Return a block of other ``pixels`` in the same place. They may have another number of bands."""
        return Block(pixels, self.box, self.scene)

    holding = with_pixels  # its name in the first release, which plug-ins may use

    def inner(self, reach: int) -> Box:
        """Return the box that a filter with a halo of ``reach`` pixels can compute from this block.

        It is the block's box shrunk by ``reach``, except on sides at the scene's edge, where mirroring gives the halo.
        """
        sides = zip(self.box, self.scene, self.box.grown(-reach), strict=True)
        return Box(*(edge if edge == scene else inside for edge, scene, inside in sides))

    def mirrored(self, box: Box, slack: int = 0) -> np.ndarray:
        """Return a (band, y, x) copy of the pixels in ``box``, mirrored where it reaches past the scene's edges.

        The edge pixel is repeated, as in NumPy's ``symmetric`` padding. ``slack`` more rows and columns of padding
        follow at the bottom and right, so that a kernel may read whole vectors past the end. Raises ``IndexError`` if
        the block lacks a pixel of ``box`` that the scene has.
        """
        inside = box.clipped(self.scene)
        rows = inside.top - box.top, box.bottom - inside.bottom + slack
        columns = inside.left - box.left, box.right - inside.right + slack
        return np.pad(self.part(inside), ((0, 0), rows, columns), "symmetric")


def working_pixels(stored: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """Return a copy in the form that filters take: float32 or complex64, with NaN where masked or not finite."""
    pixels = np.empty(stored.shape, np.complex64 if np.iscomplexobj(stored) else np.float32) if out is None else out
    with np.errstate(over="ignore", invalid="ignore"):
        pixels[...] = stored
    if stored.dtype.kind not in "iu" and not (finite := np.isfinite(pixels)).all():
        pixels[~finite] = np.nan
    if np.ma.is_masked(stored):
        pixels[np.ma.getmask(stored)] = np.nan
    return pixels
