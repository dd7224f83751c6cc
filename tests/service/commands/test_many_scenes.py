"""Many scenes in one command: ``submit`` as a batch, and ``denoise`` to a folder."""

import numpy as np
import pytest

from stillscene import denoise
from tests.support.commands import command
from tests.support.scenes import read_tiff
from tests.support.services import ListeningService


@pytest.fixture
def service(folder, scheduler):
    with ListeningService(folder, "--input-root=in", "--scheduler", scheduler) as service:
        yield service


@pytest.mark.slow
def test_submit_makes_a_batch_and_downloads_its_results(service, night, tmp_path):
    options = "--url", service.url, "--filter=boxcar", "--batch=mine", "--download", tmp_path
    run = command("submit", night, "absent.tif", *options)
    assert (run.returncode, len(list(tmp_path.glob("*/?-*.tif")))) == (1, 3), run.stderr
    assert "absent.tif does not exist" in command("batches", run.stdout.split()[0], "--url", service.url).stdout


@pytest.mark.slow
def test_denoise_to_a_folder_skips_what_is_done(night, tmp_path, scheduler):
    def denoised(*more):
        run = command("denoise", night, *more, f"{tmp_path}/", "--filter=boxcar", "--scheduler", scheduler)
        return run.returncode, run.stderr.splitlines()[-1]

    assert denoised("absent.tif") == (2, "1 refused, 3 written")
    (tmp_path / "b.tif").unlink()
    assert denoised() == (0, "2 skipped as done, 1 written")
    assert denoised("--overwrite") == (0, "3 skipped as done")
    assert denoised("--set=window=3") == (2, "3 refused")
    np.testing.assert_array_equal(read_tiff(tmp_path / "c.tif"), denoise(read_tiff(night / "deep/c.tif"), "boxcar"))
