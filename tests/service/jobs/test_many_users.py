"""Several users and replicas at once: who gets an output, a place in the queue, and the next turn."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from tests.support.processes import wait_for
from tests.support.services import Service

TOKENS = "--token=ann=ann-secret-0123", "--token=bob=bob-secret-0123", "--admin-token=admin-secret-0123"
ROOTS = "--input-root=in", "--output-root=out"


def bearer(user):
    return {"Authorization": f"Bearer {user}-secret-0123"}


@pytest.fixture(scope="module")
def replicas(folder, no_scheduler):
    """Two replicas of one service, which accept jobs and run none."""
    flags = *ROOTS, *TOKENS, "--store=idle", "--scheduler", no_scheduler, "--max-queue=12"
    with Service(folder, *flags).until("readyz/api") as first, Service(folder, *flags).until("readyz/api") as second:
        for replica in first, second:
            replica.http.headers.update(bearer("ann"))
        yield first, second


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with Service(folder, *ROOTS, *TOKENS, "--store=store", "--scheduler", scheduler) as service:
        service.http.headers.update(bearer("ann"))
        yield service


def test_an_output_has_one_writer(replicas, folder):
    def status(replica, user, name):
        return (
            replicas[replica].submit("scene.tif", "boxcar", bearer(user), output=str(folder / "out" / name)).status_code
        )

    assert [status(0, "ann", "a.tif"), status(1, "bob", "a.tif")] == [201, 409]
    assert status(0, "ann", "b.zarr") == 201
    (folder / "out/b.zarr").mkdir()
    (folder / "out/c.zarr").mkdir()
    assert [status(1, "bob", "b.zarr/in.tif"), status(1, "bob", "c.zarr/in.tif")] == [409, 201]
    (folder / "out/c.zarr").rmdir()
    assert status(0, "ann", "c.zarr") == 409


def test_a_link_never_serves_another_jobs_pixels(service, folder):
    first = service.results("scene.tif", "boxcar", output=str(output := folder / "out/reused.tif"))["scene"]["href"]
    output.unlink()
    service.results("scene.tif", "median", output=str(output))
    assert service.http.get(first).status_code == 410


def test_one_owner_cannot_fill_the_queue(replicas):
    statuses = [replicas[0].submit("scene.tif", "boxcar").status_code for _ in range(8)]
    assert (statuses[0], statuses[-1]) == (201, 429)
    assert replicas[0].submit("scene.tif", "boxcar", bearer("bob")).status_code == 201
    listed = replicas[0].http.get("/jobs?owner=bob&name=SCENE", headers=bearer("admin")).json()["jobs"]
    assert {job["owner"] for job in listed} == {"bob"}


def test_only_an_admin_ranks_anothers_job(replicas):
    job = replicas[1].submit("scene.tif", "boxcar", bearer("bob")).headers["location"]
    answers = [replicas[1].http.patch(job, json={"priority": 5}, headers=bearer(user)) for user in ("ann", "admin")]
    assert (answers[0].status_code, answers[1].json()["priority"]) == (404, 5)


@pytest.mark.slow
def test_a_small_job_passes_another_owners_large_ones(service):
    large = [service.submit("large.tif", sigma=60, profile="best", priority=10, chunk=256).json() for _ in range(6)]
    small = service.submit("scene.tif", "boxcar", bearer("bob"), priority=-10).json()["jobID"]
    wait_for(lambda: "finished" in service.http.get(f"/jobs/{small}", headers=bearer("bob")).json())
    assert sum(service.http.delete(f"/jobs/{job['jobID']}").json()["progress"] for job in large) < 150


@pytest.mark.slow
def test_a_small_job_passes_a_large_one_which_can_be_dismissed(service, client):
    large = service.submit("large.tif", sigma=60, chunk=256, profile="paper-a").json()["jobID"]
    wait_for(lambda: service.http.get(f"/jobs/{large}").json()["progress"] > 5)
    names = client.run_on_scheduler(lambda dask_scheduler: list(dask_scheduler.task_prefixes))
    assert any(f"filter_{large[-8:]}" in name for name in names)
    assert service.results("scene.tif", sigma=60)
    assert service.http.delete(f"/jobs/{large}").json()["progress"] < 90
    assert wait_for(lambda: not any(client.processing().values()), 10)
    assert service.http.get(f"/jobs/{large}").json()["status"] == "dismissed"


def test_simultaneous_requests_get_neither_the_same_output_nor_past_the_queues_limit(folder, tmp_path, no_scheduler):
    flags = *ROOTS, "--store", tmp_path, "--scheduler", no_scheduler, "--max-queue=3"
    with Service(folder, *flags).until("healthz") as service:

        def status(name):
            return service.submit("scene.tif", "boxcar", output={"href": str(folder / "out" / name)}).status_code

        assert [status(f"{'m' * length}.tif") for length in (215, 300)] == [422, 422]
        with ThreadPoolExecutor(6) as pool:
            assert sorted(pool.map(status, ["same.tif"] * 3)) == [201, 409, 409]
            assert sorted(pool.map(status, map("{}.tif".format, range(6)))) == [201] * 2 + [429] * 4
