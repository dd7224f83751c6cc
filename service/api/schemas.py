"""The shapes of requests and answers, for checking the former and describing both."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stillscene.filters.bands.overrides import as_text
from stillscene.filters.core.meaning import Domain
from stillscene.filters.core.parameters import NUMBER, listed
from stillscene.service.jobs.records import Status, Transmission
from stillscene.workers.inputs.selection import Calibration
from stillscene.workers.planning.request import LARGEST_CHUNK, SMALLEST_CHUNK, Format


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


def _as_link(value: Any) -> Any:
    return {"href": value} if isinstance(value, str) else value


def _as_text(value: Any) -> Any:
    return value if value is None or isinstance(value, str) else ",".join(map(str, listed(value)))


def _as_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value or []


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


def _as_transmission(value: Any) -> Any:
    """The standard's abstract tests write `ref`."""
    return "reference" if _lower(value) == "ref" else _lower(value)


class Place(_Strict):
    href: Annotated[str, Field(min_length=1, max_length=8192)]
    type: str | None = None
    rel: str | None = None
    title: str | None = None
    hreflang: str | None = None
    length: int | None = None


class ScenePlace(Place):
    variable: str | None = None
    """The arrays, with commas, or the subdataset or the product's grid to take."""
    bands: Annotated[str | None, BeforeValidator(_as_text)] = None
    """Numbers from 1, or names."""
    window: Annotated[str | None, BeforeValidator(_as_text)] = None
    """Column, row, width and height."""
    meaning: Annotated[str | None, BeforeValidator(as_text)] = None
    """What bands are, in place of what the plan shows: `4=flags`, `VV=amplitude`, `1-2=db/100`, `3=copy`."""
    band_axis: Annotated[str | None, BeforeValidator(_as_text)] = None
    """The axis of an array that holds its bands: its name, or 0, 1 or 2."""


SCENE_CHOICES = {*ScenePlace.model_fields} - {*Place.model_fields}


class Inputs(BaseModel):
    """Any other input is a parameter of the filter."""

    model_config = ConfigDict(extra="allow", use_attribute_docstrings=True)

    scene: Annotated[ScenePlace, BeforeValidator(_as_link)]
    """Under an input root, or uploaded."""
    second: Annotated[Place | None, BeforeValidator(_as_link)] = None
    """The other image of an interferometric pair."""
    more_scenes: Annotated[list[Annotated[Place, BeforeValidator(_as_link)]], BeforeValidator(_as_list)] = []
    """Further files on the scene's grid: its bands or its dates. A list given as `scene` does the same."""
    format: Annotated[Format, BeforeValidator(_lower)] = "cog"
    """Of the result."""
    dtype: Annotated[Literal["same", "float32"], BeforeValidator(_lower)] = "same"
    """`same` rounds and clips to the input's type."""
    calibrate: Annotated[Calibration | None, BeforeValidator(_lower)] = None
    """Calibrate a Sentinel-1 product. The result is float32 intensity, unless `output_domain` says otherwise."""
    subtract_noise: bool = False
    """Subtract a Sentinel-1 product's thermal noise, after filtering."""
    output_domain: Annotated[Domain | None, BeforeValidator(_lower)] = None
    """Give radar bands in this domain, as float32."""
    nodata: Annotated[float | Literal["none"] | None, BeforeValidator(_lower), NUMBER] = None
    """The value of missing pixels, or `none`, in place of what the scene declares."""
    chunk: Annotated[int | None, Field(ge=SMALLEST_CHUNK, le=LARGEST_CHUNK)] = None
    """The side of a chunk. It never changes the result."""
    zarr_version: Annotated[int, Field(ge=2, le=3)] = 2
    """Version 3 is sharded, and GDAL 3.10 does not read it."""
    overviews: bool = False
    """Give a Zarr result overview levels; a GeoTIFF always has them."""
    output: Annotated[Place | None, BeforeValidator(_as_link)] = None
    """A `.tif` or `.zarr` under an output root. Left out, the result is kept in the store."""
    priority: Annotated[int, Field(ge=-10, le=10), NUMBER] = 0
    """A higher one runs first."""

    @model_validator(mode="before")
    @classmethod
    def _from_list_of_scenes(cls, inputs: Any) -> Any:
        """The options on the first of several files are for all of them."""
        if not isinstance(inputs, dict) or not isinstance(files := inputs.get("scene"), list) or not files:
            return inputs
        if inputs.get("second") or inputs.get("more_scenes"):
            raise ValueError("scene lists the files already: add the others to it")
        return inputs | {"scene": files[0], "more_scenes": files[1:]}


