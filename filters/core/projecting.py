"""A filter that shrinks many bands to a few components, pixel by pixel, before it looks at neighbours."""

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

    @abstractmethod
    def project(self, pixels: Pixels) -> Pixels:
        """Gives the (component, y, x) planes of (band, y, x) pixels."""

    @abstractmethod
    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        """Gives the same bits as ``run``, from components that hold the halo and bands that hold the margin."""
