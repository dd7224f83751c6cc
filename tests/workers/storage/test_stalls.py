"""A server that stops answering in the middle of a read."""

import signal
from itertools import count

import numpy as np
import pytest

from stillscene.workers.storage import retries
from tests.support.processes import BIN, Process, wait_for
from tests.support.runs import run
from tests.support.scenes import read_tiff, write_tiff
from tests.support.storage import BOXCAR, EXPECTED, PIXELS, first, signed


@pytest.mark.parametrize("link", [str, signed])
def test_a_stalled_read_is_given_up_and_made_again(client, proxy, scene, tmp_path, monkeypatch, link):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(stall_seconds=1))
    proxy.intercept = first(2, r"a\.tif", "stall", "GET")
    np.testing.assert_array_equal(read_tiff(run(client, link(scene), tmp_path / "out.tif", **BOXCAR)), EXPECTED)


@pytest.mark.parametrize("sound_reads", [0, 1, 12], ids=["at once", "in GDAL", "on a worker"])
def test_sigterm_ends_a_stalled_read(proxy, scene, tmp_path, sound_reads):
    reads, stalled = count(), []

    def stall(asked):
        is_due = (
            (tmp_path / ".out.tif.partial").exists()
            if sound_reads > 1
            else asked.method == "GET" and next(reads) >= sound_reads
        )
        return stalled.append(asked) or "stall" if is_due and asked.method == "GET" and "a.tif" in asked.path else None

    scene.write(write_tiff(tmp_path / "large.tif", np.tile(PIXELS, (4, 4)), tiled=True).read_bytes())
    proxy.intercept = stall
    with Process(
        [BIN / "stillscene", "denoise", scene, tmp_path / "out.tif", "--filter=boxcar", "--chunk=256"], tmp_path / "log"
    ) as command:
        wait_for(lambda: stalled)
        command.popen.send_signal(signal.SIGTERM)
        assert command.popen.wait(15) == 130
