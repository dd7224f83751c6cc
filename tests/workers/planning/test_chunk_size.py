"""The size of a plan's chunks follows the cluster's cores and memory."""

import pytest

from stillscene import InputError
from stillscene.workers.cluster.capacity import Capacity
from stillscene.workers.planning.planner import make_plan
from stillscene.workers.request import Request
from tests.support.scenes import noisy_scene, write_tiff


def test_the_chunk_follows_cores_and_memory(tmp_path):
    (tmp_path / "a.vrt").write_text('<VRTDataset rasterXSize="9000" rasterYSize="9000"><VRTRasterBand/></VRTDataset>')

    def chunk(capacity, **options):
        return make_plan(Request(scene=str(tmp_path / "a.vrt"), parameters={"sigma": 1}, **options), capacity).chunk

    assert chunk(Capacity(1)) == 2048
    assert chunk(Capacity(64)) < 2048
    assert chunk(Capacity(1, 450 << 20)) < 2048
    with pytest.raises(InputError, match=r"MiB a core, and the workers have 1024: use a smaller chunk"):
        chunk(Capacity(1, 1 << 30), chunk=8192)


@pytest.mark.slow
def test_one_of_many_scenes_is_not_cut_up_for_cores_that_the_others_fill(tmp_path):
    request = Request(
        scene=str(write_tiff(tmp_path / "a.tif", noisy_scene(1024, 1024))), parameters={"sigma": 60}, filter="nl-bayes"
    )
    alone, among_many = (make_plan(request, Capacity(8).shared(scenes)).chunks for scenes in (1, 100))
    assert len(alone) > len(among_many) == 1
