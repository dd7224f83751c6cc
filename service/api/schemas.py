"""The models of the routes' requests and answers. They check the requests, and describe both in OpenAPI."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from stillscene.filters.core.parameters import NUMBER
from stillscene.service.identity.released import NEWER_INPUTS
from stillscene.service.jobs.records import Status, Transmission
from stillscene.workers.options import OptionSet
from stillscene.workers.request import OutputOptions, ProcessingOptions, SceneOptions, lower_case


class _Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", use_attribute_docstrings=True)


def _as_link(value: Any) -> Any:
    return {"href": value} if isinstance(value, str) else value


def _as_list(value: Any) -> Any:
    return [part.strip() for part in value.split(",")] if isinstance(value, str) else value or []


def _as_transmission(value: Any) -> Any:
    """Return a transmission mode in lower case. `ref`, which the standard's abstract tests write, is `reference`."""
    return "reference" if lower_case(value) == "ref" else lower_case(value)


class Place(_Strict):
    """A link to a file or a folder."""

    href: Annotated[str, Field(min_length=1, max_length=8192)]
    type: str | None = None
    rel: str | None = None
    title: str | None = None
    hreflang: str | None = None
    length: int | None = None


class ScenePlace(SceneOptions, Place):
    """A link to a scene, with the options that choose a part of it."""


_File = Annotated[Place | None, BeforeValidator(_as_link)]
_Scene = Annotated[ScenePlace, BeforeValidator(_as_link)]
_Priority = Annotated[int, Field(ge=-10, le=10), NUMBER]


class _Files(OptionSet):
    scene: _Scene
    """The scene, which lies under an input root or was uploaded."""
    second: _File = None
    """The other image of an interferometric pair."""
    more_scenes: Annotated[list[Annotated[Place, BeforeValidator(_as_link)]], BeforeValidator(_as_list)] = []
    """Further files on the scene's grid: its bands or its dates. A list given as `scene` does the same."""


class Inputs(OutputOptions, ProcessingOptions, _Files):
    """The inputs of a job. Any other input is a parameter of the filter."""

    model_config = ConfigDict(extra="allow")

    output: _File = None
    """A `.tif` or `.zarr` under an output root. Left out, the result is kept in the store."""
    priority: _Priority = 0
    """A job with a higher priority runs first."""

    @model_validator(mode="before")
    @classmethod
    def _from_list_of_scenes(cls, inputs: Any) -> Any:
        """Split a list given as ``scene`` into its first file, whose options hold for all, and ``more_scenes``."""
        files = inputs.get("scene") if isinstance(inputs, dict) else None
        if not isinstance(files, list) or not files:
            return inputs
        if inputs.get("second") or inputs.get("more_scenes"):
            raise ValueError("scene lists the files already: add the others to it")
        return inputs | {"scene": files[0], "more_scenes": files[1:]}

    @model_validator(mode="wrap")
    @classmethod
    def _with_newer_options_unchecked(cls, inputs: Any, validate: Any) -> Any:
        """Keep the newer options among the extra inputs, since they may turn out to be the filter's parameters."""
        if not isinstance(inputs, dict):
            return validate(inputs)
        model = validate({name: value for name, value in inputs.items() if name not in NEWER_INPUTS})
        model.model_extra.update({name: inputs[name] for name in NEWER_INPUTS & inputs.keys()})
        return model


class Subscriber(_Strict):
    """The addresses that a job calls back."""

    successUri: str | None = None  # noqa: N815
    inProgressUri: str | None = None  # noqa: N815
    failedUri: str | None = None  # noqa: N815


class OutputFormat(BaseModel):
    """The format that an output is asked for in."""

    mediaType: str | None = None  # noqa: N815


class AskedOutput(BaseModel):
    """How one output is to be delivered."""

    format: OutputFormat = OutputFormat()
    transmissionMode: Annotated[Transmission | None, BeforeValidator(_as_transmission)] = None  # noqa: N815
    """Left out, it is `reference` in a document and `value` in a raw response."""


