"""Storage as it really behaves, played by a proxy before a real S3 server."""

import os
import random
import re
import signal
import time
from collections import Counter
from itertools import count

import numpy as np
import pytest
import rasterio
import xarray as xr

from stillscene import InputError, denoise
from stillscene.workers.cluster.connection import connect
from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from stillscene.workers.storage import aws, multipart, pages, retries
from stillscene.workers.storage.location import Location
from tests.support import products
from tests.support.processes import BIN, S3_KEYS, Process, wait_for
from tests.support.proxy import error, proxy_before
from tests.support.runs import run
from tests.support.scenes import UTM, noisy_scene, read_tiff, write_tiff
from tests.support.web import web_server

PIXELS = np.tile(noisy_scene(256, 256), (4, 4))
BOXCAR, EXPECTED = {"filter": "boxcar", "chunk": 256}, denoise(PIXELS, "boxcar")
SLOW_DOWN = error(503, "SlowDown")


@pytest.fixture(scope="module")
def threads():
    """Workers in this process, which share its environment."""
    with connect(workers=2, threads=True) as client:
        yield client


@pytest.fixture
def proxy(s3_server, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.RequestLimits(retries=3, first_pause=0.002))
    monkeypatch.setattr(pages, "_MOST_KEPT", 4)  # or what was read for the plan would serve the workers too
    with proxy_before(os.environ["AWS_ENDPOINT_URL"]) as server:
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        yield server


@pytest.fixture
def scene(s3, tmp_path):
    (s3 / "a.tif").write(write_tiff(tmp_path / "a.tif", PIXELS, tiled=True, **UTM).read_bytes())
    (tmp_path / "a.tif").unlink()
    return s3 / "a.tif"


def first(times, pattern, answer, method=None):
    """Gives that answer to the first few requests whose path matches."""
    seen = count()
    return lambda asked: (
        answer if re.search(pattern, asked.path) and method in (None, asked.method) and next(seen) < times else None
    )


def signed(location):
    bucket, key = location.bucket, location.key
    return aws.client(bucket).generate_presigned_url("get_object", {"Bucket": bucket, "Key": key})


def masked(s3, folder):
    with (
        rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False),
        rasterio.open(write_tiff(folder / "m.tif", PIXELS, tiled=True), "r+") as raster,
    ):
        raster.write_mask(np.tri(1024, dtype=bool))
    products.copy_to(s3, folder)
    return s3 / "m.tif"


@pytest.mark.parametrize("times", [1, 6])
def test_a_mask_that_fails_is_never_taken_for_absent(threads, proxy, s3, tmp_path, times):
    scene = masked(s3, tmp_path)

    def fail_after_planning(done):
        if not done:
            proxy.intercept = failing

    failing = first(times, r"\.msk", SLOW_DOWN, "GET")
    result = read_tiff(run(threads, scene, tmp_path / "out.tif", progress=fail_after_planning, **BOXCAR))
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
def test_a_lasting_fault_costs_no_finished_chunk(threads, proxy, s3, scene, monkeypatch, answer, kind):
    writes = count()
    proxy.intercept = lambda asked: answer if asked.method == "PUT" and next(writes) > 20 else None
    with pytest.raises(kind, match="the same command takes up what was done"):
        run(threads, scene, s3 / "out.tif", retries=retries.RetryPolicy(outage_seconds=0, pauses=(0,)), **BOXCAR)
    proxy.intercept, told = lambda asked: None, []
    run(threads, scene, s3 / "out.tif", progress=lambda done: told.append(len(done)), **BOXCAR)
    assert told[0] >= 4


@pytest.mark.parametrize("link", [str, signed])
def test_a_stalled_read_is_given_up_and_made_again(threads, proxy, scene, tmp_path, monkeypatch, link):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(stall_seconds=1))
    proxy.intercept = first(2, r"a\.tif", "stall", "GET")
    np.testing.assert_array_equal(read_tiff(run(threads, link(scene), tmp_path / "out.tif", **BOXCAR)), EXPECTED)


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


