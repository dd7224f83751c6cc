"""What the files under deploy/ hold, as their own tools read them."""

import json
import re
import shlex
import subprocess
from pathlib import Path

import helm_python
import yaml

from tests.support.processes import BIN, S3_KEYS

DEPLOY = Path(__file__).parents[2] / "deploy"
CHART = DEPLOY / "helm/stillscene"
TOKEN = "a-secret-for-tests"
COMPOSE_SECRETS = {
    "S3_ACCESS_KEY": S3_KEYS["AWS_ACCESS_KEY_ID"],
    "S3_SECRET_KEY": S3_KEYS["AWS_SECRET_ACCESS_KEY"],
    "STILLSCENE_TOKEN": f"ada={TOKEN}",
}
REQUIRED_VALUES = {"store": "s3://scenes/store", "tokensSecret": "tokens"}


def compose_config(variables):
    command = [BIN / "docker-compose", "--env-file=/dev/null", "-f", DEPLOY / "compose.yaml", "config", "--format=json"]
    return subprocess.run(command, env=variables, capture_output=True, text=True, timeout=60)


def compose_services():
    config = compose_config(COMPOSE_SECRETS)
    assert (config.returncode, config.stderr) == (0, "")
    return json.loads(config.stdout)["services"]


def rendered(**values):
    """The chart's objects by kind and name, for a release called ``test``."""
    with helm_python.Chart.load(CHART) as chart:
        chart.validate_schema(REQUIRED_VALUES | values)
        files = chart.render(REQUIRED_VALUES | values, name="test", namespace="scenes")
    objects = [each for text in files.values() for each in yaml.safe_load_all(text) if each]
    return {(each["kind"], each["metadata"]["name"].removeprefix("test-")): each for each in objects}


def pod(objects, name):
    return objects["Deployment", name]["spec"]["template"]["spec"]


def container(objects, name):
    (only,) = pod(objects, name)["containers"]
    return only


def image_variables():
    text = (DEPLOY / "Dockerfile").read_text().replace("\\\n", "")
    arguments = dict(re.findall(r"^ARG (\w+)=(.*)", text, re.MULTILINE))
    (line,) = re.findall(r"^ENV (.*)", text, re.MULTILINE)
    pairs = (word.split("=", 1) for word in shlex.split(line))
    return {name: arguments.get(value.removeprefix("$"), value) for name, value in pairs}
