"""The digests by which releases 0.1 and 0.2 identified a request. Stores hold them: never change these texts.

The texts are what ``repr`` and ``model_dump_json`` gave for those releases' classes, with every field in its order.
"""

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from pydantic_core import to_json

from stillscene.service.identity.terms import Items, SceneTerms, Terms
from stillscene.workers.request import Options, Request, SceneOptions

RELEASED_FIELDS = (
    *("variable", "bands", "window", "nodata", "band_axis", "calibrate", "subtract_noise"),
    *("scene", "second", "more_scenes", "meaning", "filter", "parameters"),
    *("format", "zarr_version", "overviews", "chunk", "dtype", "output_domain"),
)
# Release 0.2 added these. To keep the keys of 0.1 valid, it wrote them only when they were used.
_ADDED = "band_axis", "meaning", "more_scenes", "calibrate", "subtract_noise", "output_domain"

# The options that lie directly in a REST request's ``inputs``, among the filter's parameters.
JOB_INPUTS = Options.model_fields.keys() - SceneOptions.model_fields.keys()
# Those added after release 0.2. A filter that has a parameter of such a name keeps it, so no plug-in breaks.
NEWER_INPUTS = JOB_INPUTS - {*RELEASED_FIELDS}


def job_digest(terms: Terms) -> str | None:
    """Return the digest for a job's idempotency key, or None if the request uses a newer option."""
    order = _order_text(terms)
    return _digest(order) if order else None


def batch_digest(name: str, shared: Terms, scenes: Sequence[SceneTerms], items: Items) -> str | None:
    """Return the digest for a batch's idempotency key, or None if its jobs share a newer option."""
    order = _order_text(shared)
    shown = ", ".join(f"BatchScene({files=}, {choices=}, item=None, problem=None)" for files, choices in scenes)
    return _digest(f"({name!r}, {order}, Sources(scenes=[{shown}], {items=}))") if order else None


def result_digest(request: Request, versions: list[tuple[str, int, str]]) -> str | None:
    """Return the digest for a result in a folder, or None if the request uses a newer option."""
    if not (fields := _released_fields(request)):
        return None
    asked = {name: value for name, value in fields.items() if name not in ("chunk", "scene")}
    return _digest(f"{to_json(asked, inf_nan_mode='constants').decode()}{versions}")[:16]


def _digest(text: str) -> str:
    return sha256(text.encode()).hexdigest()


def _order_text(terms: Terms) -> str | None:
    owner, output, priority, subscriber = terms.owner, terms.output, terms.priority, terms.subscriber
    if not (fields := _released_fields(terms.request)):
        return None
    shown = ", ".join(f"{name}={value!r}" for name, value in fields.items() if value or name not in _ADDED)
    return f"Order({owner=}, request=Request({shown}), {output=}, {priority=}, {subscriber=})"


def _released_fields(request: Request) -> dict[str, Any] | None:
    """Return the fields that those releases had, in their order, or None if the request uses any other."""
    if request.model_dump(exclude_defaults=True).keys() - {*RELEASED_FIELDS}:
        return None
    return {name: getattr(request, name) for name in RELEASED_FIELDS}
