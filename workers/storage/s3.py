"""The backend for S3 and the servers that speak its protocol. obstore makes most requests, and botocore the rest."""

import re
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import lru_cache
from itertools import chain, islice
from typing import Any

from stillscene.filters.core.errors import InputError
from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.storage import aws, multipart
from stillscene.workers.storage.faults import UnsizedRangeError, failure, refusal, storage_errors
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import Answer, request_tries
from stillscene.workers.storage.stores import StoreLocation


class S3Location(StoreLocation):
    """An address of the form ``s3://bucket/key``."""

    @property
    def bucket(self) -> str:
        return self.url.removeprefix("s3://").partition("/")[0]

    def normalised(self) -> Location:
        parts = self.url.removeprefix("s3://").rstrip("/").split("/")
        if not re.fullmatch(r"[\w.-]+", self.bucket) or {"", ".", ".."} & set(parts):
            raise InputError("an S3 URL has the form s3://bucket/key, with no credentials and no empty, . or .. part")
        return Location(self.url.rstrip("/"))

    def _ask(self, request: Callable[[Any], Answer], writing: int | None = None) -> Answer:
        def ask() -> Answer:
            with storage_errors(self):
                return request(aws.store(self.bucket, None, writing))

        used = aws.store(self.bucket)
        try:
            return _interruptibly(ask)
        except StorageError as error:
            # Any of these can mean the wrong region. S3 also answers 400 on a connection that was idle too long.
            if error.status not in (301, 307, 400):
                raise
            has_moved = aws.learn_region(self.bucket) or aws.store(self.bucket) is not used
            if not has_moved and error.status != 400:
                raise
            return _interruptibly(ask)

    def as_store(self, writing: int | None = None) -> Any:
        _find_region(self)
        return aws.store(self.bucket, self.key or None, writing)

    def read(self, start: int | None = None, end: int | None = None) -> bytes:
        try:
            return super().read(start, end)
        except UnsizedRangeError:
            if end is None:
                raise
            with self._botocore() as client:
                answer = client.get_object(Bucket=self.bucket, Key=self.key, Range=f"bytes={start}-{end - 1}")
                return answer["Body"].read()

    def create(self, content: bytes) -> None:
        for _ in request_tries():
            try:
                return super().create(content)
            except FileExistsError:  # S3's 409 says only that another write was under way, which may have failed too
                if self.size() is not None:
                    raise
        raise failure(self, "it keeps answering 409 Conflict", 409)

    def write_pieces(self, pieces: Iterable[bytes], most_bytes: int) -> None:
        size = multipart.part_size(most_bytes)
        parts = multipart.in_parts(pieces, size)
        first = list(islice(parts, 2))
        if len(first) < 2:
            self.write(b"".join(first))
            return
        released = (first.pop(0) for _ in range(2))  # so that they do not stay in memory once they are sent
        with self._botocore() as client:
            multipart.upload(client, self.bucket, self.key, chain(released, parts), size)

    @contextmanager
    def _botocore(self) -> Iterator[Any]:
        """Provide a botocore client for the bucket, and translate its errors."""
        from botocore.exceptions import BotoCoreError, ClientError

        try:
            yield aws.client(self.bucket)
        except ClientError as error:
            status = error.response["ResponseMetadata"].get("HTTPStatusCode")
            code = error.response.get("Error", {}).get("Code")
            raise (refusal(self, code, status) if status == 403 else failure(self, error, status)) from None
        except BotoCoreError as error:
            raise failure(self, error) from None


@lru_cache(maxsize=64)
def _find_region(folder: Location) -> None:
    """Make one request, which learns the bucket's region, before Zarr makes its own with the bare store."""
    with suppress(AccessError):
        folder.size()


def _interruptibly(request: Callable[[], Answer]) -> Answer:
    """Return the answer to a request without blocking the main thread, which handles signals only while in Python."""
    if threading.current_thread() is not threading.main_thread():
        return request()
    answer: Future[Answer] = Future()

    def ask() -> None:
        try:
            answer.set_result(request())
        except BaseException as error:
            answer.set_exception(error)

    threading.Thread(target=ask, daemon=True).start()
    return answer.result()
