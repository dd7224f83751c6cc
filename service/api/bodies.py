"""Reading an execute request: lenient about how it is spelt, strict about what it means."""

import json
from collections import Counter
from typing import Any

from fastapi import Request
from pydantic import ValidationError

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.registry import filter_class, filter_names, is_auto
from stillscene.service.api.schemas import Execute, Inputs, ScenePlace
from stillscene.service.guards.access import Caller
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import OUTPUTS
from stillscene.service.jobs.records import Delivery, Transmission
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import LARGEST_BODY
from stillscene.workers.options import Model, reason_of
from stillscene.workers.reports.stac import MEDIA_TYPES
from stillscene.workers.request import Options, SceneOptions, files_as_fields
from stillscene.workers.request import Request as SceneRequest

_JOB_OPTIONS = Options.model_fields.keys() & Inputs.model_fields.keys()


async def read_execute(request: Request) -> Execute:
    document = await read_json(request, LARGEST_BODY)
    if isinstance(document, dict) and isinstance(document.get("inputs"), dict):
        document["inputs"] = unqualified(document["inputs"])
    return validated(Execute, document)


async def read_json(request: Request, largest: int) -> Any:
    if "json" not in request.headers.get("content-type", "json").lower():
        raise RefusalError(415, "the body must be JSON: send Content-Type: application/json")
    body, too_large = (
        bytearray(),
        RefusalError(413, f"the body is over {largest >> 10:,} KiB: upload the scene, and refer to it by href"),
    )
    if int(request.headers.get("content-length", 0)) > largest:
        raise too_large
    async for piece in request.stream():
        body += piece
        if len(body) > largest:
            raise too_large
    try:
        document = json.loads(body, object_pairs_hook=_without_repeats)  # from bytes it takes a BOM, and UTF-16
        json.dumps(document, ensure_ascii=False).encode()
    except (ValueError, RecursionError) as error:
        raise RefusalError(400, f"the body is not valid JSON: {error}") from None
    return document


def unqualified(inputs: dict[str, Any]) -> dict[str, Any]:
    """OGC lets a value come wrapped, with its media type, and likewise each value in a list."""

    def bare(name: str, given: Any) -> Any:
        if not isinstance(given, dict) or "value" not in given:
            return given
        if name in ("scene", "second", "more_scenes") and str(given.get("encoding")).lower() in ("base64", "binary"):
            raise InputError(f"inputs.{name}: a file cannot be sent inline: upload it, and refer to it by href")
        return given["value"]

    return {
        name: [bare(name, each) for each in given] if isinstance(given, list) else bare(name, given)
        for name, given in inputs.items()
    }


def validated(model: type[Model], document: Any) -> Model:
    try:
        return model.model_validate(document)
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
    return f"{field}: {reasons.get(problem['type'], reason_of(problem))}"


def process_id(process: str) -> str:
    """Gives a process's name as the service spells it, or raises ``UnknownFilterError``."""
    return "auto" if is_auto(process) else filter_class(process).name


def order_of(process: str, execute: Execute, caller: Caller) -> Order:
    if execute.id and process_id(execute.id) != process_id(process):
        raise InputError(f"id names another process than the path's {process}: leave id out")
    inputs = _with_asked_format(execute)
    kinds = map(filter_class, filter_names() if is_auto(process) else [process])
    known = {*Inputs.model_fields, *(name for kind in kinds for name in kind.model_fields)}
    parameters = {name: value for name, value in sorted((inputs.model_extra or {}).items()) if value is not None}
    for name in parameters.keys() - known:
        cure = "put it in scene, beside href" if name in ScenePlace.model_fields else suggestion(name, known)
        raise InputError(f"unknown input '{name}': {cure}")
    request = SceneRequest(
        **files_as_fields(file.href for file in (inputs.scene, inputs.second, *inputs.more_scenes) if file),
        filter=process.strip().lower(),
        parameters=parameters,
        **scene_options(inputs.scene),
        **{name: getattr(inputs, name) for name in _JOB_OPTIONS & inputs.model_fields_set},
    )
    subscriber = execute.subscriber.model_dump(exclude_none=True)
    usual: Transmission = "value" if execute.response == "raw" else "reference"
    modes = {str(name): each.transmissionMode or usual for name, each in execute.outputs.items()}
    delivery, output = Delivery(response=execute.response, outputs=modes), inputs.output.href if inputs.output else None
    return Order(caller.name, request, output, inputs.priority, subscriber, delivery, caller.is_admin)


def scene_options(scene: ScenePlace) -> dict[str, Any]:
    """Return the options that were given beside a scene's ``href``."""
    return scene.model_dump(include={*SceneOptions.model_fields}, exclude_defaults=True)


def _with_asked_format(execute: Execute) -> Inputs:
    inputs = execute.inputs
    for name, output in execute.outputs.items():
        if not (asked := output.format.mediaType):
            continue
        offered = MEDIA_TYPES if name == "scene" else {name: OUTPUTS[name]}
        if not (found := [key for key, kind in offered.items() if _is_alike(asked, kind)]):
            raise InputError(f"outputs.{name} cannot be {asked[:80]}: choose {' or '.join(offered.values())}")
        if name == "scene":
            if "format" in inputs.model_fields_set and inputs.format != found[0]:
                raise InputError(f"format={inputs.format} and the scene's mediaType disagree: give one of them")
            inputs = inputs.model_copy(update={"format": found[0]})
    return inputs


def _is_alike(asked: str, offered: str) -> bool:
    """Clients spell these types in many ways."""
    return any(word in asked.lower() and word in offered for word in ("tiff", "zarr", "png", "json"))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{key!r} is given {count} times; keep one")
    return dict(pairs)
