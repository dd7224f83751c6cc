"""The Dockerfile is well formed, pins what it installs, and drops root."""

import json
import re
import subprocess
import tomllib

import pytest

from tests.deploy.manifests import DEPLOY, dockerfile

INSTRUCTIONS = [line.split(maxsplit=1) for line in dockerfile().splitlines()]
STAGES = {re.match(r"\S+ AS (\w+)\n", text)[1]: text for text in re.split(r"(?m)^FROM ", dockerfile())[1:]}


def arguments_of(*keywords):
    found = [arguments for keyword, arguments in INSTRUCTIONS if keyword in keywords]
    assert found
    return found


def test_it_holds_only_known_instructions():
    known = {"ARG", "CMD", "COPY", "ENTRYPOINT", "ENV", "EXPOSE", "FROM", "RUN", "USER", "WORKDIR"}
    assert {keyword for keyword, _ in INSTRUCTIONS} <= known
    assert all(folder.startswith("/") for folder in arguments_of("WORKDIR"))


def test_a_stage_builds_on_earlier_stages_or_on_a_versioned_image():
    earlier = set()
    for name, text in STAGES.items():
        base = text.split()[0]
        assert base in earlier or re.fullmatch(r"[\w/]+:\d+\.\d+[\w.-]*", base)
        assert set(re.findall(r"--from=(\S+)", text)) <= earlier
        earlier.add(name)


@pytest.mark.parametrize("stage", ["s3", [*STAGES][-1]])
def test_an_image_that_runs_drops_root(stage):
    assert re.findall(r"^USER (.*)", STAGES[stage], re.MULTILINE) == ["10001"]


def test_no_shell_stands_between_a_signal_and_the_command():
    assert all(isinstance(json.loads(command), list) for command in arguments_of("ENTRYPOINT", "CMD"))


def test_installs_are_pinned_or_minimal_and_leave_no_cache():
    (pip,) = (command for command in arguments_of("RUN") if re.search(r"\bpip .*install", command))
    assert "--constraint requirements.txt" in pip and "--no-cache-dir" in pip
    (apt,) = (command for command in arguments_of("RUN") if "apt-get" in command)
    assert "--yes --no-install-recommends" in apt and "rm -rf /var/lib/apt/lists/*" in apt


@pytest.mark.processes
def test_its_shell_commands_parse():
    script = "\n".join([*arguments_of("RUN"), (DEPLOY / "entrypoint.sh").read_text()])
    run = subprocess.run(["sh", "-n"], input=script, capture_output=True, text=True)
    assert (run.returncode, run.stderr) == (0, "")


def test_the_build_context_holds_every_package():
    kept = re.findall(r"^!(.*)", (DEPLOY.parent / ".dockerignore").read_text(), re.MULTILINE)
    packages = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["tool"]["setuptools"]["packages"]
    assert {name.split(".")[1] for name in packages if "." in name} <= set(kept)
    assert all((DEPLOY.parent / path).exists() for path in kept)
