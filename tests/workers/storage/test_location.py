"""What each backend makes of an address, and what it offers."""

import subprocess
import sys

import pytest

from stillscene.workers.storage.location import Location


@pytest.mark.parametrize(
    ("location", "root", "is_remote", "is_writable"),
    [
        (Location.parse("file:///data/a"), "/", False, True),
        (Location.parse("S3://bucket/a/"), "s3://bucket", True, True),
        (Location.parse("https://127.0.0.1/a/?signature=1"), "https://127.0.0.1", True, False),
        (Location("/data/a.zip").contents / "a", "/data/a.zip", False, False),
        (Location("s3://bucket/a.zip").contents / "a", "s3://bucket/a.zip", True, False),
    ],
    ids=str,
)
def test_each_backend_names_its_files_and_says_what_it_offers(location, root, is_remote, is_writable):
    child = location / "b.TIF"
    assert (child.parent, child.suffix, str(child.root)) == (location, ".tif", root)
    assert (child.is_remote, child.is_writable) == (is_remote, is_writable)
    assert child.is_under(child.outer.root)
    assert not location.outer.with_name(f"{location.outer.name}2").is_under(location.outer)


def test_a_folder_on_disk_has_one_holder_at_a_time(tmp_path):
    folder = Location(str(tmp_path / "work"))
    with folder.locked() as is_locked, pytest.raises(TimeoutError), folder.locked():
        pass
    assert is_locked


@pytest.mark.processes
def test_naming_a_location_loads_no_client_library():
    code = (
        "import sys; from stillscene.workers.storage.location import Location;"
        "[Location.parse(each).parent for each in ('a', 's3://b/a', 'http://127.0.0.1/a')];"
        "print(*{'obstore', 'httpx', 'botocore'} & set(sys.modules))"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "\n"
