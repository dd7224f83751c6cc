"""A surface as a set of one-line facts, so that additions pass and anything taken away is named."""

import json
import operator
from pathlib import Path

RELEASED = Path(__file__).with_name("released")  # VERSION/PART.txt
_HOLDS = {">=": operator.ge, ">": operator.gt, "<=": operator.le, "<": operator.lt}


def broken(file, facts):
    """Return the lines of a file in released/ that are no longer true."""
    facts = set(facts)
    lines = file.read_text().splitlines()
    return [line for line in lines if line not in facts and not _is_a_loosened_bound(line, facts)]


def _bound(line):
    subject, sign, number = ["", "", *line.rsplit(" ", 2)][-3:]
    return (subject, sign, float(number)) if sign in _HOLDS else None


def _is_a_loosened_bound(line, facts):
    if not (old := _bound(line)):
        return False
    subject, old_sign, edge = old
    bounds = (new[1:] for new in map(_bound, facts) if new and new[0] == subject and new[1][0] == old_sign[0])
    return all(_HOLDS[sign](edge, number) for sign, number in bounds)


def of_schema(subject, schema):
    """Yield the default, types, choices, bounds and properties in a schema of OpenAPI 3.0."""
    yield f"{subject} defaults to {json.dumps(schema.get('default'))}"
    yield from _of_values(subject, schema)


def _of_values(subject, schema):
    for each in (*schema.get("anyOf", ()), *schema.get("oneOf", ())):
        yield from _of_values(subject, each)
    if choices := schema.get("enum") or ("const" in schema and [schema["const"]]):
        yield from (f"{subject} takes {json.dumps(choice)}" for choice in choices)
    elif schema.get("type") not in (None, "null"):
        yield f"{subject} takes {schema['type']}"
    for key, sign in ("minimum", ">"), ("maximum", "<"):
        if key in schema:
            yield f"{subject} {sign}{'' if schema.get(f'exclusive{key.title()}') else '='} {schema[key]:g}"
    if "items" in schema:
        yield from _of_values(f"{subject}[]", schema["items"])
    for name, each in schema.get("properties", {}).items():
        yield from of_schema(f"{subject}.{name}", each)


def of_document(subject, value):
    """Yield the path of every key in a JSON document, with the type of its value unless that is null."""
    yield f"{subject} is there"
    if isinstance(value, dict):
        for key, each in value.items():
            yield from of_document(f"{subject}.{key}", each)
    elif isinstance(value, list):
        yield f"{subject} is a list"
        for each in value:
            yield from of_document(f"{subject}[]", each)
    elif value is not None:
        kind = {bool: "boolean", str: "string"}.get(type(value), "number")
        yield f"{subject} is a {kind}"
