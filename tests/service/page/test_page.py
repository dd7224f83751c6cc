"""The web page, in Chromium."""

import io

import numpy as np
import pytest
import xarray as xr
from PIL import Image
from playwright.sync_api import expect

from tests.support.browser import chromium, press, visit
from tests.support.processes import wait_for
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.services import ListeningService

MARKUP = "<img src=x onerror=alert(1)>.tif"
SCENE = "fields &amp; woods.tif"
MENTIONS = "give `scene.band_axis`, `scene.meaning=4=flags`, `process=lee` or `dtype`, run `<b>dask</b>`, or a ` alone"
AS_SHOWN = "give Band axis, Meaning = 4=flags, Filter = lee or Dtype, run <b>dask</b>, or a ` alone"
TOKEN = "a-secret-for-the-page"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("page")
    (folder / "in").mkdir()
    write_tiff(folder / "in" / SCENE, noisy_scene(600, 1100))
    return folder


def serving(folder, scheduler, store, *options):
    return ListeningService(
        folder, "--store", folder / store, "--input-root", folder / "in", "--scheduler", scheduler, *options
    )


@pytest.fixture(scope="module")
def service(folder, scheduler):
    with serving(folder, scheduler, "store") as service:
        yield service


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


def picture(page):
    page.evaluate("new Promise(requestAnimationFrame)")
    expect(page.locator(".viewer canvas")).to_have_attribute("aria-busy", "false")
    return np.asarray(Image.open(io.BytesIO(page.locator(".viewer canvas").screenshot())).convert("L"), float)


def roughness(pixels):
    return np.median(abs(np.diff(pixels)))


def test_from_the_form_to_the_download_and_back(browser, service, folder):
    with visit(browser, service, refusals=[422]) as page:
        expect(page.locator("#filter")).to_have_value("auto")
        expect(page.get_by_role("link", name="Dask dashboard", include_hidden=True)).to_have_count(1)
        page.get_by_label("Scene", exact=True).fill(SCENE)
        page.locator("#filter").select_option("boxcar")
        page.get_by_text("Input and output options").click()
        page.get_by_label("Chunk", exact=True).fill("many")
        press(page, "Estimate")
        expect(page.locator("#submit .problem")).to_contain_text("chunk")
        page.get_by_label("Chunk", exact=True).fill("256")
        press(page, "Estimate")
        expect(page.locator("#estimate")).to_contain_text("15 of side 256")
        press(page, "Denoise")
        expect(page.locator("#job .badge")).to_have_text("successful")
        expect(page.locator("#job h2")).to_have_text(SCENE)
        expect(page.locator("#jobs strong").first).to_have_text(SCENE)
        expect(page.locator(".report")).to_contain_text("boxcar on 1100 × 600")
        expect(page.locator(".log")).to_contain_text("accepted")

        start = picture(page)
        assert roughness(start[:, :300]) > 2 * roughness(start[:, -300:])
        page.locator(".viewer canvas").press("ArrowLeft")
        np.testing.assert_array_equal(picture(page)[60:160, 100:300], start[60:160, 20:220])
        page.locator(".viewer canvas").press("+")
        expect(page.locator(".zoom")).to_have_text("200%")
        page.locator(".viewer canvas").hover(position={"x": 99, "y": 99})
        page.mouse.wheel(0, 300)
        expect(page.locator(".zoom")).to_have_text("100%")
        page.get_by_label("Swipe").hover()
        page.mouse.down()
        page.mouse.move(0, 300)
        page.mouse.up()
        assert roughness(picture(page)[:, :300]) < roughness(start[:, :300]) / 2

        with page.expect_download() as download:
            page.get_by_role("link", name="Download result").click()
        assert download.value.path().read_bytes()[:2] == b"II"
        press(page, "Dismiss")
        expect(page.locator("#job .badge")).to_have_text("dismissed")
        press(page, "Retry")
        expect(page.locator("#jobs .badge")).to_have_text(["successful", "dismissed"])


def test_signing_in_uploading_and_pinching_on_a_phone(browser, folder, scheduler):
    phone = {"viewport": {"width": 360, "height": 740}, "has_touch": True}
    with (
        serving(folder, scheduler, "guarded", "--token", f"ada={TOKEN}") as service,
        visit(browser, service, refusals=[401], **phone) as page,
    ):
        page.get_by_label("Token").fill("wrong")
        press(page, "Sign in")
        expect(page.locator("#sign-in .problem")).to_contain_text("does not know")
        page.get_by_label("Token").fill(TOKEN)
        press(page, "Sign in")
        page.locator("[name=scene-file]").set_input_files(folder / "in" / SCENE)
        page.locator("#filter").select_option("boxcar")
        press(page, "Denoise")
        assert picture(page).std() > 10
        assert page.evaluate("document.documentElement.scrollWidth") == 360

        touch, y = page.context.new_cdp_session(page), page.locator(".viewer").bounding_box()["y"] + 80
        for kind, xs in ("touchStart", (140, 220)), ("touchMove", (100, 260)), ("touchEnd", ()):
            touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y} for x in xs]})
        expect(page.locator(".zoom")).to_have_text("200%")
        press(page, "Sign out ada")
        expect(page.get_by_label("Token")).to_be_visible()
        assert page.context.cookies() == []


