"""Real processes are killed in the middle of their work. No job is lost, and no bit of a result changes."""

import signal

import numpy as np
import pytest

from stillscene import denoise
from tests.support.faults import storm
from tests.support.processes import BIN, Process, Service, stillscene, wait_for
from tests.support.scenes import read_tiff

pytestmark = pytest.mark.processes


@pytest.fixture(scope="module")
def expected(folder):
    return denoise(read_tiff(folder / "in/large.tif"), "nl-bayes", sigma=60)


@pytest.mark.parametrize(
    ("how", "lease", "exit_status", "line"),
    [(signal.SIGKILL, 12, -signal.SIGKILL, "taken over"), (signal.SIGTERM, 30, 0, "handed back")],
    ids=["killed", "terminated"],
)
def test_a_restart_resumes_without_waiting_for_the_lease(
    folder, tmp_path, scheduler, expected, how, lease, exit_status, line
):
    with Service(
        tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--lease-seconds", lease
    ) as service:
        job_id = service.submit("large.tif", sigma=60, chunk=256).json()["jobID"]
        wait_for(lambda: service.http.get(f"/jobs/{job_id}").json()["progress"] > 5)
        service.popen.send_signal(how)
        assert service.popen.wait(30) == exit_status
        assert service.start().wait_until_ready().finished(job_id)["status"] == "successful"
        result = service.http.get(f"/jobs/{job_id}/results").json()["scene"]["storage"]
        np.testing.assert_array_equal(read_tiff(result), expected)
        log = service.http.get(f"/jobs/{job_id}/log").text
        assert "resuming, with" in log
        assert line in log


def test_the_command_line_resumes(folder, tmp_path, scheduler, expected):
    arguments = (
        "denoise",
        folder / "in/large.tif",
        tmp_path / "out.tif",
        "--set=sigma=60",
        "--chunk=256",
        "--scheduler",
        scheduler,
    )
    with Process([BIN / "stillscene", *arguments], tmp_path / "log"):
        wait_for(lambda: len(list(tmp_path.glob(".out.tif.partial/*/done/*.json"))) > 3)
    assert not (tmp_path / "out.tif").exists()
    assert "resuming, with" in stillscene(*arguments).stderr
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), expected)
    assert not list(tmp_path.glob(".*"))


def test_a_short_storm_of_kills_loses_no_job_and_changes_no_bit(tmp_path):
    kills, _, unsound = storm(tmp_path, kills=4, seed=1, pause=(0.2, 0.8))
    assert (len(kills), unsound) == (4, [])
