"""The convolution kernel, and the networks that run on it, against SciPy in float64."""

import numpy as np
import pytest
from scipy.signal import correlate

from stillscene.filters.learned.convolution import Planes, convolved
from stillscene.filters.learned.layers import fitted
from stillscene.filters.sar_bayes import refining
from stillscene.filters.sar_bayes.schemes import SCHEMES
from stillscene.filters.speckle import cell_model

RANDOM = np.random.default_rng(0)


def literal(planes, weights, bias, dilation=1, rectify=True, added=None):
    side = (weights.shape[-1] - 1) * dilation + 1
    spread = np.zeros((*weights.shape[:2], side, side))
    spread[..., ::dilation, ::dilation] = weights
    padded = np.pad(planes.astype(float), [(0, 0), *[(side // 2, side // 2)] * 2])
    result = np.concatenate([correlate(padded, each, "valid") for each in spread]) + bias[:, None, None]
    result += 0 if added is None else added
    return result.clip(0) if rectify else result


class LiteralLayers:
    def __init__(self, file):
        self.weights = np.load(file)

    def convolve(self, name, planes, width, side, **how):
        weights = self.weights[f"{name}.weight"]
        assert weights.shape == (width, len(planes), side, side)
        return literal(planes, weights, self.weights[f"{name}.bias"], **how)

    def fold(self, planes):
        return np.array([plane[down::2, across::2] for plane in planes for down in (0, 1) for across in (0, 1)])

    def unfold(self, planes):
        corners = planes.reshape(-1, 2, 2, *planes.shape[1:])
        return corners.transpose(0, 3, 1, 4, 2).reshape(len(corners), 2 * planes.shape[1], -1)


def normal(*shape):
    return RANDOM.standard_normal(shape, np.float32)


@pytest.mark.parametrize("shape", [(1, 1), (5, 131), (37, 3)])
@pytest.mark.parametrize(
    ("side", "dilation", "rectify", "adds"), [(1, 1, False, True), (3, 1, True, True), (3, 2, True, False)]
)
def test_a_layer_matches_the_formula(shape, side, dilation, rectify, adds):
    planes, weights, bias, added = normal(5, *shape), normal(8, 5, side, side), normal(8), normal(8, *shape)
    how = {"dilation": dilation, "rectify": rectify}
    result = convolved(Planes.of(planes), weights, bias, added=Planes.of(added) if adds else None, **how)
    expected = literal(planes, weights, bias, added=added if adds else None, **how)
    np.testing.assert_allclose(result.pixels, expected, atol=2e-5)


NETWORKS = {
    **{
        name: (each.network.outputs, each.network.weights, 4 * refining.FINE + refining.COARSE)
        for name, each in SCHEMES.items()
    },
    "map": (cell_model.network, cell_model.WEIGHTS, 28),
}


@pytest.mark.parametrize("name", NETWORKS)
def test_a_whole_network_matches_its_literal_twin(name):
    network, file, channels = NETWORKS[name]
    inputs = normal(channels, 12, 20)
    expected = network(LiteralLayers(file), inputs)
    np.testing.assert_allclose(
        network(fitted(file), Planes.of(inputs)).pixels, expected, atol=1e-5 * abs(expected).max()
    )


@pytest.mark.parametrize("name", SCHEMES)
def test_no_pixel_beyond_a_networks_sight_changes_a_bit(name):
    network, file, channels = NETWORKS[name]
    margin, inputs = SCHEMES[name].network.sight // 2, normal(channels, 72, 84)
    whole = network(fitted(file), Planes.of(inputs)).pixels[:, 32:36, 40:44]
    near = inputs[:, 32 - margin : 36 + margin, 40 - margin : 44 + margin]
    np.testing.assert_array_equal(
        network(fitted(file), Planes.of(near)).pixels[:, margin:-margin, margin:-margin], whole
    )


@pytest.mark.parametrize("name", NETWORKS)
def test_the_weights_name_their_command_and_saw_no_scene_that_is_set_aside(name):
    from benchmarks.split import is_set_aside

    stored = np.load(NETWORKS[name][1])
    assert str(stored["command"]).startswith("python -m benchmarks.fitting.")
    assert len(stored["seen"]) > 10
    assert [scene for scene in stored["seen"] if is_set_aside(str(scene))] == []
