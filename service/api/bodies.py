"""Turn the JSON body of a request into an order. Many spellings are accepted, but nothing that is ambiguous."""

import json
import re
from collections import Counter
from typing import Any

from fastapi import Request
from pydantic import ValidationError

from stillscene.filters.core.errors import InputError, suggestion
from stillscene.filters.core.messages import option
from stillscene.filters.registry import filter_class, filter_names, is_auto
from stillscene.service.api.schemas import Execute, Inputs, ScenePlace
from stillscene.service.guards.access import Caller
from stillscene.service.identity.released import JOB_INPUTS, NEWER_INPUTS
from stillscene.service.jobs.admission import Order
from stillscene.service.jobs.documents import OUTPUTS
from stillscene.service.jobs.records import Delivery, Transmission
from stillscene.service.refusals import RefusalError
from stillscene.service.settings import LARGEST_BODY
from stillscene.workers.options import Model, checked, reason_of
from stillscene.workers.reports.stac import MEDIA_TYPES
from stillscene.workers.request import Request as SceneRequest
from stillscene.workers.request import SceneOptions, files_as_fields

_REASONS = {
    "missing": "it is missing: add it",
    "extra_forbidden": "there is no such field: check its spelling",
    "model_type": "it should be a JSON object",
}


async def read_execute(request: Request) -> Execute:
    """Return the checked body of an execute request."""
    document = await read_json(request, LARGEST_BODY)
    if isinstance(document, dict) and isinstance(document.get("inputs"), dict):
        document["inputs"] = unqualified(document["inputs"])
    return validated(Execute, document)


async def read_json(request: Request, largest: int) -> Any:
    """Return a request's body as parsed JSON. Refuse one of another type, or of over ``largest`` bytes."""
    if "json" not in request.headers.get("content-type", "json").lower():
        raise RefusalError(415, "the body must be JSON: send Content-Type: application/json")
    too_large = RefusalError(413, f"the body is over {largest >> 10:,} KiB: upload the scene, and refer to it by href")
    if int(request.headers.get("content-length", 0)) > largest:
        raise too_large
    body = bytearray()
    async for piece in request.stream():
        body += piece
        if len(body) > largest:
            raise too_large
    try:
        document = json.loads(body, object_pairs_hook=_without_repeats)  # given bytes, it accepts a BOM and UTF-16
        json.dumps(document, ensure_ascii=False).encode()  # fails on a lone surrogate, which cannot be stored
    except (ValueError, RecursionError) as error:
        raise RefusalError(400, f"the body is not valid JSON: {error}") from None
    return document


def unqualified(inputs: dict[str, Any]) -> dict[str, Any]:
    """Return the inputs with each of OGC's qualified values, ``{"value": ...}``, unwrapped, also inside lists."""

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
    """Return a ``model`` made from a JSON document, or raise ``InputError`` for its first problem."""
    try:
        return model.model_validate(document)
    except ValidationError as error:
        raise first_problem(error.errors()) from None


def first_problem(errors: Any) -> InputError:
    """Return an error for the first of pydantic's ``errors``. It names the field by its path in the request."""
    problem = errors[0]
    path = [str(part) for part in problem["loc"] if str(part).replace("_", "").isalnum()]  # without a union's branch
    reason = _REASONS.get(problem["type"], reason_of(problem))
    field = ".".join(path) or "the body"
    in_inputs = re.match(r"inputs\.((scene\.)?\w+)", field)
    return InputError(f"{field}: {reason}", option=in_inputs[1] if in_inputs else None)


def process_id(process: str) -> str:
    """Return a process's name as the service spells it, or raise ``UnknownFilterError``."""
    return "auto" if is_auto(process) else filter_class(process).name


