"""What each release has promised, through the public surface alone. If these fail, users' work would break.

The files in released/ and plugins/, and the arrays in promised_pixels.npz, are never regenerated, only added to.
"""

from pathlib import Path

import pytest

from stillscene.filters import registry
from tests.promises.surface import write_scenes
from tests.support.services import Service

ENTRY_POINTS = """[stillscene.filters]
brighten = manual_example:Brighten
sampled = every_member:Sampled
whereabouts = every_member:Whereabouts
square = every_member:Square
additive-square = every_member:AdditiveSquare
declared = declared_members:Declared
declared-together = declared_members:Together
declared-bands = declared_members:NewBands
"""


@pytest.fixture(scope="package")
def folder(tmp_path_factory):
    return write_scenes(tmp_path_factory.mktemp("promises"))


@pytest.fixture(scope="package")
def plugin_path(tmp_path_factory):
    """The folders that install the plug-ins when they are on Python's path."""
    site = tmp_path_factory.mktemp("site")
    (info := site / "plugins-1.dist-info").mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: plugins\nVersion: 1\n")
    (info / "entry_points.txt").write_text(ENTRY_POINTS)
    return str(site), str(Path(__file__).with_name("plugins"))


@pytest.fixture(scope="module")
def plugins(plugin_path):
    """Install the plug-ins in this process."""
    with pytest.MonkeyPatch.context() as patch:
        for each in plugin_path:
            patch.syspath_prepend(each)
        _forget_entry_points()
        yield
    _forget_entry_points()


def _forget_entry_points():
    for member in vars(registry).values():
        if hasattr(member, "cache_clear"):
            member.cache_clear()


@pytest.fixture(scope="module")
def service(folder, plugins, scheduler, tmp_path_factory):
    own = tmp_path_factory.mktemp("service")
    with Service(own, "--store", own / "store", "--input-root", folder, "--scheduler", scheduler) as service:
        yield service
