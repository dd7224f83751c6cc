"""Where a request may read, write and call back.

Every place that a request names here is a file or a loopback server made by these tests.
"""

import h5py
import numpy as np
import pytest
import rasterio

from tests.support import products
from tests.support.processes import S3_KEYS, wait_for
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.services import ListeningService
from tests.support.web import web_server

TOKENS = {"ann": "ann-secret-0123", "bob": "bob-secret-4567", "admin": "admin-secret-89ab"}


def as_user(name):
    return {"Authorization": f"Bearer {TOKENS[name]}"}


@pytest.fixture(scope="module")
def servers(folder):
    write_tiff(folder / "private.tif", noisy_scene(300, 520))
    with web_server(folder) as allowed, web_server(folder) as other:
        yield allowed, other


@pytest.fixture(scope="module")
def service(folder, scheduler, servers):
    places = "--input-root", folder / "in", "--input-root", f"{servers[0].url}/in", "--output-root", folder / "out"
    limits = (
        "--max-upload-mib=1",
        "--max-megapixels=3",
        "--max-cost=5",
        "--callback-host",
        servers[0].url.removeprefix("http://"),
    )
    env = {"STILLSCENE_TOKEN": f"ann={TOKENS['ann']} bob={TOKENS['bob']}", "STILLSCENE_ADMIN_TOKEN": TOKENS["admin"]}
    with ListeningService(
        folder, "--store", folder / "in/store", "--scheduler", scheduler, *places, *limits, env=env
    ) as service:
        service.http.headers.update(as_user("ann"))
        yield service


def test_each_token_sees_its_own_jobs_and_uploads(service, folder):
    upload = service.http.put("/uploads/a.tif", content=(folder / "in/scene.tif").read_bytes()).json()["href"]
    result = service.results(upload, "boxcar")["scene"]
    job = result["href"].partition("/files/")[0]
    for method, url in (
        ("GET", job),
        ("GET", f"{job}/log"),
        ("GET", result["href"]),
        ("GET", f"{job}/tiles"),
        ("DELETE", job),
    ):
        assert service.http.request(method, url, headers=as_user("bob")).status_code == 404
        assert service.http.request(method, url, headers={"Authorization": "Bearer wrong"}).status_code == 401
    assert [len(service.http.get("/jobs", headers=as_user(name)).json()["jobs"]) for name in ("bob", "admin")] == [0, 1]
    for href in upload, result["storage"], folder / "in":
        assert service.submit(href, "boxcar", as_user("bob")).status_code == 403
    assert service.http.get(f"{job}/files/scene.tif/%2e%2e/%2e%2e/plan.json").status_code == 404


def vrt(path, source, relative=0, band=""):
    path.write_text(
        f'<VRTDataset rasterXSize="520" rasterYSize="300"><VRTRasterBand dataType="Float32" band="1" {band}>'
        f'<SimpleSource><SourceFilename relativeToVRT="{relative}">{source}</SourceFilename>'
        "</SimpleSource></VRTRasterBand></VRTDataset>"
    )
    return path


