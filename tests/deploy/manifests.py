"""What the files under deploy/ hold, as their own tools read them."""

import json
import re
import shlex
import subprocess
from functools import cache
from pathlib import Path

import yaml

from tests.support.processes import S3_KEYS
from tests.support.programs import program

DEPLOY = Path(__file__).parents[2] / "deploy"
CHART = DEPLOY / "helm/stillscene"
TOKEN = "a-secret-for-tests"
COMPOSE_SECRETS = {
    "S3_ACCESS_KEY": S3_KEYS["AWS_ACCESS_KEY_ID"],
    "S3_SECRET_KEY": S3_KEYS["AWS_SECRET_ACCESS_KEY"],
    "STILLSCENE_TOKEN": f"ada={TOKEN}",
}
REQUIRED_VALUES = {"store": "s3://scenes/store", "tokensSecret": "tokens"}


class HelmError(Exception):
    """Helm's refusal of the chart or of its values."""


def compose_config(variables):
    """Run ``docker-compose config`` with only these variables, and return its ``CompletedProcess``."""
    command = [
        program("docker-compose"),
        "--env-file=/dev/null",
        f"--file={DEPLOY}/compose.yaml",
        "config",
        "--format=json",
    ]
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)


@cache
def compose_services():
    """Return Compose's services by name, with their anchors and variables resolved."""
    config = compose_config(COMPOSE_SECRETS)
    assert (config.returncode, config.stderr) == (0, "")
    return json.loads(config.stdout)["services"]


def helm(*arguments, values):
    """Run Helm on the chart with these values and the required ones. Return its output, or raise ``HelmError``."""
    return _helm(arguments, json.dumps(REQUIRED_VALUES | values))


@cache
def _helm(arguments, values):
    # An empty environment and kubeconfig keep Helm from the developer's own clusters and plug-ins.
    command = [program("helm"), *arguments, CHART, "--values=-", "--kubeconfig=/dev/null"]
    run = subprocess.run(command, input=values, env={}, capture_output=True, text=True, timeout=60)
    if run.returncode:
        raise HelmError(run.stdout + run.stderr)
    return run.stdout


def rendered(**values):
    """Return the chart's objects by kind and name, for a release called ``test``."""
    text = helm("template", "test", "--namespace=scenes", values=values)
    objects = [each for each in yaml.safe_load_all(text) if each]
    return {(each["kind"], each["metadata"]["name"].removeprefix("test-")): each for each in objects}


def pod(objects, name):
    return objects["Deployment", name]["spec"]["template"]["spec"]


def container(objects, name):
    (only,) = pod(objects, name)["containers"]
    return only


def dockerfile():
    """Return the Dockerfile's text with one instruction on each line, and no comments."""
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    return "".join(f"{line}\n" for line in text.splitlines() if line and not line.startswith("#"))


def image_variables():
    """Return the environment variables that the image sets."""
    text = dockerfile()
    arguments = dict(re.findall(r"^ARG (\w+)=(.*)", text, re.MULTILINE))
    (line,) = re.findall(r"^ENV (.*)", text, re.MULTILINE)
    pairs = (word.split("=", 1) for word in shlex.split(line))
    return {name: arguments.get(value.removeprefix("$"), value) for name, value in pairs}
