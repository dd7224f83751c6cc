"""A filter that shrinks many bands to a few components before it looks far around."""

from abc import ABC, abstractmethod

from stillscene.filters.core.geometry import Block, Box, Pixels


class Projecting(ABC):
    """A run then keeps only the components for the halo, so that its memory follows those and not the bands."""

    @property
    @abstractmethod
    def components(self) -> int:
        """How many there are, or 0 if the bands are filtered as they are."""

    @property
    @abstractmethod
    def margin(self) -> int:
        """How far around the wanted pixels the bands themselves are needed."""

    @property
    def projection_reach(self) -> int:
        """How far around a pixel the bands are needed for its components."""
        return 0

    @property
    @abstractmethod
    def component_bytes(self) -> int:
        """The peak memory of filtering the components, for each pixel of the block that holds their halo."""

    @abstractmethod
    def project(self, bands: Block, wanted: Box) -> Pixels:
        """Gives the (component, y, x) planes in ``wanted``."""

    @abstractmethod
    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        """Gives the same bits as ``run``, from components that hold the halo and bands that hold the margin."""
