"""Reading an execute request: lenient about how it is spelt, strict about what it means."""

import json
from collections import Counter
from typing import Any

from fastapi import Request
from pydantic import ValidationError

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.registry import filter_class, filter_names, is_auto
from stillscene.service.api.schemas import Execute, Inputs, ScenePlace
from stillscene.service.jobs.admission import Order
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import LARGEST_BODY
from stillscene.workers.planning import request as planning


async def read_execute(request: Request) -> Execute:
    if "json" not in request.headers.get("content-type", "json").lower():
        raise RefusalError(415, "the body must be JSON: send Content-Type: application/json")
    body, too_large = (
        b"",
        RefusalError(413, f"the body is over {LARGEST_BODY >> 10} KiB: upload the scene, and refer to it by href"),
    )
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY:
        raise too_large
    async for piece in request.stream():
        if len(body := body + piece) > LARGEST_BODY:
            raise too_large
    try:
        document = json.loads(body, object_pairs_hook=_without_repeats)  # from bytes it takes a BOM, and UTF-16
        json.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise RefusalError(400, f"the body is not valid JSON: {error}") from None
    if isinstance(document, dict) and isinstance(inputs := document.get("inputs"), dict):  # OGC's qualified values
        document["inputs"] = {
            key: each["value"] if isinstance(each, dict) and "value" in each else each for key, each in inputs.items()
        }
    try:
        return Execute.model_validate(document)
    except ValidationError as error:
        raise InputError(first_problem(error.errors())) from None


def first_problem(errors: Any) -> str:
    problem = errors[0]
    field = ".".join(str(part) for part in problem["loc"] if str(part).replace("_", "").isalnum()) or "the body"
    reasons = {
        "missing": "it is missing: add it",
        "extra_forbidden": "there is no such field: check its spelling",
        "model_type": "it should be a JSON object",
    }
    reason = problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
    return f"{field}: {reasons.get(problem['type'], reason)}"


def order_of(process: str, execute: Execute, owner: str) -> Order:
    inputs = execute.inputs
    kinds = map(filter_class, filter_names() if is_auto(process) else [process])
    known = {*Inputs.model_fields, *(name for kind in kinds for name in kind.model_fields)}
    parameters = {name: value for name, value in sorted((inputs.model_extra or {}).items()) if value is not None}
    for name in parameters.keys() - known:
        cure = "put it in scene, beside href" if name in ScenePlace.model_fields else suggestion(name, known)
        raise InputError(f"unknown input '{name}': {cure}")
    request = planning.Request(
        **planning.files_as_fields(file.href for file in (inputs.scene, inputs.second, *inputs.more_scenes) if file),
        filter=process.strip().lower(),
        parameters=parameters,
        **inputs.scene.model_dump(include={"variable", "bands", "window", "meaning", "band_axis"}),
        **inputs.model_dump(
            include=set(planning.Request.model_fields) - {"scene", "second", "more_scenes"} & set(Inputs.model_fields),
            exclude_unset=True,
        ),
    )
    subscriber = execute.subscriber.model_dump(exclude_none=True)
    return Order(owner, request, inputs.output.href if inputs.output else None, inputs.priority, subscriber)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{key!r} is given {count} times; keep one")
    return dict(pairs)
