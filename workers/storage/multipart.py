"""Uploading a large file to S3 in parts. An upload that fails is aborted, since its parts would be billed for good."""

from collections import deque
from collections.abc import Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import Any

_SMALLEST_PART, _MOST_PARTS = 8 << 20, 10_000
_IN_FLIGHT = 64 << 20  # bytes


def part_size(total: int) -> int:
    """Return the size in bytes of the parts for a file of at most ``total`` bytes."""
    return max(_SMALLEST_PART, -(-total // _MOST_PARTS))


def in_parts(pieces: Iterable[bytes], size: int) -> Iterator[bytes]:
    """Yield a stream again in parts of one size, as some servers demand. The last may be shorter."""
    held = bytearray()
    for piece in pieces:
        held += piece
        while len(held) >= size:
            yield bytes(memoryview(held)[:size])
            del held[:size]
    if held:
        yield bytes(held)


def upload(client: Any, bucket: str, key: str, parts: Iterator[bytes], size: int) -> None:
    """Upload ``parts`` of ``size`` bytes as one object with a botocore client, whose errors pass through."""
    from botocore.exceptions import BotoCoreError, ClientError

    place = {"Bucket": bucket, "Key": key}
    with suppress(BotoCoreError, ClientError):  # a process that was killed could not abort its own
        for stale in client.list_multipart_uploads(Bucket=bucket, Prefix=key).get("Uploads", ()):
            if stale["Key"] == key:
                client.abort_multipart_upload(**place, UploadId=stale["UploadId"])
    place["UploadId"] = client.create_multipart_upload(**place)["UploadId"]
    try:
        client.complete_multipart_upload(**place, MultipartUpload={"Parts": _send_parts(client, place, parts, size)})
    except BaseException:
        with suppress(BotoCoreError, ClientError):
            client.abort_multipart_upload(**place)
        raise


def _send_parts(client: Any, place: dict[str, str], parts: Iterator[bytes], size: int) -> list[dict[str, Any]]:
    """Send a few parts at a time, and return their numbers and ETags in order."""

    def send(number: int, part: bytes) -> dict[str, Any]:
        return {"PartNumber": number, "ETag": client.upload_part(**place, PartNumber=number, Body=part)["ETag"]}

    at_once = min(max(_IN_FLIGHT // size, 1), 4)
    pool = ThreadPoolExecutor(at_once)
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
