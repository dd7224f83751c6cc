"""The parts of a job or a batch that its identity depends on."""

from typing import Any, NamedTuple, TypeAlias

from stillscene.workers.request import Request

SceneTerms: TypeAlias = tuple[tuple[str, ...], dict[str, Any]]  # the files of a batch's scene, and its own options
Items: TypeAlias = str | dict[str, Any] | None  # a STAC ItemCollection, or its address


class Terms(NamedTuple):
    """What must be the same for a replayed idempotency key to give the first answer again."""

    request: Request
    owner: str
    output: str | None
    priority: int
    subscriber: dict[str, str]