class Execute(_Strict):
    """The body of a request that starts or plans a job."""

    inputs: Inputs
    outputs: dict[Literal["scene", "report", "quicklook", "stac", "noise_map"], AskedOutput] = {}
    response: Literal["document", "raw"] = "document"
    subscriber: Subscriber = Subscriber()
    mode: Literal["async", "sync", "auto"] = "auto"
    """From drafts of the standard: `async` does the same as the header `Prefer: respond-async`."""
    id: str | None = None
    """From drafts of the standard: the process, which must be the one in the path."""


class BatchRequest(_Strict):
    """The body of a request that starts a batch."""

    name: Annotated[str, Field(min_length=1, max_length=200)] = "batch"
    process: str = "auto"
    inputs: dict[str, Any] = {}
    """The inputs that all the jobs share: as for one job, without the scene's `href`. `output` is a folder."""
    scenes: list[_Scene | Annotated[list[_Scene], Field(min_length=1)]] = []
    """The scenes, each a file or a list of files. An `href` that ends in a slash means all the scenes under it."""
    prefix: _File = None
    """A folder under an input root, for all the scenes below it."""
    items: str | dict[str, Any] | None = None
    """A STAC ItemCollection, or its address."""
    subscriber: Subscriber = Subscriber()


class Ranking(_Strict):
    """The body of a request that sets a job's priority."""

    priority: _Priority


class Link(BaseModel):
    """A link to a resource."""

    href: str
    rel: str | None = None
    type: str | None = None
    title: str | None = None


class LandingPage(BaseModel):
    """The service's first document, which links to the others."""

    title: str
    description: str
    links: list[Link]


class Conformance(BaseModel):
    """The classes of OGC API - Processes that the service implements."""

    conformsTo: list[str]  # noqa: N815


class ProcessSummary(BaseModel):
    """A filter, without its inputs and outputs."""

    id: str
    title: str
    description: str
    version: str
    jobControlOptions: list[Literal["sync-execute", "async-execute", "dismiss"]]  # noqa: N815
    outputTransmission: list[Transmission]  # noqa: N815
    links: list[Link]


class ProcessList(BaseModel):
    """A page of the list of filters."""

    processes: list[ProcessSummary]
    links: list[Link]


class OutputDescription(BaseModel):
    """One output of a process, with its schema."""

    title: str
    json_schema: dict[str, Any] = Field(alias="schema")


class InputDescription(OutputDescription):
    """One input of a process. Its keyword is `job` for an option, and `filter` for a filter's parameter."""

    description: str
    keywords: list[str]
    minOccurs: int  # noqa: N815
    maxOccurs: int | Literal["unbounded"]  # noqa: N815


class Process(ProcessSummary):
    """A filter, with its inputs and outputs."""

    inputs: dict[str, InputDescription]
    outputs: dict[str, OutputDescription]


class Chunks(BaseModel):
    """The grid of a job's chunks, and which of them are done."""

    rows: int
    columns: int
    done: str = Field(description="A hexadecimal number, whose bit k is set when chunk k, in reading order, is done.")


class StatusInfo(BaseModel):
    """A job's status document."""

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
    """A page of the list of jobs."""

    jobs: list[StatusInfo]
    links: list[Link]


class Output(Link):
    """A link to one output of a job, perhaps with its value."""

    storage: str
    jobID: str  # noqa: N815
    signed: str | None = Field(None, description="A link that needs no token, until it `expires`.")
    expires: str | None = None
    value: str | dict[str, Any] | None = Field(None, description="The output itself, if it was asked for by value.")
    mediaType: str | None = None  # noqa: N815
    encoding: Literal["base64"] | None = None


class Problem(BaseModel):
    """An error. Its `detail` names the cause and the cure."""

    type: str
    title: str
    status: int
    detail: str
    option: str | None = Field(None, description="The input to change, if one would cure the problem.")
