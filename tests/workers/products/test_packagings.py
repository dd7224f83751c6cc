"""Each product is read from its index, folder or archive, wherever that is stored."""

from contextlib import nullcontext

import numpy as np
import pytest

from stillscene import denoise
from tests.support import products
from tests.support.runs import run
from tests.support.sample_products import PRODUCTS, build, plan_of, stored
from tests.support.scenes import read_tiff
from tests.support.web import web_server

ON_S3 = [pytest.param(form, marks=pytest.mark.processes) for form in ("s3 folder", "s3 zip")]


@pytest.mark.slow
@pytest.mark.parametrize("form", ["index", "folder", "zip", "tar", "tar.gz", "web index", "web tar", *ON_S3])
@pytest.mark.parametrize("name", PRODUCTS)
def test_each_product_in_each_form(tmp_path, request, name, form):
    place, _, kind = form.rpartition(" ")
    index, folder = build(name, tmp_path), tmp_path / "PRODUCT"
    path = {"index": index, "folder": folder}.get(kind) or products.packed(folder, kind)
    with web_server(tmp_path) if place == "web" else nullcontext() as web:
        root = request.getfixturevalue("s3") if place == "s3" else web.url if place else tmp_path
        if place == "s3":
            products.copy_to(root, tmp_path)
        plan, (*_, images, names, meanings) = plan_of(f"{root}/{path.relative_to(tmp_path)}"), PRODUCTS[name]
        np.testing.assert_array_equal(stored(plan), images)
    assert [band.name for band in plan.result.bands] == names
    assert [" ".join(filter(None, [each.quantity, each.polarisation])) for each in plan.meanings] == meanings


@pytest.mark.slow
@pytest.mark.parametrize("name", PRODUCTS)
def test_workers_read_each_product_from_its_zip(client, tmp_path, name):
    build(name, tmp_path)
    result = run(
        client,
        products.packed(tmp_path / "PRODUCT", "zip"),
        tmp_path / "out.tif",
        filter="boxcar",
        dtype="float32",
        chunk=64,
    )
    images, found = PRODUCTS[name][2], read_tiff(result)
    np.testing.assert_allclose(found[:2], [denoise(image, "boxcar") for image in images[:2]], 1e-6)
    np.testing.assert_array_equal(found[2:], np.reshape(images[2:], found[2:].shape))
