"""Sentinel-1 products whose annotation says whether the thermal noise was subtracted."""

import numpy as np
import pytest

from stillscene.filters.speckle import estimates
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support import products
from tests.support.runs import run
from tests.support.scenes import read_tiff, speckled

SHAPE = 100, 150
GAIN, NOISE = products.gain(SHAPE), products.noise_power(SHAPE)
MEASURED = speckled(0.02 * GAIN**2 + NOISE, 4.4)
WHOLE, SUBTRACTED = (np.sqrt(np.maximum(power, 0)).round().astype("u2") for power in (MEASURED, MEASURED - NOISE))
SUBTRACTED[40:50, 60:70] = 0
KUAN = {"filter": "kuan", "parameters": {"looks": 4.4}}


def grd(folder, counts, stated):
    product = products.sentinel_1(folder / f"{stated}.SAFE", {"iw-grd-vh": counts, "iw-grd-vv": counts}).parent
    flag = products.xml("processingInformation", thermalNoiseCorrectionPerformed=stated)
    for file in product.glob("annotation/*.xml"):
        file.write_text(file.read_text().replace("</imageAnnotation>", f"{flag}</imageAnnotation>"))
    return product


def plan_of(product, **options):
    return make_plan(Request(scene=str(product), **KUAN | options))


@pytest.mark.slow
@pytest.mark.parametrize("calibrate", [None, "sigma0"])
def test_the_result_is_that_of_subtracting_after_filtering(client, tmp_path, calibrate):
    options = KUAN | {"calibrate": calibrate, "dtype": "float32", "window": "10,5,130,90"}
    whole, subtracted = grd(tmp_path, np.where(SUBTRACTED, WHOLE, 0), "false"), grd(tmp_path, SUBTRACTED, "true")
    expected = read_tiff(run(client, whole, tmp_path / "a.tif", subtract_noise=True, **options))
    result = read_tiff(run(client, subtracted, tmp_path / "b.tif", **options))
    np.testing.assert_array_equal(np.nan_to_num(result[0]) == 0, SUBTRACTED[5:95, 10:140] == 0)
    assert abs(result[result > 0] / expected[result > 0] - 1).mean() < 0.004
    twice = read_tiff(run(client, subtracted, tmp_path / "c.tif", subtract_noise=True, chunk=64, **options))
    np.testing.assert_array_equal(np.nan_to_num(twice), np.nan_to_num(result))


def test_the_type_is_kept_a_copy_is_exact_and_the_map_shows_the_table(client, tmp_path):
    product = grd(tmp_path, SUBTRACTED, "true")
    copied, filtered = read_tiff(run(client, product, tmp_path / "a.tif", meaning="VH=copy", noise_map=True, **KUAN))
    assert filtered.dtype == np.uint16
    np.testing.assert_array_equal(copied, SUBTRACTED)
    assert np.mean((filtered / GAIN)[filtered > 0] ** 2) == pytest.approx(0.02, rel=0.02)
    _, floor = read_tiff(tmp_path / "a.tif.noise.tif")
    np.testing.assert_allclose(floor[:6, :9], NOISE[8::16, 8::16], 1e-5)


@pytest.mark.parametrize("options", [{"filter": "boxcar", "parameters": {}}, {"parameters": {"floor": 900}}])
def test_the_table_is_left_alone_without_speckle_or_with_a_given_floor(tmp_path, options):
    plan = plan_of(grd(tmp_path, SUBTRACTED, "true"), subtract_noise=True, **options)
    np.testing.assert_array_equal(np.nan_to_num(next(plan.scene.read([plan.scene.box]))[0]), SUBTRACTED)
    assert [each.subtracts_noise for each in plan.conversions] == [False, False]


def test_calm_water_at_the_edge_is_no_border_strip(tmp_path):
    counts = SUBTRACTED.copy()
    counts[:, :5], counts[:, 5:30] = 0, 3
    plan = plan_of(grd(tmp_path, counts, "true"))
    assert np.isfinite(next(plan.scene.read([plan.scene.box]))[:, :, 5:30]).all()


@pytest.mark.parametrize(("stated", "is_estimated"), [("false", False), ("true", False), ("", True)])
def test_a_floor_is_estimated_only_if_the_product_does_not_say(tmp_path, monkeypatch, stated, is_estimated):
    known, estimate = [], estimates.scene_speckle
    monkeypatch.setattr(estimates, "scene_speckle", lambda *given: known.append(given[2]) or estimate(*given))
    plan_of(grd(tmp_path, WHOLE, stated), parameters={})
    assert set(known) == {None if is_estimated else 0}
