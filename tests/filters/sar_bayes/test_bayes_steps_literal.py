"""The transforms around each step of SAR-Bayes against their formulas, in float64."""

import numpy as np
import pytest
from scipy.special import gamma

from stillscene.filters.core.geometry import Block, Box
from stillscene.filters.nl_bayes.workspace import Workspace
from stillscene.filters.sar_bayes.bayes_steps import log_estimate
from stillscene.filters.sar_bayes.schemes import SCHEMES
from stillscene.filters.speckle.map import Speckle, SpeckleMap
from tests.support.scenes import clean_scene, speckled

SCENE = Box(0, 0, 30, 45)


@pytest.mark.parametrize("looks", [1, 4.4])
@pytest.mark.parametrize("stages", [1, 2, 3])
def test_each_stage_transforms_and_straightens(monkeypatch, looks, stages):
    """Groups of patches would magnify any rounding, so each step here just moves halfway to its guide."""

    def run_step(workspace, *_):
        noisy, guide, _, noise, _ = workspace.planes
        noise[:] = (noisy - guide) / 2

    monkeypatch.setattr(Workspace, "run_mapped_step", run_step)
    pilot = np.float32(clean_scene()[None, :30, :45] ** 2)
    intensity, scheme = speckled(pilot[0], round(looks))[None], SCHEMES["balanced"]
    scheme = scheme._replace(stages=scheme.stages[:stages])
    intensity[0, 5, 5] *= 1000
    found = log_estimate(
        Block(intensity, SCENE, SCENE), pilot.copy(), scheme, SpeckleMap.uniform(Speckle(looks)), SCENE
    )

    expected = [centre := np.log(np.maximum(pilot, intensity / 15)[0].astype(float))]
    for index, (_, power, renewal, inversion) in enumerate(scheme.stages):
        centre = np.maximum(centre + renewal * (expected[-1] - centre), np.log(intensity[0] / 15))
        mean = gamma(looks + power) / gamma(looks) / looks**power
        z = centre + ((intensity[0] / np.exp(centre)) ** power / mean - 1) / power
        z, bend = (z + expected[-1]) / 2 if index else z, power * inversion
        expected.append(centre + np.log(np.maximum(1 + bend * (z - centre), 0.2)) / bend)
    np.testing.assert_allclose(found[0], expected[-1], atol=2e-3)
