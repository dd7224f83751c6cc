import json

import numpy as np
import pytest
from PIL import Image
from skimage.metrics import peak_signal_noise_ratio, structural_similarity

from stillscene.filters.core.errors import InputError
from stillscene.workers.reports import compare
from stillscene.workers.storage.location import Location
from tests.support.cases import ground
from tests.support.commands import command
from tests.support.runs import run
from tests.support.scenes import clean_scene, noisy_scene, read_tiff, speckled, with_noise, write_tiff


@pytest.mark.slow
@pytest.mark.parametrize("name", ["nl-bayes", "ppb"])
def test_the_report_agrees_with_the_pixels(client, tmp_path, name):
    noisy = noisy_scene(400, 520) if name == "nl-bayes" else speckled(clean_scene(400, 520) ** 2, 3)
    noisy[:50, :300] = np.nan
    result = read_tiff(
        run(client, write_tiff(tmp_path / "in.tif", noisy), tmp_path / "out.tif", filter=name, chunk=256)
    )
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    (band,) = report["bands"]
    removed = (noisy - result if name == "nl-bayes" else np.sqrt(noisy / result)).astype(float)
    assert band["method_noise"]["mean"] == pytest.approx(np.nanmean(removed), abs=1e-4)
    assert band["method_noise"]["deviation"] == pytest.approx(np.nanstd(removed), rel=1e-4)
    assert band["method_noise"]["lag_one_correlation"] == pytest.approx(
        np.corrcoef(removed[50:, 1:].ravel(), removed[50:, :-1].ravel())[0, 1], abs=0.01
    )
    assert band["radiometric_bias"]["relative"] == pytest.approx(
        np.nanmean(result, dtype=float) / np.nanmean(noisy, dtype=float) - 1, abs=1e-5
    )
    if name == "ppb":
        assert band["noise_after"]["looks"] > 50 > band["noise_before"]["looks"] == pytest.approx(3, rel=0.1)
        assert np.log(2) < report["convergence"] < 0.7
    else:
        assert band["noise_after"]["sigma"] < 12 < band["noise_before"]["sigma"] == pytest.approx(60, rel=0.05)
    assert (report["warnings"], report["timings"]["filter_seconds"] > 0) == ([], True)
    assert Image.open(tmp_path / "out.tif.quicklook.png").width > 3 * 384


def test_a_warning_when_detail_is_removed(client, tmp_path):
    run(client, write_tiff(tmp_path / "in.tif", noisy_scene(sigma=10)), tmp_path / "out.tif", {"window": 15}, "boxcar")
    assert "may hold detail" in (tmp_path / "out.tif.report.json").read_text()


def test_compare_in_tiles_equals_scikit_image(tmp_path, monkeypatch):
    monkeypatch.setattr(compare, "_TILE_SAMPLES", 5000)
    files = (
        Location(str(write_tiff(tmp_path / f"{index}.tif", image)))
        for index, image in enumerate((noisy_scene(), clean_scene()))
    )
    found, peak = compare.compare_scenes(*files), float(np.ptp(clean_scene()))
    assert found["psnr"] == pytest.approx(peak_signal_noise_ratio(clean_scene(), noisy_scene(), data_range=peak))
    assert found["ssim"] == pytest.approx(
        structural_similarity(clean_scene().astype(float), noisy_scene().astype(float), data_range=peak)
    )


def test_a_flat_reference_needs_a_peak(tmp_path):
    flat = write_tiff(tmp_path / "flat.tif", np.ones((9, 9), np.float32))
    with pytest.raises(InputError, match="give `peak`") as raised:
        compare.compare_scenes(Location(str(flat)), Location(str(flat)))
    assert raised.value.option == "peak"
    assert command("compare", flat, flat).stderr.endswith("give --peak\n")


def test_inspect_and_compare_print_their_findings(tmp_path):
    write_tiff(tmp_path / "a.tif", noisy_scene())
    write_tiff(tmp_path / "b.tif", clean_scene())
    said = command("inspect", "a.tif", cwd=tmp_path).stdout
    assert all(words in said for words in ("chose nl-bayes, as", "estimated sigma", "1 chunks", "MiB a core"))
    assert command("compare", "a.tif", "b.tif", "--peak", 6000, cwd=tmp_path).stdout.startswith("PSNR 39.98 dB")


@pytest.mark.parametrize(("sigma", "level", "warned"), [(400, "high", False), (0, "low", True)])
def test_the_report_says_how_sure_the_estimate_is(client, tmp_path, sigma, level, warned):
    texture = 40 * ground(1, 0.3, (200, 200)) * np.exp(0.6 * ground(2, 2, (200, 200)))
    scene = write_tiff(tmp_path / "in.tif", with_noise(3000 + texture, sigma))
    run(client, scene, tmp_path / "out.tif", filter="auto")
    report = json.loads((tmp_path / "out.tif.report.json").read_text())
    assert report["confidence"]["level"] == level
    assert any("next to no noise" in warning and "give sigma" in warning for warning in report["warnings"]) == warned


def test_the_bias_by_brightness_shows_what_a_kept_mean_hides(client, tmp_path):
    stripes = np.where(np.arange(240) // 6 % 2, 10.0, 1.0) * np.ones((200, 1))
    scene = write_tiff(tmp_path / "in.tif", speckled(stripes, 4))
    run(client, scene, tmp_path / "out.tif", {"window": 7, "domain": "intensity"}, "boxcar")
    bias = json.loads((tmp_path / "out.tif.report.json").read_text())["bands"][0]["radiometric_bias"]
    darkest, *_, brightest = (quartile["relative"] for quartile in bias["by_brightness"])
    assert abs(bias["relative"]) < 0.01
    assert (darkest, brightest) == pytest.approx((1.7, -0.17), rel=0.2)
