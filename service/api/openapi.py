"""The OpenAPI document, as JSON and as a page. It is of version 3.0, which OGC API - Processes 1.0 requires."""

import json
from collections.abc import Iterator
from html import escape
from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"


def inlined_schema(model: type[BaseModel]) -> dict[str, Any]:
    """Return a model's schema in OpenAPI 3.0, with each reference replaced by what it refers to."""
    schema = model.model_json_schema()
    return _as_3_0(schema, schema.pop("$defs", {}))


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    """Return the description of a JSON body, for a route that reads the body itself in order to limit its size."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": inlined_schema(model)}}}}


def callback(field: str, model: type[BaseModel], by_name: bool = False) -> dict[str, Any]:
    """Return the description of the call to a subscriber's ``field``: one ``model``, or several ``by_name``."""
    schema: dict[str, Any] = {"$ref": f"#/components/schemas/{model.__name__}"}
    if by_name:
        schema = {"type": "object", "additionalProperties": schema}
    content = {"application/json": {"schema": schema}}
    call = {"requestBody": {"content": content}, "responses": {"2XX": {"description": "The call was taken"}}}
    return {field: {f"{{$request.body#/subscriber/{field}}}": {"post": call}}}


def openapi_document(app: FastAPI, base: str) -> dict[str, Any]:
    """Return the OpenAPI document of a service that its clients reach at the URL ``base``."""
    document = get_openapi(
        title=app.title,
        version=app.version,
        description=app.description,
        routes=app.routes,
        openapi_version="3.0.3",
        servers=[{"url": base.rstrip("/")}],  # without it, clients leave out an ingress's prefix
    )
    return _as_3_0(document, {})


def as_html(document: dict[str, Any]) -> str:
    """Return an OpenAPI document as a page that needs no script, and nothing from another site."""
    title = escape(f"{document['info']['title']} {document['info']['version']}")
    lines = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" content="width=device-width">',
        f"<title>{title}: the API</title><h1>{title}</h1>",
        f'<p>{escape(document["info"]["description"])} This is the <a href="api">OpenAPI document</a> as a page.</p>',
    ]
    for path, methods in document["paths"].items():
        for method, operation in methods.items():
            lines += [f"<h2>{method.upper()} {escape(path)}</h2>", *_operation_lines(operation)]
    lines += ["<h2>Schemas</h2>", *(_folded(*each) for each in document["components"]["schemas"].items())]
    return "\n".join([*lines, "</html>"])


def _operation_lines(operation: dict[str, Any]) -> Iterator[str]:
    yield f"<p>{escape(operation.get('description', operation['summary']))}</p>"
    if "security" in operation:
        yield "<p>It needs a bearer token, if the service has tokens.</p>"
    for each in operation.get("parameters", ()):
        yield _folded(f"{each['name']}, in the {each['in']}", each["schema"])
    if body := operation.get("requestBody"):
        yield _folded("The body", body["content"])
    for status, answer in operation["responses"].items():
        yield _folded(f"{status}: {answer['description']}", answer)
    for field, call in operation.get("callbacks", {}).items():
        yield _folded(f"The call to {field}", call)


def _folded(heading: str, node: Any) -> str:
    """Return HTML that shows a heading, and unfolds to ``node`` as JSON."""
    return f"<details><summary>{escape(heading)}</summary><pre>{escape(json.dumps(node, indent=2))}</pre></details>"


def _as_3_0(node: Any, definitions: dict[str, Any]) -> Any:
    """Return a copy of a part of pydantic's JSON Schema in OpenAPI 3.0, with ``definitions`` inlined."""
    if isinstance(node, list):
        return [_as_3_0(each, definitions) for each in node]
    if not isinstance(node, dict):
        return node
    node = dict(node)
    if node.get("$ref", "").startswith("#/$defs/"):
        node = definitions[node.pop("$ref").rpartition("/")[2]] | node
    if {"type": "null"} in node.get("anyOf", ()):  # the value may simply be left out
        rest = [each for each in node.pop("anyOf") if each != {"type": "null"}]
        return _as_3_0((rest[0] if len(rest) == 1 else {"anyOf": rest}) | node, definitions)
    return {key: _as_3_0(value, definitions) for key, value in _with_3_0_keywords(node).items()}


def _with_3_0_keywords(node: dict[str, Any]) -> dict[str, Any]:
    """Replace or drop the keywords of one schema that OpenAPI 3.0 lacks or reads otherwise."""
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for exclusive, bound in ("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum"):
        if not isinstance(node.get(exclusive, True), bool):
            node |= {bound: node[exclusive], exclusive: True}
    return {key: value for key, value in node.items() if key != "propertyNames" and (key, value) != ("default", None)}
