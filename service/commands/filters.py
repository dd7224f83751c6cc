"""``stillscene filters``: the filter reference, made from the filters' models."""

from typing import Any

import click

from stillscene.service.commands.printing import show, show_markdown

_HEADING = "# Filter reference\n\nMade by `stillscene filters --markdown`."
_TABLE_HEAD = "| Parameter | Values | Default | Meaning |\n|---|---|---|---|"
_BOUNDS = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}


@click.command()
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Print the source of the reference page.")
def filters(name: str | None, markdown: bool) -> None:
    """List the filters, or the parameters of one."""
    from stillscene.filters.registry import filter_class, filter_names

    kinds = [filter_class(each) for each in ([name] if name else filter_names())]
    if markdown:
        show_markdown("\n\n".join([_HEADING, *map(_section, kinds)]), as_source=True)
    elif name:
        show_markdown(_section(kinds[0]), as_source=False)
    else:
        show(*(f"{kind.name:10} {kind.summary()}" for kind in kinds))


def _section(kind: Any) -> str:
    """Return a filter's part of the reference in Markdown: its description, and a table of its parameters."""
    schema = kind.model_json_schema()
    definitions = schema.get("$defs", {})
    rows = [
        f"| `{name}` | {_values(field, definitions)} | {_default(field)} | {_meaning(field)} |"
        for name, field in schema.get("properties", {}).items()
    ]
    return "\n".join([f"## {kind.name}", "", schema.get("description", kind.summary()), "", _TABLE_HEAD, *rows])


def _meaning(field: dict[str, Any]) -> str:
    return " ".join(field.get("description", "").split())


def _default(field: dict[str, Any]) -> str:
    return "" if field.get("default") is None else f"`{str(field['default']).lower()}`"


def _values(schema: dict[str, Any], definitions: dict[str, Any]) -> str:
    """Return the values that a parameter's JSON schema allows, in words."""
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], schema)
    if "anyOf" in schema:
        return _values(schema["anyOf"][0], definitions)
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("type") == "boolean":
        return "`true`, `false`"
    bounds = [f"{word} {schema[key]:g}" for key, word in _BOUNDS.items() if key in schema]
    return " ".join([schema.get("type", "any"), *bounds])
