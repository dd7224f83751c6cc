"""A later release that declares more options, with a plug-in whose parameter has the name of one of them.

Its processes load a copy of workers/request.py with the declarations added. Nothing else in the source is changed.
"""

import json
import os
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import stillscene.workers.request
from tests.support import processes
from tests.support.browser import chromium, press, visit
from tests.support.scenes import read_tiff, write_tiff

pytestmark = pytest.mark.processes

DECLARATIONS = '''
    grain: Literal["keep", "remove"] = "keep"
    """What to do with the grain."""
    polish_edges: bool = True
    """Polish the edges."""


class OutputOptions('''
LOADER = """
import importlib.util, pathlib, sys

copy = pathlib.Path(__file__).with_name("later.py")
spec = importlib.util.spec_from_file_location("stillscene.workers.request", copy)
sys.modules[spec.name] = importlib.util.module_from_spec(spec)
spec.loader.exec_module(sys.modules[spec.name])
"""
PLUG_IN = '''
from typing import ClassVar

import stillscene


class Grainy(stillscene.Filter):
    """Multiplies each pixel."""

    name: ClassVar[str] = "grainy"
    grain: float = 1.0
    """The factor."""

    halo = property(lambda self: 0)
    cost = property(lambda self: 0.01)

    def resolved(self, survey):
        return self

    def bytes_per_pixel(self, bands):
        return 8 * bands

    def run(self, block, wanted, tally=None):
        return self.grain * block.mirrored(wanted)
'''
PIXELS = np.random.default_rng(0).normal(100, 5, (40, 48)).astype(np.float32)


@pytest.fixture(scope="module")
def later(tmp_path_factory):
    """The variables that make a process run the later release, with the plug-in installed."""
    site = tmp_path_factory.mktemp("later")
    source = Path(stillscene.workers.request.__file__).read_text()
    (site / "later.py").write_text(source.replace("\n\n\nclass OutputOptions(", DECLARATIONS))
    (site / "sitecustomize.py").write_text(LOADER)
    (site / "grainy.py").write_text(PLUG_IN)
    (site / "grainy-1.dist-info").mkdir()
    (site / "grainy-1.dist-info/METADATA").write_text("Metadata-Version: 2.1\nName: grainy\nVersion: 1\n")
    (site / "grainy-1.dist-info/entry_points.txt").write_text("[stillscene.filters]\ngrainy = grainy:Grainy\n")
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(site), os.environ.get("PYTHONPATH")]))}


@pytest.fixture(scope="module")
def service(folder, later):
    write_tiff(folder / "in/small.tif", PIXELS)
    flags = "--store", folder / "store", "--input-root", folder / "in", "--workers=1"
    with processes.Service(folder, *flags, env=later) as service:
        yield service


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def submit(service, later):
    def run(*flags, **variables):
        return processes.stillscene(
            "submit", "small.tif", "--url", service.url, *flags, env=os.environ | later | variables
        )

    return run


def stored_request(folder, job_id):
    return json.loads((folder / f"store/jobs/{job_id}/state/00000000.json").read_text())["request"]


def factor_of(service, job_id):
    """Return the factor by which a job has multiplied the scene."""
    assert service.finished(job_id)["status"] == "successful"
    result = service.http.get(f"/jobs/{job_id}/results").json()["scene"]["storage"]
    return round(float(np.mean(read_tiff(result) / PIXELS)), 3)


def test_a_declaration_is_a_flag_with_its_help(submit):
    shown = " ".join(submit("--help").stdout.split())
    assert "--grain [keep|remove] What to do with the grain. [default: keep]" in shown
    assert "--polish-edges / --no-polish-edges Polish the edges." in shown


@pytest.mark.parametrize(
    ("flags", "variables", "expected"),
    [
        ([], {}, ("keep", True)),
        (["--grain=remove", "--no-polish-edges"], {}, ("remove", False)),
        ([], {"STILLSCENE_GRAIN": "remove", "STILLSCENE_POLISH_EDGES": "false"}, ("remove", False)),
    ],
)
def test_the_flag_and_its_variable_reach_the_request(submit, folder, flags, variables, expected):
    run = submit("--filter=boxcar", *flags, **variables)
    assert run.returncode == 0, run.stderr
    request = stored_request(folder, run.stdout.split()[0])
    assert (request["grain"], request["polish_edges"], request["parameters"]) == (*expected, {})


def test_it_is_a_checked_input_of_rest(service, folder):
    described = service.http.get("/processes/boxcar").json()["inputs"]["grain"]
    assert (described["keywords"], described["schema"]["enum"]) == (["job"], ["keep", "remove"])
    job_id = service.submit("small.tif", "boxcar", grain="remove").json()["jobID"]
    assert stored_request(folder, job_id)["grain"] == "remove"
    refused = service.submit("small.tif", "boxcar", grain=3)
    assert (refused.status_code, refused.json()["option"]) == (422, "grain")


def test_the_plug_in_keeps_its_parameter_over_rest(service):
    assert service.http.get("/processes/grainy").json()["inputs"]["grain"]["keywords"] == ["filter"]
    assert factor_of(service, service.submit("small.tif", "grainy", grain=3).json()["jobID"]) == 3


def test_the_plug_in_keeps_its_parameter_through_submit(submit, service):
    run = submit("--filter=grainy", "--set=grain=4", "--no-polish-edges")
    assert run.returncode == 0, run.stderr
    assert factor_of(service, run.stdout.split()[0]) == 4


def test_the_plug_in_keeps_its_parameter_in_a_batch(submit, service):
    run = submit("--filter=grainy", "--set=grain=5", "--batch=night", "--wait")
    assert run.returncode == 0, run.stderr
    (job,) = service.http.get("/jobs", params={"batch": run.stdout.split()[0]}).json()["jobs"]
    assert factor_of(service, job["jobID"]) == 5


@pytest.mark.parametrize(
    ("flags", "cure"),
    [
        (["--filter=boxcar", "--set=grain=remove"], "give --grain"),
        (["--filter=grainy", "--grain=remove"], "give --set grain=VALUE"),
    ],
)
def test_submit_never_takes_the_one_for_the_other(submit, flags, cure):
    run = submit(*flags)
    assert (run.returncode, run.stdout) == (2, "")
    assert cure in run.stderr


def test_the_form_has_the_option_until_the_plug_in_is_chosen(browser, service, folder):
    with visit(browser, service) as page:

        def submitted():
            with page.expect_response("**/execution") as response:
                press(page, "Denoise")
            expect(page.locator("#submit")).to_have_attribute("aria-busy", "false")
            return response.value.json()["jobID"]

        page.get_by_label("Scene", exact=True).fill("small.tif")
        page.locator("#filter").select_option("boxcar")
        page.get_by_text("Input and output options").click()
        page.locator("#options [name=grain]").select_option("remove")
        assert stored_request(folder, submitted())["grain"] == "remove"

        page.locator("#filter").select_option("grainy")
        page.get_by_text("Filter parameters").click()
        page.locator("#parameters [name=grain]").fill("6")
        expect(page.locator("#options [name=grain]")).to_be_hidden()
        assert factor_of(service, submitted()) == 6
