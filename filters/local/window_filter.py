"""The base class of the filters that read one square window around each pixel."""

from typing import Annotated, ClassVar, TypeAlias

from pydantic import Field

from stillscene.filters.core.parameters import ODD
from stillscene.filters.speckle.band_filter import BandFilter

Window: TypeAlias = Annotated[int, Field(ge=3, le=45, description="The side of the window, in pixels; odd."), ODD]


class WindowFilter(BandFilter):
    """The base of the filters that have a ``window``, from which their halo and cost follow."""

    window: Window = 7

    sweeps: ClassVar[int] = 2  # how many times a pixel's window is read, for the cost estimate

    @property
    def reach(self) -> int:
        return self.window // 2

    @property
    def cost(self) -> float:
        return 0.01 + 1.2e-4 * self.sweeps * self.window**2
