"""Only the commands write flags and print. Other code mentions an option by its name, and that name exists."""

import ast
import re
from inspect import signature
from pathlib import Path

import pytest

from stillscene import estimate_noise
from stillscene.filters.registry import filter_class, filter_names
from stillscene.service.api.schemas import Inputs
from stillscene.service.cli import stillscene
from stillscene.service.commands.printing import as_flags

ROOT = Path(__file__).parents[1]
OF_THE_COMMANDS = "service/commands/", "service/cli.py", "service/client.py"


@pytest.fixture(scope="module")
def trees():
    files = (file for folder in ("filters", "workers", "service") for file in (ROOT / folder).rglob("*.py"))
    return {file.relative_to(ROOT).as_posix(): ast.parse(file.read_text()) for file in files}


def shown_strings(tree):
    """Yield the strings of a module that a user may see: all but the docstrings of the module and its functions."""
    documented = (
        node for node in ast.walk(tree) if isinstance(node, ast.Module | ast.FunctionDef | ast.AsyncFunctionDef)
    )
    docstrings = {node.body[0].value for node in documented if ast.get_docstring(node)}
    for node in ast.walk(tree):
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in docstrings:
            yield node.value


def mentioned_names(tree):
    """Yield each name in an ``option("name")`` or an ``option="name"``."""
    for call in (node for node in ast.walk(tree) if isinstance(node, ast.Call)):
        names = [keyword.value for keyword in call.keywords if keyword.arg == "option"]
        if ast.unparse(call.func) in ("option", "messages.option"):
            names += call.args[:1]
        yield from (name.value for name in names if isinstance(name, ast.Constant) and name.value)


def test_no_flag_is_written_outside_the_commands(trees):
    flags = {flag for command in stillscene.commands.values() for each in command.params for flag in each.opts}
    texts = {name: [*shown_strings(tree)] for name, tree in trees.items() if not name.startswith(OF_THE_COMMANDS)}
    texts |= {file.name: [file.read_text()] for file in ROOT.glob("service/page/*") if file.suffix in (".js", ".html")}
    written = {(name, word) for name in texts for text in texts[name] for word in re.findall(r"--[a-z][a-z-]*", text)}
    assert sorted((name, word) for name, word in written if word in flags) == []


def test_each_mention_names_an_option_or_a_parameter(trees):
    known = {*Inputs.model_fields, *(field for name in filter_names() for field in filter_class(name).model_fields)}
    known |= {*signature(estimate_noise).parameters}
    mentions = {
        (file, name)
        for file, tree in trees.items()
        if not file.startswith(OF_THE_COMMANDS)
        for name in mentioned_names(tree)
    }
    has_flag = {name for _, name in mentions if as_flags(f"`{name}`").startswith("--")}
    assert has_flag
    assert sorted((file, name) for file, name in mentions if name not in known | has_flag) == []


def test_the_commands_print_through_one_module(trees):
    printers = {
        file
        for file, tree in trees.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Call) and re.search(r"(^|\.)(print|echo|secho)$", ast.unparse(node.func))
    }
    assert printers == {"service/commands/printing.py"}
