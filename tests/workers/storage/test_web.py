"""Scenes on web servers, behind signed links and redirects."""

import time

import numpy as np
import pytest

from stillscene.workers.errors import AccessError
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage.location import Location
from tests.support.proxy import error, proxy_before
from tests.support.runs import run
from tests.support.scenes import read_tiff
from tests.support.storage import BOXCAR, EXPECTED, first, masked, signed, sparse_zarr
from tests.support.web import web_server


def test_a_signed_link_works_is_not_shown_and_may_be_renewed(client, proxy, scene, tmp_path):
    link = signed(scene)
    np.testing.assert_array_equal(read_tiff(run(client, link, tmp_path / "out.tif", **BOXCAR)), EXPECTED)
    assert not [file for file in tmp_path.iterdir() if b"Signature" in file.read_bytes()]
    time.sleep(1)
    assert (renewed := signed(scene)) != link
    assert len({make_plan(Request(scene=each, **BOXCAR)).digest for each in (link, renewed)}) == 1
    with pytest.raises(AccessError, match=r"a\.tif was refused: the link may have expired"):
        make_plan(Request(scene=link.replace("Signature=", "Signature=0")))


@pytest.mark.slow
def test_a_zarr_s_children_keep_the_query(client, tmp_path):
    expected = sparse_zarr(tmp_path)
    with web_server(tmp_path) as server:
        result = read_tiff(run(client, f"{server.url}/a.zarr?sig=1", tmp_path / "out.tif", **BOXCAR))
    np.testing.assert_array_equal(result, expected)
    assert all(path.endswith("?sig=1") for path in server.asked)


def test_a_redirect_s_target_expires_in_mid_run(client, proxy, scene, tmp_path):
    def expire(done):
        if len(done) == 1:
            time.sleep(1)
            old, server.redirects["/latest"] = server.redirects["/latest"].partition("?")[2], signed(scene)
            proxy.intercept = lambda asked: error(403, "AccessDenied") if asked.path.endswith(old) else None

    with web_server(tmp_path) as server:
        server.redirects["/latest"] = signed(scene)
        np.testing.assert_array_equal(
            read_tiff(run(client, f"{server.url}/latest", tmp_path / "out.tif", progress=expire, **BOXCAR)), EXPECTED
        )


@pytest.mark.parametrize("answer", [error(403, "AccessDenied"), (200, {"Content-Type": "text/html"}, b"<html>")])
def test_one_odd_answer_on_the_web_does_not_hide_a_mask(tmp_path, answer):
    masked(Location(str(tmp_path / "copy")), tmp_path)
    with web_server(tmp_path) as server, proxy_before(server.url) as before:
        before.intercept = first(1, r"\.msk", answer)
        assert make_plan(Request(scene=f"{before.url}/m.tif", **BOXCAR)).scene.description.has_mask
        before.intercept = lambda asked: answer
        with pytest.raises(AccessError, match="login"):
            make_plan(Request(scene=f"{before.url}/m.tif", **BOXCAR))