def order_of(process: str, execute: Execute, caller: Caller) -> Order:
    """Return what ``caller`` orders by sending this request to ``process``."""
    if execute.id and process_id(execute.id) != process_id(process):
        raise InputError(f"id names another process than the path's {process}: leave id out")
    inputs = _with_asked_format(execute)
    subscriber = execute.subscriber.model_dump(exclude_none=True)
    usual: Transmission = "value" if execute.response == "raw" else "reference"
    modes = {str(name): each.transmissionMode or usual for name, each in execute.outputs.items()}
    delivery = Delivery(response=execute.response, outputs=modes)
    output = inputs.output.href if inputs.output else None
    request = _scene_request(process, inputs)
    if modes.keys() == {"noise_map"} and not request.noise_map:  # among others it is left out, as clients ask for all
        raise InputError(f"outputs.noise_map is made only on request: give {option('noise_map')}", option="noise_map")
    return Order(caller.name, request, output, inputs.priority, subscriber, delivery, caller.is_admin)


def _scene_request(process: str, inputs: Inputs) -> SceneRequest:
    """Return the request for one scene. An input of a newer option's name goes to the filter if that has one too."""
    others = {name: value for name, value in sorted((inputs.model_extra or {}).items()) if value is not None}
    own = {} if is_auto(process) else filter_class(process).model_fields
    options = {name: others.pop(name) for name in NEWER_INPUTS & others.keys() if name not in own}
    options |= {name: getattr(inputs, name) for name in (JOB_INPUTS - NEWER_INPUTS) & inputs.model_fields_set}
    _check_known(others, process)
    files = files_as_fields(file.href for file in (inputs.scene, inputs.second, *inputs.more_scenes) if file)
    chosen_filter = {"filter": process.strip().lower(), "parameters": others}
    return checked(SceneRequest, files | chosen_filter | scene_options(inputs.scene) | options)


def _check_known(parameters: dict[str, Any], process: str) -> None:
    """Raise ``InputError`` for a parameter that the filter does not have, or with ``auto`` that no filter has."""
    kinds = map(filter_class, filter_names() if is_auto(process) else [process])
    known = {*Inputs.model_fields, *(name for kind in kinds for name in kind.model_fields)}
    if strangers := parameters.keys() - known:
        unknown = min(strangers)
        if unknown in SceneOptions.model_fields:
            raise InputError(f"{unknown} is no parameter of this filter: give {option(unknown)}", option=unknown)
        cure = "put it in scene, beside href" if unknown in ScenePlace.model_fields else suggestion(unknown, known)
        raise InputError(f"unknown input '{unknown}': {cure}")


def scene_options(scene: ScenePlace) -> dict[str, Any]:
    """Return the options that were given beside a scene's ``href``."""
    return scene.model_dump(include={*SceneOptions.model_fields}, exclude_defaults=True)


def _with_asked_format(execute: Execute) -> Inputs:
    """Return the inputs with the ``format`` that the scene's media type asks for, after checking each output's."""
    inputs = execute.inputs
    for name, output in execute.outputs.items():
        asked = output.format.mediaType
        if not asked:
            continue
        offered = MEDIA_TYPES if name == "scene" else {name: OUTPUTS[name]}
        found = [key for key, kind in offered.items() if _is_alike(asked, kind)]
        if not found:
            raise InputError(f"outputs.{name} cannot be {asked[:80]}: choose {' or '.join(offered.values())}")
        if name == "scene":
            if "format" in inputs.model_fields_set and inputs.format != found[0]:
                given = option("format", inputs.format)
                raise InputError(f"{given} and the scene's mediaType disagree: give one of them", option="format")
            inputs = inputs.model_copy(update={"format": found[0]})
    return inputs


def _is_alike(asked: str, offered: str) -> bool:
    """Tell whether two media types name the same format. Clients spell them in many ways."""
    return any(word in asked.lower() and word in offered for word in ("tiff", "zarr", "png", "json"))


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Return a JSON object's members as a dictionary. Raise ``ValueError`` if a name comes twice."""
    for key, count in Counter(key for key, _ in pairs).items():
        if count > 1:
            raise ValueError(f"{key!r} is given {count} times; keep one")
    return dict(pairs)