def test_a_signed_link_works_is_not_shown_and_may_be_renewed(threads, proxy, scene, tmp_path):
    link = signed(scene)
    np.testing.assert_array_equal(read_tiff(run(threads, link, tmp_path / "out.tif", **BOXCAR)), EXPECTED)
    assert not [file for file in tmp_path.iterdir() if b"Signature" in file.read_bytes()]
    time.sleep(1)
    assert (renewed := signed(scene)) != link
    assert len({make_plan(Request(scene=each, **BOXCAR)).digest for each in (link, renewed)}) == 1
    with pytest.raises(AccessError, match=r"a\.tif was refused: the link may have expired"):
        make_plan(Request(scene=link.replace("Signature=", "Signature=0")))


def bar_listing(proxy):
    """Without the right to list, S3 also answers 403 for what does not exist."""
    proxy.intercept = lambda asked: error(403, "AccessDenied") if "list-type" in asked.path else None
    proxy.rewrite = lambda asked, answer: error(403, "AccessDenied") if answer[0] == 404 else answer


def sparse_zarr(folder):
    pixels = np.where(np.tri(1024, k=-300, dtype=bool), np.nan, PIXELS)
    xr.Dataset({"v": (("y", "x"), pixels)}).to_zarr(
        folder / "a.zarr", zarr_format=2, encoding={"v": {"chunks": (256, 256)}}
    )
    assert not (folder / "a.zarr/v/3.0").exists()
    return denoise(pixels, "boxcar")


def test_a_bucket_that_cannot_be_listed(threads, proxy, s3, tmp_path):
    expected = sparse_zarr(tmp_path)
    products.landsat(tmp_path / "LC09", {"B4": PIXELS})
    scene = masked(s3, tmp_path)
    bar_listing(proxy)
    np.testing.assert_array_equal(read_tiff(run(threads, s3 / "a.zarr", tmp_path / "1.tif", **BOXCAR)), expected)
    assert np.isfinite(read_tiff(run(threads, scene, tmp_path / "2.tif", **BOXCAR))).sum() == np.tri(1024).sum()
    assert make_plan(Request(scene=str(s3 / "LC09"), **BOXCAR)).result.bands[0].name == "B4"
    with pytest.raises(AccessError, match=r"absent\.tif was refused: check the name"):
        make_plan(Request(scene=str(s3 / "absent.tif")))


def test_a_zarr_s_children_keep_the_query(threads, tmp_path):
    expected = sparse_zarr(tmp_path)
    with web_server(tmp_path) as server:
        result = read_tiff(run(threads, f"{server.url}/a.zarr?sig=1", tmp_path / "out.tif", **BOXCAR))
    np.testing.assert_array_equal(result, expected)
    assert all(path.endswith("?sig=1") for path in server.asked)


def test_a_redirect_s_target_expires_in_mid_run(threads, proxy, scene, tmp_path):
    def expire(done):
        if len(done) == 1:
            time.sleep(1)
            old, server.redirects["/latest"] = server.redirects["/latest"].partition("?")[2], signed(scene)
            proxy.intercept = lambda asked: error(403, "AccessDenied") if asked.path.endswith(old) else None

    with web_server(tmp_path) as server:
        server.redirects["/latest"] = signed(scene)
        np.testing.assert_array_equal(
            read_tiff(run(threads, f"{server.url}/latest", tmp_path / "out.tif", progress=expire, **BOXCAR)), EXPECTED
        )


@pytest.mark.parametrize("name", ["out.tif", "out.zarr"])
def test_two_regions(threads, proxy, scene, tmp_path, name):
    def misdirected(asked):
        region = "eu-west-1" if asked.path.startswith("/elsewhere") else "us-east-1"
        is_right = f"/{region}/s3/" in asked.headers["authorization"]
        return None if is_right else error(301, "PermanentRedirect", **{"x-amz-bucket-region": region})

    proxy.intercept = misdirected
    Location("s3://elsewhere/first").write(b"1")
    result = run(threads, scene, Location(f"s3://elsewhere/{scene.parent.name}/{name}"), **BOXCAR)
    found = make_plan(Request(scene=str(result), **BOXCAR)).scene
    np.testing.assert_array_equal(next(found.read([found.box]))[0], EXPECTED)


def test_a_conflict_is_not_taken_for_an_existing_file(proxy, s3):
    proxy.intercept = first(2, "record", error(409, "ConditionalRequestConflict"), "PUT")
    (s3 / "record").create(b"1")
    with pytest.raises(FileExistsError):
        (s3 / "record").create(b"2")
    assert (s3 / "record").read() == b"1"