class Subscriber(_Strict):
    successUri: str | None = None  # noqa: N815
    inProgressUri: str | None = None  # noqa: N815
    failedUri: str | None = None  # noqa: N815


class OutputFormat(BaseModel):
    mediaType: str | None = None  # noqa: N815


class AskedOutput(BaseModel):
    format: OutputFormat = OutputFormat()
    transmissionMode: Annotated[Transmission | None, BeforeValidator(_as_transmission)] = None  # noqa: N815
    """Left out, it is `reference` in a document and `value` in a raw response."""


class Execute(_Strict):
    inputs: Inputs
    outputs: dict[Literal["scene", "report", "quicklook", "stac"], AskedOutput] = {}
    response: Literal["document", "raw"] = "document"
    subscriber: Subscriber = Subscriber()
    mode: Literal["async", "sync", "auto"] = "auto"
    """As drafts of the standard had it; the Prefer header does the same."""
    id: str | None = None
    """The process, as drafts of the standard had it. It must be the one in the path."""


_Scene = Annotated[ScenePlace, BeforeValidator(_as_link)]


class BatchRequest(_Strict):
    name: Annotated[str, Field(min_length=1, max_length=200)] = "batch"
    process: str = "auto"
    inputs: dict[str, Any] = {}
    """As for one job, without the scene's `href`. `output` is a folder."""
    scenes: list[_Scene | Annotated[list[_Scene], Field(min_length=1)]] = []
    """A list in this list is the files of one scene. An `href` that ends in a slash is a prefix."""
    prefix: Annotated[Place | None, BeforeValidator(_as_link)] = None
    """A folder under an input root, for all the scenes below it."""
    items: str | dict[str, Any] | None = None
    """A STAC ItemCollection, or its address."""
    subscriber: Subscriber = Subscriber()


class Ranking(_Strict):
    priority: Annotated[int, Field(ge=-10, le=10), NUMBER]


class Link(BaseModel):
    href: str
    rel: str | None = None
    type: str | None = None
    title: str | None = None


class LandingPage(BaseModel):
    title: str
    description: str
    links: list[Link]


class Conformance(BaseModel):
    conformsTo: list[str]  # noqa: N815


class ProcessSummary(BaseModel):
    id: str
    title: str
    description: str
    version: str
    jobControlOptions: list[Literal["sync-execute", "async-execute", "dismiss"]]  # noqa: N815
    outputTransmission: list[Transmission]  # noqa: N815
    links: list[Link]


class ProcessList(BaseModel):
    processes: list[ProcessSummary]
    links: list[Link]


class OutputDescription(BaseModel):
    title: str
    json_schema: dict[str, Any] = Field(alias="schema")


class InputDescription(OutputDescription):
    description: str
    keywords: list[str]
    minOccurs: int  # noqa: N815
    maxOccurs: int | Literal["unbounded"]  # noqa: N815


class Process(ProcessSummary):
    inputs: dict[str, InputDescription]
    outputs: dict[str, OutputDescription]


class Chunks(BaseModel):
    rows: int
    columns: int
    done: str = Field(
        description="A number in hexadecimal, whose bit k is set when chunk k, in reading order, is done."
    )


class StatusInfo(BaseModel):
    jobID: str  # noqa: N815
    processID: str  # noqa: N815
    type: Literal["process"]
    status: Status
    progress: int = Field(ge=0, le=100)
    message: str
    created: str
    updated: str
    started: str | None = None
    finished: str | None = None
    scene: str
    owner: str
    batchID: str | None = None  # noqa: N815
    priority: int
    chunks: Chunks
    links: list[Link]


class JobList(BaseModel):
    jobs: list[StatusInfo]
    links: list[Link]


class Output(Link):
    storage: str
    jobID: str  # noqa: N815
    signed: str | None = Field(None, description="A link that needs no token, until it `expires`.")
    expires: str | None = None
    value: str | dict[str, Any] | None = Field(None, description="The output itself, if it was asked for by value.")
    mediaType: str | None = None  # noqa: N815
    encoding: Literal["base64"] | None = None


class Problem(BaseModel):
    type: str
    title: str
    status: int
    detail: str
