"""The parts of a job or a batch that its identity depends on."""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

from stillscene.workers.request import Request

SceneTerms: TypeAlias = tuple[tuple[str, ...], dict[str, Any]]  # the files of a batch's scene, and its own options
Items: TypeAlias = str | dict[str, Any] | None  # a STAC ItemCollection, or its address


@dataclass(frozen=True)
class Terms:
    """What must be the same for a replayed idempotency key to give the first answer again."""

    owner: str
    request: Request
    output: str | None = None
    priority: int = 0
    subscriber: dict[str, str] = field(default_factory=dict)
