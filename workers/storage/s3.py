"""S3 settings from the usual AWS variables and profiles, for obstore, botocore and GDAL alike.

Each process reads its own environment, so no secret travels in a plan or a task.
"""

import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import urlsplit

from obstore.store import S3Store

from stillscene.workers.errors import AccessError, StorageError
from stillscene.workers.storage.faults import RETRIES, RETRY_SECONDS, STALL_SECONDS

_CREDENTIAL_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)
_PROFILE_FILES = {"AWS_SHARED_CREDENTIALS_FILE": "~/.aws/credentials", "AWS_CONFIG_FILE": "~/.aws/config"}
_SLOWEST_WRITE = 50_000  # bytes a second
_regions: dict[tuple[str | None, str], str] = {}  # by endpoint and bucket, where the configured region is wrong
_making_client = Lock()  # a botocore session is not safe for threads


def _environment() -> tuple[tuple[str, str], ...]:
    """What is cached below is keyed on this."""
    return tuple((name, os.environ[name]) for name in os.environ if name.startswith("AWS_") or name == "HOME")


def _wants_machine_role() -> bool:
    # Without an instance role, asking for its credentials hangs for minutes, so that is done only on request.
    return os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "false"


@cache
def _session(_key: object) -> Any:
    import botocore.session
    from botocore.exceptions import BotoCoreError

    session = botocore.session.get_session()
    try:
        if not _wants_machine_role():
            session.get_component("credential_provider").remove("iam-role")
        session.get_credentials()
    except BotoCoreError as error:
        raise AccessError(f"cannot use the AWS profile ({error}): check AWS_PROFILE and ~/.aws") from None
    return session


def _profile() -> Any:
    """Gives botocore's session if the variables hold no credentials, and a profile may."""
    files = (Path(os.environ.get(name, usual)).expanduser() for name, usual in _PROFILE_FILES.items())
    if any(map(os.environ.get, _CREDENTIAL_SOURCES)) or not (
        os.environ.get("AWS_PROFILE") or any(map(Path.is_file, files))
    ):
        return None
    return _session(_environment())


def _endpoint() -> str | None:
    stated = next(filter(None, map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"))), None)
    return stated or ((profile := _profile()) and profile.get_scoped_config().get("endpoint_url"))


def _region(bucket: str) -> str | None:
    stated = _regions.get((_endpoint(), bucket)) or os.environ.get("AWS_REGION") or os.environ.get("AWS_DEFAULT_REGION")
    return stated or ((profile := _profile()) and profile.get_config_variable("region"))


def _anonymous() -> bool:
    has_keys = any(map(os.environ.get, _CREDENTIAL_SOURCES)) or ((profile := _profile()) and profile.get_credentials())
    return not has_keys and not _wants_machine_role()


def store(bucket: str, prefix: str | None = None, writing: int | None = None) -> S3Store:
    """Gives a store for reading, or for ``writing`` up to so many bytes at once.

    A read may last as long as bytes keep coming. obstore cannot see a write's progress, so that gets time by its size.
    """
    seconds = None if writing is None else STALL_SECONDS << (writing // (_SLOWEST_WRITE * STALL_SECONDS)).bit_length()
    return _store(bucket, prefix, seconds, _regions.get((_endpoint(), bucket)), _environment())


@cache
def _store(bucket: str, prefix: str | None, seconds: int | None, *_key: object) -> S3Store:
    limits: Any = {"timeout": f"{seconds}s"} if seconds else {"timeout": "1day", "read_timeout": f"{STALL_SECONDS}s"}
    options: dict[str, Any] = {"skip_signature": _anonymous()}
    if endpoint := _endpoint():
        options["endpoint"], limits["allow_http"] = endpoint, endpoint.startswith("http://")
    if region := _region(bucket):
        options["region"] = region
    if (profile := _profile()) and (credentials := profile.get_credentials()):

        def current() -> dict[str, Any]:
            keys = credentials.get_frozen_credentials()  # botocore renews a role's keys well before they end
            until = datetime.now(UTC) + timedelta(minutes=9)
            return {
                "access_key_id": keys.access_key,
                "secret_access_key": keys.secret_key,
                "token": keys.token,
                "expires_at": until,
            }

        options["credential_provider"] = current
    retry: Any = {"max_retries": RETRIES, "retry_timeout": timedelta(seconds=RETRY_SECONDS)}
    return S3Store(bucket, prefix=prefix, client_options=limits, retry_config=retry, **options)


def client(bucket: str) -> Any:
    """Gives a botocore client, for what obstore cannot do. It times out only when no byte moves."""
    return _client(_region(bucket), _environment())


@cache
def _client(region: str | None, _key: object) -> Any:
    from botocore import UNSIGNED
    from botocore.config import Config

    config = Config(
        connect_timeout=STALL_SECONDS,
        read_timeout=3 * STALL_SECONDS,
        retries={"mode": "standard", "max_attempts": RETRIES},
        request_checksum_calculation="when_required",  # many S3 servers refuse the newer checksums
        signature_version=UNSIGNED if _anonymous() else None,
        s3={"addressing_style": "path" if _endpoint() else "auto"},
    )
    with _making_client:
        return _session(_environment()).create_client("s3", region, endpoint_url=_endpoint(), config=config)


def learn_region(bucket: str) -> bool:
    """Asks a bucket where it is, and says whether that is news."""
    from botocore.exceptions import BotoCoreError, ClientError

    before = _region(bucket)
    asking = _client.__wrapped__(before, None)  # one of its own, as it is listened to

    def note(response_dict: Any = None, **_: Any) -> None:
        if region := response_dict and response_dict["headers"].get("x-amz-bucket-region"):
            _regions[_endpoint(), bucket] = region

    asking.meta.events.register("response-received", note)  # a refusal names the region too
    with suppress(BotoCoreError, ClientError):
        asking.head_bucket(Bucket=bucket)
    return _region(bucket) != before


def unsized_range(bucket: str, key: str, start: int, end: int) -> bytes:
    """Reads from a server whose ranges do not state the file's size, which obstore refuses."""
    from botocore.exceptions import BotoCoreError, ClientError

    try:
        return client(bucket).get_object(Bucket=bucket, Key=key, Range=f"bytes={start}-{end - 1}")["Body"].read()
    except (BotoCoreError, ClientError) as error:
        raise StorageError(f"storage failed at s3://{bucket}/{key}: {error}") from None


def gdal_options() -> dict[str, str]:
    """For a VRT that names ``/vsis3/`` paths, which GDAL then asks for itself."""
    options = {
        "GDAL_HTTP_MAX_RETRY": str(RETRIES),
        "GDAL_HTTP_RETRY_DELAY": "0.2",
        "CPL_VSIL_CURL_NON_CACHED": "/vsis3/",
    }
    options |= {"GDAL_HTTP_LOW_SPEED_TIME": str(STALL_SECONDS), "GDAL_HTTP_LOW_SPEED_LIMIT": "1"}
    options |= {"AWS_NO_SIGN_REQUEST": "YES"} if _anonymous() else {}
    if endpoint := _endpoint():
        parts = urlsplit(endpoint)
        options |= {
            "AWS_S3_ENDPOINT": parts.netloc + parts.path.rstrip("/"),
            "AWS_HTTPS": "YES" if parts.scheme == "https" else "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
        }
    return options