def test_markup_stays_text(browser, service):
    """The service refuses such a name, so the job that bears it is made up."""
    job = {"jobID": "0", "created": "2026-01-31T12:00:00Z", "status": "failed", "progress": 0}
    job |= dict.fromkeys(["scene", "processID", "message"], MARKUP) | {"chunks": {"rows": 1, "columns": 1, "done": "0"}}
    with visit(browser, service, refusals=[403]) as page:
        page.get_by_label("Scene", exact=True).fill(MARKUP)
        press(page, "Denoise")
        expect(page.locator("#submit .problem")).to_contain_text(MARKUP)
        page.route("**/jobs?*", lambda route: route.fulfill(json={"jobs": [job], "links": []}))
        page.route("**/jobs/0", lambda route: route.fulfill(json=job))
        log = [{"time": job["created"], "message": MARKUP}]
        page.route("**/jobs/0/log", lambda route: route.fulfill(json={"log": log}))
        page.evaluate("location.hash = '0'")
        for place in "#jobs ul", "#job h2", "#job [role=status]", ".log":
            expect(page.locator(place)).to_contain_text(MARKUP)
        assert page.locator("main img").count() == 0


def test_the_map_shows_the_chunks_that_are_done(browser, service):
    draw = """async () => {
        const canvas = document.body.appendChild(document.createElement("canvas"));
        (await import("./chunks.js")).drawChunks(canvas, {rows: 2, columns: 3, done: "22"});
        const red = (k) => canvas.getContext("2d").getImageData(k % 3 * 400 + 200, k < 3 ? 200 : 600, 1, 1).data[0];
        return [0, 1, 2, 3, 4, 5].filter((k) => red(k) < 128);
    }"""
    with visit(browser, service) as page:
        assert page.evaluate(draw) == [1, 5]


def test_a_result_outlives_its_input(browser, service, folder):
    scene = write_tiff(folder / "in/gone.tif", noisy_scene())
    job = service.results(scene, "boxcar")["scene"]["href"].partition("/files/")[0]
    scene.unlink()
    assert service.http.get(f"{job}/tiles/before/0/0/0.png").status_code == 410
    with visit(browser, service) as page:
        assert picture(page).std() > 10
        expect(page.locator("#job")).to_contain_text("only the result is shown")


def test_what_was_removed_a_band_and_the_contrast(browser, service, folder):
    ramp = np.linspace(0, 3000, 900) + np.random.default_rng(0).normal(0, 4, (600, 900))
    service.results(write_tiff(folder / "in/faint.tif", np.float32([ramp, 2 * ramp[:, ::-1]])), "boxcar")
    with visit(browser, service) as page:

        def after(change):
            scale = page.get_by_role("group", name="Display").locator(".hint")
            old = scale.text_content()
            change()
            expect(scale).not_to_have_text(old)
            return picture(page)[100:300, 100:-100]

        assert roughness(picture(page)) < 2
        assert roughness(after(lambda: page.get_by_label("Show", exact=True).select_option("What was removed"))) > 20
        after(lambda: page.get_by_label("Show", exact=True).select_option("Before and after"))
        second = after(lambda: page.get_by_label("Band", exact=True).select_option("Band 2"))
        assert second[:, :50].mean() > second[:, -50:].mean() + 100
        assert after(lambda: page.get_by_label("Contrast").fill("3")).std() > 1.5 * second.std()


def test_a_date_is_chosen(browser, service, folder):
    ramp = np.tile(np.linspace(100, 3000, 900, dtype=np.float32), (600, 1))
    dates = np.array(["2026-01-01", "2026-01-13"], "datetime64[ns]")
    xr.DataArray([ramp, ramp[:, ::-1]], {"time": dates}, ("time", "y", "x"), "red").to_netcdf(folder / "in/dates.nc")
    service.results(folder / "in/dates.nc", "boxcar")
    with visit(browser, service) as page:

        def rise():
            row = picture(page)[200, 100:-100]
            return row[-50:].mean() - row[:50].mean()

        assert rise() > 100
        page.get_by_label("Date", exact=True).select_option(index=2)
        assert wait_for(lambda: rise() < -100, 15)


def test_a_batch_from_the_form(browser, service):
    with visit(browser, service) as page:
        page.locator("#filter").select_option("boxcar")
        page.get_by_text("A batch of many scenes").click()
        page.get_by_label("Paths").fill(f"{SCENE}\nabsent.tif")
        press(page, "Denoise")
        expect(page.get_by_text("1 successful, 1 failed")).to_be_visible()
        page.get_by_label("Find by name").fill("absent")
        expect(page.locator("#jobs li .badge")).to_have_text(["failed"])


def test_a_refusal_names_an_option_as_its_field_does(browser, service):
    with visit(browser, service, refusals=[422]) as page:
        page.get_by_label("Scene", exact=True).fill(SCENE)
        page.route("**/plan", lambda route: route.fulfill(status=422, json={"detail": MENTIONS}))
        press(page, "Estimate")
        expect(page.locator("#submit .problem")).to_have_text(AS_SHOWN)
        expect(page.locator("#submit .problem .option")).to_have_text(["Band axis", "Meaning", "Filter", "Dtype"])


def test_so_do_a_jobs_message_its_log_and_its_report(browser, service):
    job = service.results(SCENE, "boxcar")["scene"]["href"].partition("/files/")[0]

    def answering(**changes):
        return lambda route: route.fulfill(json=route.fetch().json() | changes)

    with visit(browser, service) as page:
        log = [{"time": "2026-01-31T12:00:00Z", "message": MENTIONS}]
        page.route(f"{job}/log", answering(log=log))
        page.route(f"{job}/files/*.report.json", answering(notes=[MENTIONS], warnings=["set `bands`"]))
        page.reload()
        expect(page.locator(".log li span")).to_have_text(AS_SHOWN)
        expect(page.locator(".report .notes").last).to_have_text(AS_SHOWN)
        expect(page.locator(".report .warnings")).to_have_text("set Bands")  # a stored report has the bare name
        page.route(job, answering(status="failed", message=MENTIONS))
        page.reload()
        expect(page.locator("#job [role=status]")).to_have_text(AS_SHOWN)
        page.unroute_all(behavior="wait")
