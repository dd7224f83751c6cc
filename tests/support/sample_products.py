"""One small product of each kind, with the images that it holds, and ways to read it back."""

import numpy as np

from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support import products
from tests.support.cases import QA, backscatter, reflectance, slc

COUNTS = [(1000 * backscatter(seed) ** 0.5).round().astype("u2") for seed in (1, 2)]
POWERS = [backscatter(seed).astype("f4") for seed in (1, 2)]
LIGHT = [np.round(8000 + reflectance(seed)).astype("u2") for seed in (1, 2)]
WAVES = [np.round(100 * slc(seed)).astype("c8") for seed in (1, 2)]
FLAGS = QA.astype("u2")
RADAR, OPTICAL = ["amplitude VH", "amplitude VV"], ["optical", "optical", "flags"]
# The builder, its images, and the names and meanings that they should come to have.
PRODUCTS = {
    "grd": (products.sentinel_1, ["iw-grd-vh", "iw-grd-vv"], COUNTS, ["VH", "VV"], RADAR),
    "slc": (products.sentinel_1, ["iw1-slc-vh", "iw1-slc-vv"], WAVES, ["VH", "VV"], ["complex VH", "complex VV"]),
    "sentinel-2": (
        products.sentinel_2,
        ["B04_20m", "B8A_20m", "SCL_20m"],
        [*LIGHT, FLAGS],
        ["B04", "B8A", "SCL"],
        OPTICAL,
    ),
    "landsat": (products.landsat, ["B4", "B5", "QA_PIXEL"], [*LIGHT, FLAGS], ["B4", "B5", "QA_PIXEL"], OPTICAL),
    "beam-dimap": (
        products.beam_dimap,
        ["Sigma0_VH", "Sigma0_VV"],
        POWERS,
        ["Sigma0_VH", "Sigma0_VV"],
        ["intensity VH", "intensity VV"],
    ),
    "polsarpro": (products.polsarpro, ["s11", "s12"], WAVES, ["HH", "HV"], ["complex HH", "complex HV"]),
    "stac": (products.stac_item, ["red", "nir", "scl"], [*LIGHT, FLAGS], ["red", "nir", "scl"], OPTICAL),
    "nisar": (products.nisar, ["A/HH", "A/HV"], WAVES, ["HH", "HV"], ["complex HH", "complex HV"]),
    "eopf": (products.eopf, ["VH", "VV"], COUNTS, ["VH", "VV"], RADAR),
}


def build(name, folder):
    builder, keys, images, *_ = PRODUCTS[name]
    return builder(folder / "PRODUCT", dict(zip(keys, images, strict=True)))


def plan_of(scene, **options):
    return make_plan(Request(scene=str(scene), **options))


def stored(plan):
    return np.stack(next(plan.scene.stored([plan.scene.box])))