def test_no_way_out_of_the_input_roots(service, folder, servers):
    inside, private, (allowed, other) = folder / "in", folder / "private.tif", servers
    (inside / "link.tif").symlink_to(private)
    (inside / "a.zarr").mkdir()
    (inside / "a.zarr/0.0").symlink_to(private)
    index = products.dimap(inside / "dimap", np.ones((9, 9), np.uint8)) / "METADATA.DIM"
    index.write_text(index.read_text().replace("IMAGERY.TIF", "../../private.tif"))
    vrt(inside / "masked.tif.msk", private)
    with h5py.File(inside / "linked.h5", "w") as file:
        file.create_dataset("a", (9, 9), "u1", external=[(str(private), 0, 81)])
    with rasterio.open(write_tiff(inside / "overviews.tif", noisy_scene(300, 520)), "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(private))
    allowed.redirects |= {"/in/away.tif": f"{other.url}/in/scene.tif", "/in/up.tif": "/private.tif"}
    ways = [
        inside / "../private.tif",
        "../private.tif",
        f"file://{private}",
        f"{inside}-sibling/a.tif",
        inside / "link.tif",
        inside / "a.zarr",
        inside / "dimap",
        inside / "linked.h5",
        write_tiff(inside / "masked.tif", noisy_scene()),
        f"/vsicurl/{other.url}/private.tif",
        f"/vsisubfile/0_99,{private}",
        f"{other.url}/in/scene.tif",
        *(f"{allowed.url}/in/{name}" for name in ("away.tif", "up.tif", "../private.tif", "%2e%2e/private.tif")),
        vrt(inside / "absolute.vrt", private),
        vrt(inside / "relative.vrt", "../private.tif", 1),
        vrt(inside / "nested.vrt", "absolute.vrt", 1),
        vrt(inside / "disguised.tif", f"/vsicurl/{other.url}/private.tif"),
        vrt(inside / "web.vrt", f"{other.url}/private.tif"),
        vrt(inside / "overviews.vrt", "overviews.tif", 1),
        vrt(inside / "raw.vrt", "scene.tif", 1, 'subClass="VRTRawRasterBand"'),
    ]
    assert {str(way): 403 for way in ways} == {str(way): service.submit(way, "boxcar").status_code for way in ways}
    assert other.asked == []
    assert "/private.tif" not in allowed.asked


@pytest.mark.slow
def test_references_and_redirects_within_the_roots_work(service, folder, servers):
    servers[0].redirects["/in/moved.tif"] = "/in/scene.tif"
    for scene in (
        vrt(folder / "in/fine.vrt", "scene.tif", 1),
        f"{servers[0].url}/in/moved.tif",
        products.safe(folder / "in/A.SAFE", np.ones((9, 9), np.uint16)),
    ):
        assert service.results(scene, "boxcar")


def test_outputs_and_callbacks_stay_where_they_are_allowed(service, folder, servers):
    (folder / "out/link").symlink_to(folder)
    for output in "out/../a.tif", "out/link/a.tif", "in/store/a.tif":
        assert service.submit("scene.tif", "boxcar", output=str(folder / output)).status_code == 403
    allowed, other = servers
    allowed.redirects["/bounce"] = f"{other.url}/landed"
    for url, status in (
        (f"{other.url}/a", 403),
        (f"{allowed.url}@{other.url.removeprefix('http://')}/a", 422),
        (f"{allowed.url}/bounce", 200),
    ):
        body = {"inputs": {"scene": "scene.tif"}, "subscriber": {"successUri": url}}
        response = service.http.post("/processes/boxcar/execution", json=body)
        assert response.status_code == status
    log = response.json()["scene"]["href"].partition("/files/")[0] + "/log"
    assert wait_for(lambda: "did not take the call" in service.http.get(log).text)
    assert other.asked == []


def test_the_limits_on_bodies_uploads_scenes_and_costs(service, folder):
    assert service.submit("scene.tif", filler="x" * 70_000).status_code == 413
    assert service.http.put("/uploads/big.tif", content=(bytes(1 << 19) for _ in range(3))).status_code == 413
    assert not list(folder.glob("in/store/uploads/*/*/big.tif*"))
    assert service.submit("large.tif", "boxcar").status_code == 413
    assert "CPU seconds" in service.submit("scene.tif", "ppb", looks=1, iterations=25, search=41).json()["detail"]


def test_no_secret_is_stored_or_logged(service, folder, servers):
    service.results("scene.tif", "boxcar")
    refused = service.submit(f"http://user:{TOKENS['bob']}@{servers[0].url.removeprefix('http://')}/in/scene.tif")
    written = (
        refused.content
        + service.log.read_bytes()
        + b"".join(path.read_bytes() for path in folder.glob("in/store/**/*.json"))
    )
    assert not [secret for secret in (*TOKENS.values(), S3_KEYS["AWS_SECRET_ACCESS_KEY"]) if secret.encode() in written]


def test_no_way_out_through_a_product_or_an_archive(service, folder, servers):
    inside, private, pixels = folder / "in", folder / "private.tif", np.ones((9, 9), np.uint16)

    def edited(index, old, new):
        index.write_text(index.read_text().replace(old, new))
        return index

    def zipped(name, source, relative=0):
        (inside / name).mkdir()
        vrt(inside / name / "a.vrt", source, relative)
        return products.packed(inside / name, "zip")

    (linked := products.landsat(inside / "LINK", {"B4": pixels}).with_name("LINK_B4.TIF")).unlink()
    linked.symlink_to(private)
    (item := products.stac_item(inside / "away", {"red": pixels}, home=servers[1].url)).with_name("red 1.tif").unlink()
    (inside / "outside.zip").symlink_to(products.packed(products.safe(folder / "private", pixels), "zip"))
    ways = [
        edited(products.landsat(inside / "UP", {"B4": pixels}), "UP_B4.TIF", "../../private.tif"),
        edited(products.sentinel_1(inside / "B.SAFE", {"iw-grd-vv": pixels}), "./annotation/s1a", "../../s1a"),
        edited(products.stac_item(inside / "item", {"red": pixels}), "./red%201.tif", str(private)),
        linked.parent,
        item,
        inside / "outside.zip",
        inside / "outside.zip/private/manifest.safe",
        zipped("absolute", private),
        zipped("relative", f"../../../../..{private}", 1),
    ]
    assert {str(way): 403 for way in ways} == {str(way): service.submit(way, "boxcar").status_code for way in ways}
    assert servers[1].asked == []


def test_a_signed_link_under_a_root_works_and_is_never_shown(service, folder, servers):
    url, secret = servers[0].url, "X-Amz-Signature=very-secret"
    scene = service.results(f"{url}/in/scene.tif?{secret}", "boxcar")["scene"]["href"]
    job = scene.partition("/files/")[0]
    shown = [
        service.http.get(each)
        for each in (job, f"{job}/log", "/jobs", scene, f"{scene}.report.json", f"{scene}.stac.json")
    ]
    shown += [service.submit(f"{url}/{name}?{secret}") for name in ("private.tif", "in/absent.tif")]
    assert [answer.status_code for answer in shown] == [200] * 6 + [403, 422]
    assert not [text for text in (service.log.read_bytes(), *(answer.content for answer in shown)) if b"secret" in text]
    assert f"/in/scene.tif?{secret}" in servers[0].asked
