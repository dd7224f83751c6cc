"""One mistake and one note, as each interface spells the options in them."""

import json
import logging

import pytest

from stillscene import InputError, denoise
from stillscene.filters.core.messages import option
from stillscene.filters.registry import filter_class
from tests.support.commands import command
from tests.support.scenes import noisy_scene
from tests.support.services import ListeningService

ADVICE = f"give {option('meaning', '1=flags')}, or {option('filter', 'lee')} with {option('looks', 4)}"
AS_FLAGS = "give --meaning 1=flags, or --filter lee with --set looks=4"
AS_INPUTS = "give `scene.meaning=1=flags`, or `process=lee` with `looks=4`"
AS_KEYWORDS = 'give meaning="1=flags", or filter="lee" with looks=4'


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with ListeningService(folder, "--store", folder / "store", "--scheduler", scheduler) as service:
        yield service


@pytest.fixture
def run(folder):
    return lambda name, *flags: command(name, "in/scene.tif", *flags, "--filter=boxcar", cwd=folder)


@pytest.fixture
def mistake(monkeypatch):
    """Make ``boxcar`` refuse every scene, with the advice."""

    def refuse(self, survey):
        raise InputError(ADVICE, option="meaning")

    monkeypatch.setattr(filter_class("boxcar"), "resolved", refuse)


@pytest.fixture
def note(monkeypatch):
    """Make ``boxcar`` leave the advice as a warning."""

    def warn(self, survey):
        survey.warn(ADVICE)
        return resolved(self, survey)

    resolved = filter_class("boxcar").resolved
    monkeypatch.setattr(filter_class("boxcar"), "resolved", warn)


def test_a_mistake_on_the_command_line(mistake, run, service):
    for refused in run("denoise", "out/refused.tif"), run("inspect"), run("submit", "--url", service.url):
        assert (refused.returncode, refused.stderr.endswith(f"{AS_FLAGS}\n")) == (2, True), refused.stderr


def test_a_mistake_over_rest(mistake, service):
    problem = service.submit("in/scene.tif", "boxcar").json()
    assert (problem["status"], problem["option"]) == (422, "scene.meaning")
    assert problem["detail"].endswith(AS_INPUTS)


def test_a_mistake_in_python(mistake):
    with pytest.raises(InputError) as raised:
        denoise(noisy_scene(), "boxcar")
    assert (str(raised.value).endswith(AS_KEYWORDS), raised.value.option) == (True, "meaning")


def test_a_note_on_the_command_line(note, run, service, scheduler):
    assert AS_FLAGS in run("denoise", "out/noted.tif", "--scheduler", scheduler).stderr
    assert AS_FLAGS in run("inspect").stdout
    assert AS_FLAGS in json.loads(run("inspect", "--json").stdout)["warnings"][-1]
    assert AS_FLAGS in json.loads(run("submit", "--url", service.url, "--dry-run").stdout)["warnings"][-1]
    job_id = run("submit", "--url", service.url, "--wait").stdout.split()[0]
    assert AS_FLAGS in command("jobs", job_id, "--url", service.url).stdout


def test_a_note_over_rest(note, service):
    plan = service.http.post("/processes/boxcar/plan", json={"inputs": {"scene": "in/scene.tif"}}).json()
    assert AS_INPUTS in plan["warnings"][-1]
    job_id = service.results("in/scene.tif", "boxcar")["scene"]["jobID"]
    assert AS_INPUTS in service.http.get(f"/jobs/{job_id}/log").text


def test_a_note_in_python(note, caplog):
    with caplog.at_level(logging.WARNING, "stillscene"):
        denoise(noisy_scene(), "boxcar")
    assert AS_KEYWORDS in caplog.text


@pytest.mark.parametrize(
    ("inputs", "at_fault"),
    [
        ({"chunk": 3}, "chunk"),
        ({"nodata": "zero"}, "nodata"),
        ({"scene": {"href": "in/scene.tif", "meaning": 4}}, "scene.meaning"),
        ({"bands": "1"}, "scene.bands"),
        ({"scene": "in/absent.tif"}, None),
    ],
)
def test_a_problem_document_names_the_input_that_would_cure_it(service, inputs, at_fault):
    problem = service.http.post("/processes/boxcar/plan", json={"inputs": {"scene": "in/scene.tif"} | inputs}).json()
    assert (problem["status"], problem.get("option")) == (422, at_fault)
