"""Writes to S3 that conflict, are large, are slow or fail."""

import time
from collections import Counter

import pytest

from stillscene.workers.errors import StorageError
from stillscene.workers.storage import aws, multipart, retries
from tests.support.proxy import error
from tests.support.storage import first


def test_a_conflict_is_not_taken_for_an_existing_file(proxy, s3):
    proxy.intercept = first(2, "record", error(409, "ConditionalRequestConflict"), "PUT")
    (s3 / "record").create(b"1")
    with pytest.raises(FileExistsError):
        (s3 / "record").create(b"2")
    assert (s3 / "record").read() == b"1"


def test_parts_grow_with_the_file(proxy, s3):
    assert multipart.part_size(total := 400 << 30) * 10_000 >= total
    (s3 / "large").write_pieces([bytes(1 << 20)] * 25, 100 << 30)
    assert (s3 / "large").size() == 25 << 20
    assert max(asked.size for asked in proxy.asked) == multipart.part_size(100 << 30)


def test_a_slow_upload_goes_through(proxy, s3, monkeypatch):
    monkeypatch.setattr(retries, "LIMITS", retries.LIMITS._replace(stall_seconds=1))
    proxy.intercept = lambda asked: time.sleep(2 * (asked.size > 1 << 20))
    (s3 / "small").write(bytes(2 << 20))
    (s3 / "large").write_pieces([bytes(9 << 20)], 9 << 20)
    assert Counter(asked.size for asked in proxy.asked if asked.size >= 1 << 20) == {2 << 20: 1, 8 << 20: 1, 1 << 20: 1}


def test_an_upload_that_fails_is_aborted(proxy, s3):
    proxy.intercept = first(99, "partNumber=2", error(500, "InternalError"))
    with pytest.raises(StorageError):
        (s3 / "large").write_pieces([bytes(20 << 20)], 20 << 20)
    assert not aws.client("scenes").list_multipart_uploads(Bucket="scenes", Prefix=s3.name).get("Uploads")
    assert not (s3 / "large").exists()
