"""An error says where storage failed and what it answered, also after its way back from a worker."""

import errno
import os

import pytest

from stillscene.workers.errors import AccessError, DiskFullError, StorageError
from stillscene.workers.execution.tasks import _plain_errors
from stillscene.workers.storage import retries
from stillscene.workers.storage.faults import storage_errors
from stillscene.workers.storage.location import Location
from tests.support.proxy import error, proxy_before


@_plain_errors
def read(file):
    return file.read()


@pytest.mark.parametrize(
    ("scheme", "status", "kind"),
    [
        ("s3", 503, StorageError),
        ("s3", 403, AccessError),
        ("s3", 507, DiskFullError),
        ("http", 503, StorageError),
        ("http", 403, AccessError),
    ],
)
def test_a_fault_keeps_its_fields_through_dask(client, monkeypatch, scheme, status, kind):
    monkeypatch.setattr(retries, "LIMITS", retries.RequestLimits(retries=0))
    with proxy_before(os.environ["AWS_ENDPOINT_URL"]) as server:
        server.intercept = lambda asked: error(status, "Fault")
        monkeypatch.setenv("AWS_ENDPOINT_URL", server.url)
        shown = "s3://scenes/a.tif" if scheme == "s3" else f"{server.url}/a.tif"
        with pytest.raises(kind) as raised:
            client.submit(read, Location(shown if scheme == "s3" else f"{shown}?signature=1"), pure=False).result()
    assert (raised.value.location, raised.value.status, raised.value.may_pass) == (shown, status, status != 507)


def test_a_read_only_disk_is_told_by_its_errno():
    with pytest.raises(StorageError) as raised, storage_errors("/store"):
        raise OSError("Unable to open file: Read-only file system (os error 30)")
    assert raised.value.errno == errno.EROFS
