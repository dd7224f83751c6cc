"""Which files and folders under a prefix count as scenes."""

from stillscene.workers.opening.listing import scenes_under
from stillscene.workers.storage.location import Location


def test_a_products_own_images_are_no_scenes(tmp_path):
    scenes = "A.SAFE", "b.zarr", "c.zip", "l/L8_MTL.txt", "l/z.tif", "s.dim"
    inside = "A.SAFE/manifest.safe", "A.SAFE/measurement/vv.tiff", "b.zarr/.zgroup", "b.zarr/x/.zarray", "l/L8_B2.TIF"
    for name in *inside, *scenes[2:], "s.data/vv.hdr", ".old.partial/a.tif", "._c.zip", "notes.txt":
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text("a")
    assert sorted(each.local_path for each in scenes_under(Location(str(tmp_path)))) == [
        tmp_path / name for name in scenes
    ]
