"""A large file to S3, in parts. An upload that fails is aborted, since its parts would be billed for good."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

from stillscene.workers.errors import StorageError
from stillscene.workers.storage import s3
from stillscene.workers.storage.faults import refusal

_SMALLEST_PART, _MOST_PARTS = 8 << 20, 10_000
_IN_FLIGHT = 64 << 20  # bytes


def part_size(total: int) -> int:
    return max(_SMALLEST_PART, -(-total // _MOST_PARTS))


def in_parts(pieces: Iterator[bytes], size: int) -> Iterator[bytes]:
    """Cuts a stream into parts of one size, as some servers demand. The last may be shorter."""
    held = bytearray()
    for piece in pieces:
        held += piece
        while len(held) >= size:
            yield bytes(memoryview(held)[:size])
            del held[:size]
    if held:
        yield bytes(held)


def upload(bucket: str, key: str, parts: Iterator[bytes], size: int) -> None:
    from botocore.exceptions import BotoCoreError, ClientError

    client, place, faults = s3.client(bucket), {"Bucket": bucket, "Key": key}, (BotoCoreError, ClientError)
    with suppress(*faults):  # a process that was killed could not abort its own
        for stale in client.list_multipart_uploads(Bucket=bucket, Prefix=key).get("Uploads", ()):
            if stale["Key"] == key:
                client.abort_multipart_upload(**place, UploadId=stale["UploadId"])
    try:
        place["UploadId"] = client.create_multipart_upload(**place)["UploadId"]
        client.complete_multipart_upload(**place, MultipartUpload={"Parts": _sent(client, place, parts, size)})
    except BaseException as error:
        if "UploadId" in place:
            with suppress(*faults):
                client.abort_multipart_upload(**place)
        if isinstance(error, ClientError) and error.response["ResponseMetadata"].get("HTTPStatusCode") == 403:
            raise refusal(f"s3://{bucket}/{key}", error) from None
        if isinstance(error, faults):
            raise StorageError(f"storage failed at s3://{bucket}/{key}: {error}") from None
        raise


def _sent(client: Any, place: dict[str, str], parts: Iterator[bytes], size: int) -> list[dict[str, Any]]:
    def send(number: int, part: bytes) -> dict[str, Any]:
        return {"PartNumber": number, "ETag": client.upload_part(**place, PartNumber=number, Body=part)["ETag"]}

    pool = ThreadPoolExecutor(at_once := min(max(_IN_FLIGHT // size, 1), 4))
    sending: deque[Future[dict[str, Any]]] = deque()
    sent = []
    try:
        for number, part in enumerate(parts, 1):
            if len(sending) == at_once:
                sent.append(sending.popleft().result())
            sending.append(pool.submit(send, number, part))
        return [*sent, *(each.result() for each in sending)]
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
