"""The shapes of requests and answers, for checking the former and describing both."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stillscene.filters.core.parameters import NUMBER
from stillscene.service.jobs.records import Status, Transmission
from stillscene.workers.options import OptionSet
from stillscene.workers.request import (
    OutputOptions,
    ProcessingOptions,
    SceneOptions,
    lower_case,
)


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


def _as_link(value: Any) -> Any:
    return {"href": value} if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value or []


def _as_transmission(value: Any) -> Any:
    """The standard's abstract tests write `ref`."""
    return "reference" if lower_case(value) == "ref" else lower_case(value)


class Place(_Strict):
    href: Annotated[str, Field(min_length=1, max_length=8192)]
    type: str | None = None
    rel: str | None = None
    title: str | None = None
    hreflang: str | None = None
    length: int | None = None


class ScenePlace(SceneOptions, Place):
    pass


_Scene = Annotated[ScenePlace, BeforeValidator(_as_link)]
_Priority = Annotated[int, Field(ge=-10, le=10), NUMBER]


class _Files(OptionSet):
    scene: _Scene
    """The scene, which lies under an input root or was uploaded."""
    second: Annotated[Place | None, BeforeValidator(_as_link)] = None
    """The other image of an interferometric pair."""
    more_scenes: Annotated[list[Annotated[Place, BeforeValidator(_as_link)]], BeforeValidator(_as_list)] = []
    """Further files on the scene's grid: its bands or its dates. A list given as `scene` does the same."""


class Inputs(OutputOptions, ProcessingOptions, _Files):
    """The inputs of a job. Any other input is a parameter of the filter."""

    model_config = ConfigDict(extra="allow")

    output: Annotated[Place | None, BeforeValidator(_as_link)] = None
    """A `.tif` or `.zarr` under an output root. Left out, the result is kept in the store."""
    priority: _Priority = 0
    """A job with a higher priority runs first."""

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
    priority: _Priority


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
    option: str | None = Field(None, description="The input to change, if one would cure the problem.")
