"""The noise map beside a result. It is written in parts like any GeoTIFF, so it is never whole in memory."""

from stillscene.filters.core.filter import NOISE_CELL
from stillscene.filters.core.geometry import Box
from stillscene.workers.outputs.cog import CogWriter, auxiliary_of
from stillscene.workers.planning.plan import Plan
from stillscene.workers.storage.location import Location

_TILE = 16  # cells: the least that TIFF allows. It is the same for any chunk, and so is the file


class NoiseMapWriter(CogWriter):
    """A writer of a plan's noise map, without overviews. It takes boxes of cells."""

    def __init__(self, plan: Plan, work: Location) -> None:
        super().__init__(plan.model_copy(update={"result": plan.noise_map, "overviews": False}), work / "noise")

    @property
    def tile(self) -> int:
        return _TILE

    @property
    def regions(self) -> list[Box]:
        """The boxes of the scene's pixels that are each mapped by one task. They hold whole tiles and whole chunks."""
        return self.plan.scene.box.tiles(max(self.plan.chunk, _TILE * NOISE_CELL))


def noise_map_of(output: Location) -> Location:
    """Return where the noise map of a result lies, if it has one."""
    return Location(f"{output.url}.noise.tif")


def remove_noise_map(output: Location) -> None:
    """Delete the noise map that an earlier result left beside ``output``, if there is one."""
    if (stale := noise_map_of(output)).size():
        auxiliary_of(stale).delete_file()
        stale.delete_file()
