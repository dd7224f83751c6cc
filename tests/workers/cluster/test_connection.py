"""A scheduler and workers as separate processes that share only S3, and talk over TLS."""

import subprocess
from concurrent.futures import ThreadPoolExecutor

import dask
import numpy as np
import pytest

from stillscene import InputError, denoise
from stillscene.workers.cluster.connection import connect
from tests.support.faults import scheduler_process, worker_process
from tests.support.processes import wait_for
from tests.support.runs import run
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

IMAGE = np.tile(noisy_scene(256, 256), (5, 6))


@pytest.fixture
def tls(tmp_path):
    """Dask's variables for it. The test's own client is set up likewise."""
    key, certificate = str(tmp_path / "key.pem"), str(tmp_path / "certificate.pem")
    command = "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN=test -days 1"
    subprocess.run([*command.split(), "-keyout", key, "-out", certificate], check=True, capture_output=True)
    settings = {"require-encryption": True, "tls.ca-file": certificate}
    settings |= {
        f"tls.{role}.{part}": file
        for role in ("client", "scheduler", "worker")
        for part, file in (("key", key), ("cert", certificate))
    }
    with dask.config.set({f"distributed.comm.{name}": value for name, value in settings.items()}):
        yield {
            f"DASK_DISTRIBUTED__COMM__{name.upper().replace('.', '__').replace('-', '_')}": str(value)
            for name, value in settings.items()
        }


def other_version(folder):
    (info := folder / "site/stillscene-0.0.1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: stillscene\nVersion: 0.0.1\n")
    return {"PYTHONPATH": str(info.parent)}


def test_workers_join_and_leave_in_mid_job_and_another_version_is_refused(tmp_path, s3, tls):
    (s3 / "in.tif").write(write_tiff(tmp_path / "in.tif", IMAGE, tiled=True).read_bytes())

    def chunks_done():
        return sum("done/filter" in name for name in s3.files())

    with (
        ThreadPoolExecutor() as pool,
        scheduler_process(tmp_path, "tls", tls) as scheduler,
        connect(scheduler.address) as client,
    ):
        with worker_process(tmp_path, scheduler.address, "first", tls):
            job = pool.submit(run, client, s3 / "in.tif", s3 / "out.tif", {"sigma": 60}, chunk=256)
            wait_for(lambda: chunks_done() > 1)
        assert not job.done()
        with (
            worker_process(tmp_path, scheduler.address, "old", tls | other_version(tmp_path)) as old,
            worker_process(tmp_path, scheduler.address, "second", tls),
        ):
            (tmp_path / "out.tif").write_bytes(job.result(120).read())
            old.popen.wait(30)
            assert "refused: this worker has stillscene 0.0.1" in old.log.read_text()
            assert [address.partition(":")[0] for address in client.nthreads()] == ["tls"]
    np.testing.assert_array_equal(read_tiff(tmp_path / "out.tif"), denoise(IMAGE, "nl-bayes", sigma=60))


@pytest.mark.processes
def test_a_scheduler_of_another_version_is_refused(tmp_path):
    with (
        scheduler_process(tmp_path, env=other_version(tmp_path)) as scheduler,
        pytest.raises(InputError, match=r"has stillscene 0\.0\.1"),
        connect(scheduler.address),
    ):
        pass
