"""Conversion of pydantic's JSON Schema to OpenAPI 3.0, which OGC API - Processes 1.0 requires."""

from typing import Any

from fastapi import FastAPI
from fastapi.openapi.utils import get_openapi
from pydantic import BaseModel

MEDIA_TYPE = "application/vnd.oai.openapi+json;version=3.0"


def inlined_schema(model: type[BaseModel]) -> dict[str, Any]:
    schema = model.model_json_schema()
    return _as_3_0(schema, schema.pop("$defs", {}))


def json_body(model: type[BaseModel]) -> dict[str, Any]:
    """Describes the body of a route that reads it itself, within a limit."""
    return {"requestBody": {"required": True, "content": {"application/json": {"schema": inlined_schema(model)}}}}


def openapi_document(app: FastAPI) -> dict[str, Any]:
    document = get_openapi(
        title=app.title, version=app.version, description=app.description, routes=app.routes, openapi_version="3.0.3"
    )
    return _as_3_0(document, {})


def _as_3_0(node: Any, definitions: dict[str, Any]) -> Any:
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
    if "const" in node:
        node["enum"] = [node.pop("const")]
    for exclusive, bound in ("exclusiveMinimum", "minimum"), ("exclusiveMaximum", "maximum"):
        if not isinstance(node.get(exclusive, True), bool):
            node |= {bound: node[exclusive], exclusive: True}
    kept = {key: value for key, value in node.items() if key != "propertyNames" and (key, value) != ("default", None)}
    return {key: _as_3_0(value, definitions) for key, value in kept.items()}
