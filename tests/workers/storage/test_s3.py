"""S3 as it really behaves, played by a proxy before a real S3 server."""

import random
import re
from itertools import count

import numpy as np
import pytest
import rasterio

from stillscene import InputError
from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage import pages, retries
from stillscene.workers.storage.location import Location
from tests.support import products
from tests.support.processes import S3_KEYS
from tests.support.proxy import error
from tests.support.runs import run
from tests.support.scenes import read_tiff
from tests.support.storage import BOXCAR, EXPECTED, PIXELS, SLOW_DOWN, first, masked, signed, sparse_zarr


@pytest.mark.parametrize("times", [1, 6])
def test_a_mask_that_fails_is_never_taken_for_absent(client, proxy, s3, tmp_path, times):
    scene = masked(s3, tmp_path)

    def fail_after_planning(done):
        if not done:
            proxy.intercept = failing

    failing = first(times, r"\.msk", SLOW_DOWN, "GET")
    result = read_tiff(run(client, scene, tmp_path / "out.tif", progress=fail_after_planning, **BOXCAR))
    np.testing.assert_array_equal(np.isfinite(result), np.tri(1024, dtype=bool))


@pytest.mark.parametrize("pattern", [r"m\.tif$", r"\.msk", "list-type"])
def test_a_fault_while_planning_is_retried_and_then_named(proxy, s3, tmp_path, pattern):
    request = Request(scene=str(masked(s3, tmp_path)), **BOXCAR)
    proxy.intercept = first(1, pattern, SLOW_DOWN, "GET")
    assert make_plan(request).scene.description.has_mask
    proxy.intercept = first(99, pattern, SLOW_DOWN, "GET")
    with pytest.raises(StorageError, match=r"storage failed at .* 503"):
        make_plan(request)


@pytest.mark.parametrize(("answer", "kind"), [(SLOW_DOWN, StorageError), (error(403, "ExpiredToken"), AccessError)])
def test_a_lasting_fault_costs_no_finished_chunk(client, proxy, s3, scene, monkeypatch, answer, kind):
    writes = count()
    proxy.intercept = lambda asked: answer if asked.method == "PUT" and next(writes) > 20 else None
    with pytest.raises(kind, match="the same command takes up what was done"):
        run(client, scene, s3 / "out.tif", retries=retries.RetryPolicy(outage_seconds=0, pauses=(0,)), **BOXCAR)
    proxy.intercept, told = lambda asked: None, []
    run(client, scene, s3 / "out.tif", progress=lambda done: told.append(len(done)), **BOXCAR)
    assert told[0] >= 4


def bar_listing(proxy):
    """Without the right to list, S3 also answers 403 for what does not exist."""
    proxy.intercept = lambda asked: error(403, "AccessDenied") if "list-type" in asked.path else None
    proxy.rewrite = lambda asked, answer: error(403, "AccessDenied") if answer[0] == 404 else answer


def test_a_bucket_that_cannot_be_listed(client, proxy, s3, tmp_path):
    expected = sparse_zarr(tmp_path)
    products.landsat(tmp_path / "LC09", {"B4": PIXELS})
    scene = masked(s3, tmp_path)
    bar_listing(proxy)
    np.testing.assert_array_equal(read_tiff(run(client, s3 / "a.zarr", tmp_path / "1.tif", **BOXCAR)), expected)
    assert np.isfinite(read_tiff(run(client, scene, tmp_path / "2.tif", **BOXCAR))).sum() == np.tri(1024).sum()
    assert make_plan(Request(scene=str(s3 / "LC09"), **BOXCAR)).result.bands[0].name == "B4"
    with pytest.raises(AccessError, match=r"absent\.tif was refused: check the name"):
        make_plan(Request(scene=str(s3 / "absent.tif")))


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_two_regions(client, proxy, scene, tmp_path, name):
    def misdirected(asked):
        region = "eu-west-1" if asked.path.startswith("/elsewhere") else "us-east-1"
        is_right = f"/{region}/s3/" in asked.headers["authorization"]
        return None if is_right else error(301, "PermanentRedirect", **{"x-amz-bucket-region": region})

    proxy.intercept = misdirected
    Location("s3://elsewhere/first").write(b"1")
    result = run(client, scene, Location(f"s3://elsewhere/{scene.parent.name}/{name}"), **BOXCAR)
    found = make_plan(Request(scene=str(result), **BOXCAR)).scene
    np.testing.assert_array_equal(next(found.read([found.box]))[0], EXPECTED)


@pytest.mark.parametrize("form", [str, signed])
def test_a_server_that_does_not_state_the_size(client, proxy, scene, tmp_path, form):
    def unsized(asked, answer):
        status, headers, content = answer
        return (
            status,
            {key: re.sub(r"/\d+$", "/*", value) if key == "Content-Range" else value for key, value in headers.items()},
            content,
        )

    link, proxy.rewrite = form(scene), unsized
    np.testing.assert_array_equal(read_tiff(run(client, link, tmp_path / "out.tif", **BOXCAR)), EXPECTED)


def test_a_profile(client, proxy, scene, tmp_path, monkeypatch):
    (tmp_path / ".aws").mkdir()
    keys = "\n".join(f"{name.lower()} = {S3_KEYS[name]}" for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))
    (tmp_path / ".aws/credentials").write_text(f"[ground]\n{keys}")
    (tmp_path / ".aws/config").write_text("[profile ground]\nregion = eu-north-1")
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION":
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_PROFILE", "ground")
    proxy.asked.clear()
    np.testing.assert_array_equal(read_tiff(run(client, scene, tmp_path / "out.tif", **BOXCAR)), EXPECTED)
    assert all("/eu-north-1/" in asked.headers["authorization"] for asked in proxy.asked)
    monkeypatch.setenv("AWS_PROFILE", "other")
    with pytest.raises(InputError, match="AWS profile"):
        scene.size()


def test_one_request_in_ten_fails(client, proxy, s3, scene, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(retries=5))
    monkeypatch.setattr(pages, "_MOST_KEPT", 512)
    chance = random.Random(0)
    proxy.asked.clear()
    proxy.intercept = lambda asked: SLOW_DOWN if chance.random() < 0.1 else None
    run(client, scene, s3 / "out.tif", **BOXCAR)
    guessed = [asked.path for asked in proxy.asked if re.search(r"/a\.(?!tif$)", asked.path)]
    assert guessed == []
    assert sum(asked.path.endswith("/a.tif") for asked in proxy.asked) < 1.5 * 16 + 12
    np.testing.assert_array_equal(read_tiff(rasterio.MemoryFile((s3 / "out.tif").read())), EXPECTED)
