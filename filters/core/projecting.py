"""The mixin for filters that reduce many bands to a few components before they filter."""

from abc import ABC, abstractmethod

from stillscene.filters.core.geometry import Block, Box, Pixels


class Projecting(ABC):
    """A mixin for a filter that projects its bands onto a few components, and needs its wide halo only in those.

    A run then holds the halo for the components alone, so its memory follows their number and not that of the bands.
    """

    @property
    @abstractmethod
    def components(self) -> int:
        """The number of components, or 0 if the bands are filtered as they are."""

    @property
    @abstractmethod
    def margin(self) -> int:
        """The distance, in pixels, to which ``run_projected`` needs the bands themselves around the wanted box."""

    @property
    def projection_reach(self) -> int:
        """The distance, in pixels, to which ``project`` needs the bands around the wanted box."""
        return 0

    @property
    @abstractmethod
    def component_bytes(self) -> int:
        """The peak memory of ``run_projected``, in bytes for each (y, x) position of the components' block."""

    @abstractmethod
    def project(self, bands: Block, wanted: Box) -> Pixels:
        """Return the (component, y, x) planes in ``wanted``, from ``bands`` that hold ``projection_reach`` more."""

    @abstractmethod
    def run_projected(self, components: Block, bands: Block, wanted: Box) -> Pixels:
        """Return the same bits as ``run``, from ``components`` with the halo and ``bands`` with the margin."""
