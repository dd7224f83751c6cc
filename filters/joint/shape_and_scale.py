"""What ``sar-stack`` and ``sar-matrix`` share. A pixel is a *shape*, how its dates or channels differ, times a *scale*.

The scale is one image of many looks, which ``sar-bayes`` filters with its wide halo. The shape has a plane for each
date or element, but is smooth, and is found in small tiles. Neither waits for the other, so their halos do not add up.
"""

from abc import abstractmethod
from collections.abc import Callable
from typing import Annotated, TypeAlias

import numpy as np
from pydantic import Field

from stillscene.filters.core.geometry import Block, Box, Pixels
from stillscene.filters.core.projecting import Projecting
from stillscene.filters.core.tally import Tally
from stillscene.filters.noise.simulation import Correlation
from stillscene.filters.sar_bayes.model import SarBayes
from stillscene.filters.speckle.looks import FEWEST_LOOKS, MOST_LOOKS

Refine: TypeAlias = Annotated[
    bool, Field(description="Correct what all the bands have in common with the trained network of `sar-bayes`.")
]
_PIECE = 256  # of the projection, so that its planes stay in the cache


def scale_filter(looks: float, correlation: Correlation, *, keep_targets: bool, refine: bool) -> SarBayes:
    """Return the ``sar-bayes`` that filters one plane of intensity with this speckle."""
    return SarBayes(
        looks=(min(max(looks, FEWEST_LOOKS), MOST_LOOKS),),
        domain="intensity",
        floor=(0.0,),
        correlation=correlation,
        keep_targets=keep_targets,
        refine=refine,
    )


class ShapeAndScale(Projecting):
    """The base of the filters whose components are a scale, which needs a wide halo, while the bands do not."""

    @property
    @abstractmethod
    def halo(self) -> int: ...

    @property
    def component_bytes(self) -> int:
        return 110

    def by_pieces(self, components_of: Callable[[Block], Pixels], bands: Block, wanted: Box, reach: int) -> Pixels:
        """Return the components in ``wanted``, by a function that may be wrong within ``reach`` of a block's edge."""
        planes = np.empty((self.components, *wanted.shape), np.float32)
        for piece in wanted.tiles(_PIECE):
            around = bands.cropped(piece.grown(reach))
            planes[piece.within(wanted)] = components_of(around)[piece.within(around.box)]
        return planes

    def run(self, block: Block, wanted: Box, tally: Tally | None = None) -> Pixels:
        box = wanted.grown(self.halo - self.projection_reach).clipped(block.scene)
        return self.run_projected(Block(self.project(block, box), box, block.scene), block, wanted)
