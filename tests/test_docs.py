"""The manual says what the product does."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import click
import pytest

from stillscene.filters.nl_bayes.settings import PROFILES
from stillscene.service.cli import stillscene as group
from tests.support.commands import command

ROOT = Path(__file__).parents[1]
PAGES = {path: path.read_text() for path in [ROOT / "README.md", *ROOT.glob("docs/*.md")]}
COMMANDS = sorted(
    {line for text in PAGES.values() for line in re.findall(r"^(?:\w+=\S+ )?stillscene (.*)", text, re.MULTILINE)}
)


def test_the_reference_is_current():
    assert command("filters", "--markdown").stdout == PAGES[ROOT / "docs/filters.md"]


@pytest.mark.parametrize("profile", ["fast", "balanced", "best"])
def test_the_table_of_profiles_is_current(profile):
    cells = (
        ", ".join(str(getattr(step, name)) for step in PROFILES[profile])
        for name in ("patch", "search", "group", "mask")
    )
    assert f"| `{profile}` | {' | '.join(cells)} |" in PAGES[ROOT / "docs/choosing.md"]


@pytest.mark.parametrize("line", COMMANDS)
def test_a_documented_command_is_understood(line):
    name, *arguments = shlex.split(line, comments=True)
    assert group.commands[name].make_context(name, arguments, click.Context(group)).args == []


def test_links_lead_somewhere():
    links = [(page, link) for page, text in PAGES.items() for link in re.findall(r"\]\((?!http|#)([^)#]+)", text)]
    assert [link for page, link in links if not (page.parent / link).exists()] == []


@pytest.mark.processes
def test_the_example_filter_works_from_another_package(tmp_path):
    (tmp_path / "my_package.py").write_text(
        re.search(r"```python\n(.*?)```", PAGES[ROOT / "docs/architecture.md"], re.DOTALL)[1]
    )
    (info := tmp_path / "my_package-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: my-package\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[stillscene.filters]\nbrighten = my_package:Brighten\n")
    code = "import stillscene; print(stillscene.denoise([[1, 2]], 'brighten', gain='3'))"
    run = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")]))},
        capture_output=True,
        text=True,
        cwd=tmp_path,
    )
    assert run.stdout == "[[3. 6.]]\n", run.stderr
