"""What a user asks for, on the command line or over REST."""

from collections.abc import Iterable
from typing import Any, Literal

from pydantic import Field

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.workers.inputs.selection import Selection
from stillscene.workers.storage.location import Location

Format = Literal["cog", "zarr"]
FORMAT_BY_SUFFIX: dict[str, Format] = {".tif": "cog", ".tiff": "cog", ".zarr": "zarr"}
SMALLEST_CHUNK, LARGEST_CHUNK = 16, 16384
_SINCE_FORMAT_2 = "band_axis", "meaning", "more_scenes", "calibrate", "subtract_noise", "output_domain"


class Request(Selection):
    scene: str
    second: str | None = None
    more_scenes: tuple[str, ...] = ()  # the files that follow those two
    meaning: str | None = None
    filter: str = "auto"
    parameters: dict[str, Any] = {}
    format: Format = "cog"
    zarr_version: int = Field(2, ge=2, le=3)
    overviews: bool = False
    chunk: int | None = Field(None, ge=SMALLEST_CHUNK, le=LARGEST_CHUNK)
    dtype: Literal["same", "float32"] = "same"
    output_domain: Domain | None = None

    @property
    def locations(self) -> list[Location]:
        return [Location.parse(url) for url in (self.scene, self.second, *self.more_scenes) if url is not None]

    def __repr_args__(self) -> Iterable[tuple[str | None, Any]]:
        """A stored idempotency key holds a digest of this text, so a newer field shows only when it is used."""
        return [(name, value) for name, value in super().__repr_args__() if value or name not in _SINCE_FORMAT_2]


def files_as_fields(paths: Iterable[str]) -> dict[str, Any]:
    """Gives the fields of a request that hold these input files."""
    scene, *others = paths
    return {"scene": scene, "second": others[0] if others else None, "more_scenes": tuple(others[1:])}


def format_of(output: Location) -> Format:
    if output.suffix not in FORMAT_BY_SUFFIX:
        raise InputError(f"cannot tell which format to write to {output}: end its name in .tif or .zarr")
    return FORMAT_BY_SUFFIX[output.suffix]


def suffix_of(result_format: Format) -> str:
    return ".tif" if result_format == "cog" else ".zarr"
