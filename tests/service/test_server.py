"""The service starts, runs a job and stops, with or without a socket."""

import pytest

from tests.support.services import ListeningService, Service


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Service, ListeningService])
def test_a_job_outlives_the_service_that_ran_it(kind, folder, scheduler, tmp_path):
    flags = "--store", tmp_path, "--scheduler", scheduler
    with kind(folder, *flags) as service:
        results = service.results("in/scene.tif", "boxcar")
        assert service.http.get(results["scene"]["href"]).content.startswith(b"II")
    assert '"message": "successful: done"' in service.log.read_text()
    with kind(folder, *flags) as service:
        assert service.finished(results["scene"]["jobID"])["status"] == "successful"
