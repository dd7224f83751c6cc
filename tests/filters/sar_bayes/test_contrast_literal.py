"""The contrast correction's kernel against its formula, in float64."""

import numpy as np

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.sar_bayes import contrast, contrast_features, contrast_weights
from tests.support.scenes import clean_scene, speckled


def test_the_network():
    looks, correlation, truth, box = 2, (0.2, 0.4), clean_scene()[:23, :37] ** 2, Box(0, 0, 23, 37)
    intensity = Block(speckled(truth, looks)[None], box, box)
    logs = intensity.with_pixels(np.log([speckled(truth, each, seed=each) for each in (20, 40, 80, 160)]))
    planes = contrast_features.features(intensity, logs, looks, box).astype(float)
    hidden, gains = np.array(contrast_weights.HIDDEN) / 1000, np.array(contrast_weights.GAINS) / 1000
    expected = np.empty(box.shape)
    for y, x in np.ndindex(box.shape):
        inputs = planes[:, y, x] / (abs(planes[:, y, x]) + contrast_features.half_saturations(looks))
        units = np.maximum(hidden @ [*inputs, *contrast_features.noise_terms(looks, correlation)], 0)
        change = gains @ [*units, 1] @ [*inputs[: contrast_features.SIGNED], 1]
        expected[y, x] = np.exp(logs.pixels[-1, y, x] + np.clip(change, -1.5, 1.5) / looks**0.5)
    np.testing.assert_allclose(contrast.corrected(intensity, logs, looks, correlation, box)[0], expected, rtol=2e-5)
