"""What a user asks for: the files, the filter and the options. Each option is declared here, and nowhere else."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import NUMBER, listed
from stillscene.workers.options import Offered, OptionSet
from stillscene.workers.storage.location import Location

Calibration = Literal["sigma0", "beta0", "gamma0"]
Format = Literal["cog", "zarr"]
FORMAT_BY_SUFFIX: dict[str, Format] = {".tif": "cog", ".tiff": "cog", ".zarr": "zarr"}


def lower_case(value: Any) -> Any:
    """Return text in lower case and without surrounding spaces, and any other value as it is."""
    return value.strip().lower() if isinstance(value, str) else value


def _with_commas(value: Any) -> Any:
    """Return a number or a list as text with commas, and text or None as it is."""
    return value if value is None or isinstance(value, str) else ",".join(map(str, listed(value)))


def _meaning_as_text(meaning: Any) -> str | None:
    """Return ``BAND=WORD,...`` for that text itself, a mapping from bands to words, or a list of entries."""
    if isinstance(meaning, Mapping):
        meaning = [f"{band}={word}" for band, word in meaning.items()]
    if isinstance(meaning, list | tuple):
        meaning = ",".join(map(str, meaning))
    if not isinstance(meaning, str | None):
        raise ValueError("it is no text: write it as BAND=WORD, such as 4=flags")
    return meaning or None


def _number_or_none(value: Any) -> Any:
    """Return text as a number, or as the word "none". Any other value is left to the field's type."""
    value = lower_case(value)
    if not isinstance(value, str) or value == "none":
        return value
    try:
        return float(value)
    except ValueError:
        raise ValueError("it is no number: give a number, nan or none") from None


_ANY_CASE, _COMMAS = BeforeValidator(lower_case), BeforeValidator(_with_commas)
_AS_TEXT, _FROM_TEXT = BeforeValidator(_meaning_as_text), BeforeValidator(_number_or_none)


class SceneOptions(OptionSet):
    """Which part of a file is the scene, and what its bands are. REST takes these beside the scene's ``href``."""

    variable: Annotated[str | None, Offered("NAME")] = None
    """The arrays to take, with commas between them; or the subdataset, or the product's grid."""
    bands: Annotated[str | None, _COMMAS, Offered("1,2,...")] = None
    """Take only these bands, by number from 1 or by name."""
    window: Annotated[str | None, _COMMAS, Offered("COLUMN,ROW,WIDTH,HEIGHT")] = None
    """Take only this rectangle of the scene: its first column and row, then its width and height."""
    meaning: Annotated[str | None, _AS_TEXT, Offered("BAND=WORD,...", repeats=True, for_arrays=True)] = None
    """Overrule what bands are taken for: `4=flags`, `VV=amplitude`, `1-2=db/100`, `3=copy`."""
    band_axis: Annotated[str | None, _COMMAS, Offered("AXIS", for_arrays=True)] = None
    """The axis of an array that holds its bands: its name, or 0, 1 or 2."""


class ProcessingOptions(OptionSet):
    """How the pixels are read, cut into chunks and converted."""

    dtype: Annotated[Literal["same", "float32"], _ANY_CASE] = "same"
    """The data type of the result. `same` rounds and clips to the input's type."""
    calibrate: Annotated[Calibration | None, _ANY_CASE] = None
    """Calibrate a Sentinel-1 product. The result is float32 intensity, unless `output_domain` says otherwise."""
    subtract_noise: bool = False
    """Subtract a Sentinel-1 product's thermal noise, after filtering."""
    output_domain: Annotated[Domain | None, _ANY_CASE] = None
    """Write radar bands in this domain, as float32."""
    nodata: Annotated[float | Literal["none"] | None, _FROM_TEXT, NUMBER, Offered("V|none")] = None
    """The value of missing pixels, or `none`, in place of what the scene declares or its border suggests."""
    chunk: Annotated[int | None, Field(ge=16, le=16384), Offered("PIXELS", changes_result=False)] = None
    """The side of a chunk, rounded up to the halo and to whole tiles. It never changes the result."""


class OutputOptions(OptionSet):
    """How the result is stored."""

    format: Annotated[Format, _ANY_CASE] = "cog"
    """The format of the result, unless the output's name gives it."""
    zarr_version: Annotated[int, Field(ge=2, le=3)] = 2
    """The version of a Zarr result. Version 3 is sharded, and GDAL 3.10 does not read it."""
    overviews: bool = False
    """Give a Zarr result overview levels. A GeoTIFF always has them."""
    noise_map: bool = False
    """Also write the map of the noise that the filter used, as `OUT.noise.tif` beside the result."""


class Options(OutputOptions, ProcessingOptions, SceneOptions):
    """All the options of a request."""


class Request(Options):
    """The files of one scene, the filter with its parameters, and the options."""

    scene: str
    second: str | None = None
    more_scenes: tuple[str, ...] = ()  # the files that follow those two
    filter: str = "auto"
    parameters: dict[str, Any] = {}

    @property
    def locations(self) -> list[Location]:
        """The input files, in their order."""
        return [Location.parse(url) for url in (self.scene, self.second, *self.more_scenes) if url is not None]


def files_as_fields(paths: Iterable[str]) -> dict[str, Any]:
    """Return the fields of a request that hold these input files."""
    scene, *others = paths
    return {"scene": scene, "second": others[0] if others else None, "more_scenes": tuple(others[1:])}


def format_of(output: Location) -> Format:
    """Return the format that an output's name asks for."""
    if output.suffix not in FORMAT_BY_SUFFIX:
        raise InputError(f"cannot tell which format to write to {output}: end its name in .tif or .zarr")
    return FORMAT_BY_SUFFIX[output.suffix]


def suffix_of(result_format: Format) -> str:
    """Return the ending of a result's name in this format."""
    return ".tif" if result_format == "cog" else ".zarr"
