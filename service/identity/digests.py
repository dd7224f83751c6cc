"""The identity of a request: a versioned digest of what differs from the defaults.

So a new option changes the identity only of the requests that use it. An option's default must never change.
"""

import json
from collections.abc import Sequence
from dataclasses import fields
from hashlib import sha256
from typing import Any, NamedTuple

from stillscene.service.identity import released
from stillscene.service.identity.terms import Items, SceneTerms, Terms
from stillscene.workers.options import offered
from stillscene.workers.request import Request

_VERSION = 2  # the digests in ``released`` carry no version, and count as 1


class Identity(NamedTuple):
    """The digest to store for a request, and the one that an earlier release would have stored for it."""

    digest: str
    released_digest: str | None  # None if the request uses an option that those releases lacked

    def matches(self, stored: str | None) -> bool:
        """Tell whether a stored digest is of the same request."""
        return stored is not None and stored in (self.digest, self.released_digest)


def job_identity(terms: Terms) -> Identity:
    """Return the identity that an idempotency key binds a job to."""
    return Identity(_digest(_facts(terms)), released.job_digest(terms))


def batch_identity(name: str, shared: Terms, scenes: Sequence[SceneTerms], items: Items) -> Identity:
    """Return the identity that an idempotency key binds a batch to."""
    return Identity(_digest((name, _facts(shared), scenes, items)), released.batch_digest(name, shared, scenes, items))


def result_identity(request: Request) -> Identity:
    """Return the identity of a result. It lasts until the input's files change, or an option that affects it does."""
    ignored = {name for name, how in offered(Request).items() if not how.changes_result}
    request = request.model_copy(update={name: Request.model_fields[name].default for name in ignored})
    versions = sorted(request.locations[0].versions())
    asked = {name: value for name, value in _changed(request).items() if name != "scene"}  # the input may be moved
    return Identity(_digest((asked, versions)), released.result_digest(request, versions))


def _facts(terms: Terms) -> dict[str, Any]:
    """Return the terms that were given, with only the request's options that differ from their defaults."""
    given = {each.name: getattr(terms, each.name) for each in fields(Terms)}
    return {name: value for name, value in given.items() if value} | {"request": _changed(terms.request)}


def _changed(request: Request) -> dict[str, Any]:
    return request.model_dump(exclude_defaults=True)


def _digest(facts: object) -> str:
    return f"{_VERSION}:{sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()}"
