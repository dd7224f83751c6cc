"""``stillscene filters``: the filter reference, made from the filters' models."""

from typing import Any

import click


@click.command()
@click.argument("name", required=False)
@click.option("--markdown", is_flag=True, help="Print the source of the reference page.")
def filters(name: str | None, markdown: bool) -> None:
    """List the filters, or the parameters of one."""
    from rich.console import Console
    from rich.markdown import Markdown

    from stillscene.filters.registry import filter_class, filter_names

    kinds = [filter_class(each) for each in ([name] if name else filter_names())]
    if markdown:
        click.echo("# Filter reference\n\nMade by `stillscene filters --markdown`.\n")
        click.echo("\n\n".join(map(_section, kinds)))
    elif name:
        Console().print(Markdown(_section(kinds[0])))
    else:
        for kind in kinds:
            click.echo(f"{kind.name:10} {kind.summary()}")


def _section(kind: Any) -> str:
    schema = kind.model_json_schema()
    definitions = schema.get("$defs", {})
    rows = [
        f"| `{name}` | {_values(field, definitions)} | {_default(field)} | {_meaning(field)} |"
        for name, field in schema.get("properties", {}).items()
    ]
    return "\n".join(
        [
            f"## {kind.name}",
            "",
            schema.get("description", kind.summary()),
            "",
            "| Parameter | Values | Default | Meaning |",
            "|---|---|---|---|",
            *rows,
        ]
    )


def _meaning(field: dict[str, Any]) -> str:
    return " ".join(field.get("description", "").split())


def _default(field: dict[str, Any]) -> str:
    return "" if field.get("default") is None else f"`{str(field['default']).lower()}`"


def _values(schema: dict[str, Any], definitions: dict[str, Any]) -> str:
    schema = definitions.get(schema.get("$ref", "").rpartition("/")[2], schema)
    if "anyOf" in schema:
        return _values(schema["anyOf"][0], definitions)
    if "enum" in schema:
        return ", ".join(f"`{value}`" for value in schema["enum"])
    if schema.get("type") == "boolean":
        return "`true`, `false`"
    words = {"minimum": "from", "exclusiveMinimum": "over", "maximum": "up to", "exclusiveMaximum": "under"}
    return " ".join(
        [schema.get("type", "any"), *(f"{word} {schema[key]:g}" for key, word in words.items() if key in schema)]
    )