@pytest.mark.parametrize("form", [str, signed])
def test_a_server_that_does_not_state_the_size(threads, proxy, scene, tmp_path, form):
    def unsized(asked, answer):
        status, headers, content = answer
        return (
            status,
            {key: re.sub(r"/\d+$", "/*", value) if key == "Content-Range" else value for key, value in headers.items()},
            content,
        )

    link, proxy.rewrite = form(scene), unsized
    np.testing.assert_array_equal(read_tiff(run(threads, link, tmp_path / "out.tif", **BOXCAR)), EXPECTED)


@pytest.mark.parametrize("answer", [error(403, "AccessDenied"), (200, {"Content-Type": "text/html"}, b"<html>")])
def test_one_odd_answer_on_the_web_does_not_hide_a_mask(tmp_path, answer):
    masked(Location(str(tmp_path / "copy")), tmp_path)
    with web_server(tmp_path) as server, proxy_before(server.url) as before:
        before.intercept = first(1, r"\.msk", answer)
        assert make_plan(Request(scene=f"{before.url}/m.tif", **BOXCAR)).scene.description.has_mask
        before.intercept = lambda asked: answer
        with pytest.raises(AccessError, match="login"):
            make_plan(Request(scene=f"{before.url}/m.tif", **BOXCAR))


def test_a_profile(threads, proxy, scene, tmp_path, monkeypatch):
    (tmp_path / ".aws").mkdir()
    keys = "\n".join(f"{name.lower()} = {S3_KEYS[name]}" for name in ("AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"))
    (tmp_path / ".aws/credentials").write_text(f"[ground]\n{keys}")
    (tmp_path / ".aws/config").write_text("[profile ground]\nregion = eu-north-1")
    for name in "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY", "AWS_REGION":
        monkeypatch.delenv(name)
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("AWS_PROFILE", "ground")
    proxy.asked.clear()
    np.testing.assert_array_equal(read_tiff(run(threads, scene, tmp_path / "out.tif", **BOXCAR)), EXPECTED)
    assert all("/eu-north-1/" in asked.headers["authorization"] for asked in proxy.asked)
    monkeypatch.setenv("AWS_PROFILE", "other")
    with pytest.raises(InputError, match="AWS profile"):
        scene.size()


def test_parts_grow_with_the_file(proxy, s3):
    assert multipart.part_size(total := 400 << 30) * 10_000 >= total
    (s3 / "large").write_pieces([bytes(1 << 20)] * 25, 100 << 30)
    assert (s3 / "large").size() == 25 << 20
    assert max(asked.size for asked in proxy.asked) == multipart.part_size(100 << 30)


def test_a_slow_upload_goes_through(proxy, s3, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(stall_seconds=1))
    proxy.intercept = lambda asked: time.sleep(2 * (asked.size > 1 << 20))
    (s3 / "small").write(bytes(2 << 20))
    (s3 / "large").write_pieces([bytes(9 << 20)], 9 << 20)
    assert Counter(asked.size for asked in proxy.asked if asked.size >= 1 << 20) == {2 << 20: 1, 8 << 20: 1, 1 << 20: 1}


def test_an_upload_that_fails_is_aborted(proxy, s3):
    proxy.intercept = first(99, "partNumber=2", error(500, "InternalError"))
    with pytest.raises(StorageError):
        (s3 / "large").write_pieces([bytes(20 << 20)], 20 << 20)
    assert not aws.client("scenes").list_multipart_uploads(Bucket="scenes", Prefix=s3.name).get("Uploads")
    assert not (s3 / "large").exists()


def test_one_request_in_ten_fails(threads, proxy, s3, scene, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(retries=5))
    monkeypatch.setattr(pages, "_MOST_KEPT", 512)
    chance = random.Random(0)
    proxy.asked.clear()
    proxy.intercept = lambda asked: SLOW_DOWN if chance.random() < 0.1 else None
    run(threads, scene, s3 / "out.tif", **BOXCAR)
    guessed = [asked.path for asked in proxy.asked if re.search(r"/a\.(?!tif$)", asked.path)]
    assert guessed == []
    assert sum(asked.path.endswith("/a.tif") for asked in proxy.asked) < 1.5 * 16 + 12
    np.testing.assert_array_equal(read_tiff(rasterio.MemoryFile((s3 / "out.tif").read())), EXPECTED)
