"""Small scenes in the layouts of real products, each with the result that is right for it."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import rasterio
import xarray as xr
from scipy.ndimage import gaussian_filter

from stillscene import denoise
from stillscene.filters.recipes.resolving import make_recipe
from stillscene.workers.arrays import labels
from stillscene.workers.arrays.stack import Stack
from tests.support.scenes import UTM, speckled, write_tiff

SIDE = 96
Y, X = np.mgrid[:SIDE, :SIDE]


def ground(seed, blur=3, shape=(SIDE, SIDE)):
    """Return a smooth random field with a deviation of 1."""
    smooth = gaussian_filter(np.random.default_rng(seed).standard_normal(shape), blur)
    return smooth / smooth.std()


def fields(mean=0.1):
    """Return the reflectivity of 4×4 flat fields, which spans 10 dB around ``mean``."""
    return mean * np.kron(10 ** np.random.default_rng(1).uniform(-0.5, 0.5, (4, 4)), np.ones((24, 24)))


def backscatter(seed, mean=0.1, looks=5):
    return speckled(fields(mean), looks, (0.3, 0.3), seed)


def db(intensity):
    return 10 * np.log10(intensity)


def slc(seed):
    noise = np.random.default_rng(seed).normal(0, 0.5**0.5, (SIDE, SIDE, 2)).view(complex)[..., 0]
    return (np.sqrt(fields()) * noise).astype(np.complex64)


def coherent(coherence, phase=0.0, seed=0):
    """Return two complex images with that coherence and phase difference."""
    first = slc(seed)
    return first, ((coherence * first + (1 - coherence**2) ** 0.5 * slc(seed + 50)) * np.exp(-1j * phase)).astype("c8")


def reflectance(seed):
    return 9000 + 900 * ground(seed) + np.random.default_rng(seed).normal(0, 60, (SIDE, SIDE))


def spectra(rows=48, columns=56, bands=24):
    """Return a (y, x, band) cube of three materials in changing shares."""
    materials = 0.3 + 0.1 * np.sin(np.linspace(0, 5, bands) * np.arange(1, 4)[:, None])
    shares = np.stack([1 + 0.2 * ground(seed, shape=(rows, columns)) for seed in range(3)], axis=-1)
    return (shares @ materials / 3 + np.random.default_rng(0).normal(0, 0.005, (rows, columns, bands))).astype("f4")


QA = np.array([21824, 21952, 22280, 23888])[np.digitize(ground(9, 0.8), [-0.5, 0.3, 1])]
HEIGHT = 400 + 50 * ground(7, 6)
ANGLE = 38 + X * 6e-4
MASK = 1.0 * (ground(8) > 1) + 2.0 * (ground(8) < -1.5)


@dataclass
class Case:
    """A scene and the ``quantities`` of its bands. ``bands`` maps each name, or a number for none, to its pixels."""

    bands: dict
    dtype: str
    quantities: str
    attrs: dict = field(default_factory=dict)

    @property
    def pixels(self):
        pixels = np.array(list(self.bands.values()))
        return (pixels.round() if np.dtype(self.dtype).kind in "iu" else pixels).astype(self.dtype)

    @property
    def names(self):
        return [name for name in self.bands if isinstance(name, str)]

    def write(self, path):
        write_tiff(path, self.pixels)
        with rasterio.open(path, "r+") as raster:
            raster.descriptions = self.names or raster.descriptions
            raster.scales = [self.attrs.get("scale_factor", 1)] * raster.count
        return path

    @property
    def array(self):
        if not self.names and not self.attrs:
            return self.pixels
        return xr.DataArray(
            self.pixels, {"band": self.names} if self.names else {}, ("band", "y", "x"), attrs=self.attrs
        )


_OPTICAL = {f"SR_B{band}": reflectance(band) for band in (2, 3, 4)}
_EXTRAS = {"elevation": HEIGHT, "localIncidenceAngle": 38 + 3 * ground(5, 4), "layoverShadowMask": MASK}
_HUNDREDTHS = {"VV": 100 * db(backscatter(0)), "VH": 100 * db(backscatter(1, 0.02))}
_HH, _VV = coherent(0.7)


def nameless(bands):
    return dict(enumerate(bands.values()))


CASES = {
    "flags": Case(_OPTICAL | {"QA_PIXEL": QA}, "uint16", "optical optical optical flags"),
    "flags first": Case({"scl": QA % 11} | _OPTICAL, "int16", "flags optical optical optical"),
    "flags with no name": Case(nameless(_OPTICAL | {"": QA}), "uint16", "optical optical optical flags"),
    "flags beyond float32": Case({"red": reflectance(1), "l2_flags": QA * 90_001 + X % 2}, "uint32", "optical flags"),
    "dB and angle": Case(
        {"VV": db(backscatter(0)), "VH": db(backscatter(1, 0.02)), "angle": ANGLE}, "float64", "db db angle"
    ),
    "angle and linear": Case({"inc_angle": ANGLE, "vv": backscatter(0)}, "float32", "angle intensity"),
    "extra bands": Case({"Sigma0_VV_dB": db(backscatter(0))} | _EXTRAS, "float32", "db elevation angle flags"),
    "extra bands with no name": Case(nameless(_EXTRAS | {"": db(backscatter(0))}), "float32", "other other flags db"),
    "mixed scales": Case({"Sigma0_VV": backscatter(0), "Sigma0_VV_db": db(backscatter(0))}, "float32", "intensity db"),
    "radar and optical": Case({"B4 red": reflectance(1), "VV": backscatter(0)}, "float32", "optical intensity"),
    "hundredths of dB": Case(_HUNDREDTHS, "int16", "db db"),
    "hundredths with no name": Case(nameless(_HUNDREDTHS), "int16", "db db"),
    "hundredths with a scale": Case(_HUNDREDTHS, "int16", "db db", {"scale_factor": 0.01}),
    "tenths of dB": Case({"HH": 10 * db(backscatter(0))}, "int32", "db"),
    "amplitude": Case({"Amplitude_VV": np.sqrt(backscatter(0))}, "float32", "amplitude"),
    "amplitude with no name": Case({0: np.sqrt(backscatter(0))}, "float32", "amplitude"),
    "one look of amplitude": Case({"VV": np.sqrt(backscatter(0, 1e4, 1))}, "float64", "amplitude"),
    "intensity in integers": Case({"VV": backscatter(0, 3000, 1)}, "uint32", "intensity"),
    "positive dB": Case({"Intensity_VV_db": db(backscatter(0, 2e4))}, "float32", "db"),
    "positive dB with no name": Case({0: db(backscatter(0, 2e4))}, "float32", "db"),
    "I and Q": Case({"i_VV": 300 * slc(0).real, "q_VV": 300 * slc(0).imag}, "int16", "real imaginary"),
    "Q and I": Case({"HH (imag)": slc(0).imag, "HH (real)": slc(0).real}, "float32", "imaginary real"),
    "I and Q with no name": Case({0: 300 * slc(0).real, 1: 300 * slc(0).imag}, "int16", "real imaginary"),
    "co-polarised": Case({"HH": _HH, "VV": _VV}, "complex64", "complex complex"),
    "cross-polarised": Case({"vh": 0.4 * slc(1), "vv": slc(2)}, "complex64", "complex complex"),
}


@cache
def denoised(name):
    """Return what ``auto`` makes of a case, as a read-only (band, y, x) array that the tests share."""
    result = np.array(denoise(CASES[name].array))
    result.flags.writeable = False
    return result


def recipe_of(image, name="auto", meaning=None, **parameters):
    stack = Stack.of_array(image, None)[0] if isinstance(image, np.ndarray) else labels.stack_of(image, None)
    return make_recipe(stack.sample(), name, parameters, meaning, [])


def quantities(image, *rest, **more):
    """Return what the bands are taken for, joined by spaces."""
    return " ".join(meaning.quantity for meaning in recipe_of(image, *rest, **more).meanings)


def covariance():
    looks = [coherent(0.5, 2.5, seed) for seed in range(4)]
    c11, c22, c12 = np.mean([(a * a.conj(), b * b.conj(), a * b.conj()) for a, b in looks], axis=0)
    return {"C11": c11.real, "C12_real": c12.real, "C12_imag": c12.imag, "C22": c22.real}


def interferogram():
    first, second = coherent(0.7, 12 * np.exp(-((X - 48) ** 2 + (Y - 48) ** 2) / 1500))
    return first * second.conj()


def radar_cube(dates=3):
    """Return a Dataset of two polarisations over time, and an elevation that has no time axis."""
    variables = {
        name: (("time", "y", "x"), np.array([backscatter(seed + date, mean) for date in range(dates)]))
        for name, seed, mean in (("vv", 0, 0.1), ("vh", 20, 0.02))
    }
    times = np.datetime64("2024-01-01", "ns") + np.arange(dates) * np.timedelta64(12, "D")
    left, top = UTM["transform"] * (0.5, 0.5)
    coords = {"time": times, "y": top - X[0] / 2, "x": left + X[0] / 2}
    return xr.Dataset(variables | {"dem": (("y", "x"), HEIGHT.astype("f4"))}, coords)
