"""S3 settings from the usual AWS variables and profiles, for obstore, botocore and GDAL alike.

Each process reads its own environment, so no secret travels in a plan or a task.
"""

import os
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from functools import cache, partial
from pathlib import Path
from threading import Lock
from typing import Any
from urllib.parse import urlsplit

from stillscene.workers.errors import AccessError
from stillscene.workers.storage import retries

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
    """Return the variables that sessions, stores and clients depend on, as a key for their caches."""
    return tuple((name, os.environ[name]) for name in os.environ if name.startswith("AWS_") or name == "HOME")


def _wants_machine_role() -> bool:
    """Tell whether the user asked for an instance role. Where there is none, asking for it hangs for minutes."""
    return os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "false"


@cache
def _session(_key: object) -> Any:
    """Return a botocore session with its credentials loaded. Raise ``AccessError`` if the profile is unusable."""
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
    """Return botocore's session if the variables hold no credentials but a profile may, and otherwise None."""
    files = (Path(os.environ.get(name, usual)).expanduser() for name, usual in _PROFILE_FILES.items())
    may_have_profile = os.environ.get("AWS_PROFILE") or any(map(Path.is_file, files))
    return _session(_environment()) if may_have_profile and not _first_set(*_CREDENTIAL_SOURCES) else None


def _first_set(*variables: str) -> str | None:
    """Return the value of the first of these environment variables that is not empty."""
    return next(filter(None, map(os.environ.get, variables)), None)


def _endpoint() -> str | None:
    stated = _first_set("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT")
    return stated or ((profile := _profile()) and profile.get_scoped_config().get("endpoint_url"))


def _region(bucket: str) -> str | None:
    stated = _regions.get((_endpoint(), bucket)) or _first_set("AWS_REGION", "AWS_DEFAULT_REGION")
    return stated or ((profile := _profile()) and profile.get_config_variable("region"))


def _is_anonymous() -> bool:
    has_keys = _first_set(*_CREDENTIAL_SOURCES) or ((profile := _profile()) and profile.get_credentials())
    return not has_keys and not _wants_machine_role()


def store(bucket: str, prefix: str | None = None, writing: int | None = None) -> Any:
    """Return an obstore store for reading, or for ``writing`` up to so many bytes at once.

    A read may last as long as bytes keep coming. obstore cannot see a write's progress, so that gets time by its size.
    """
    stall = retries.LIMITS.stall_seconds
    seconds = None if writing is None else stall << (writing // (_SLOWEST_WRITE * stall)).bit_length()
    return _store(bucket, prefix, seconds, retries.LIMITS, _regions.get((_endpoint(), bucket)), _environment())


@cache
def _store(bucket: str, prefix: str | None, seconds: int | None, limits: retries.RequestLimits, *_key: object) -> Any:
    from obstore.store import S3Store

    http: Any = (
        {"timeout": f"{seconds}s"} if seconds else {"timeout": "1day", "read_timeout": f"{limits.stall_seconds}s"}
    )
    options: dict[str, Any] = {"skip_signature": _is_anonymous()}
    if endpoint := _endpoint():
        options["endpoint"] = endpoint
        http["allow_http"] = endpoint.startswith("http://")
    if region := _region(bucket):
        options["region"] = region
    if (profile := _profile()) and (credentials := profile.get_credentials()):
        options["credential_provider"] = partial(_current_keys, credentials)
    backoff = {"init_backoff": timedelta(seconds=limits.first_pause)}
    retry: Any = {
        "max_retries": limits.retries,
        "retry_timeout": timedelta(seconds=limits.retry_seconds),
        "backoff": backoff,
    }
    return S3Store(bucket, prefix=prefix, client_options=http, retry_config=retry, **options)


def _current_keys(credentials: Any) -> dict[str, Any]:
    """Return a profile's keys in obstore's form. botocore renews a role's keys well before they end."""
    keys = credentials.get_frozen_credentials()
    until = datetime.now(UTC) + timedelta(minutes=9)
    return {
        "access_key_id": keys.access_key,
        "secret_access_key": keys.secret_key,
        "token": keys.token,
        "expires_at": until,
    }


def client(bucket: str) -> Any:
    """Return a botocore client, for what obstore cannot do. It times out only when no byte moves."""
    return _client(_region(bucket), retries.LIMITS, _environment())


@cache
def _client(region: str | None, limits: retries.RequestLimits, _key: object) -> Any:
    from botocore import UNSIGNED
    from botocore.config import Config

    config = Config(
        connect_timeout=limits.stall_seconds,
        read_timeout=3 * limits.stall_seconds,
        retries={"mode": "standard", "max_attempts": limits.retries},
        request_checksum_calculation="when_required",  # many S3 servers refuse the newer checksums
        signature_version=UNSIGNED if _is_anonymous() else None,
        s3={"addressing_style": "path" if _endpoint() else "auto"},
    )
    with _making_client:
        return _session(_environment()).create_client("s3", region, endpoint_url=_endpoint(), config=config)


def learn_region(bucket: str) -> bool:
    """Ask a bucket for its region, remember it, and tell whether it differs from the one used so far."""
    from botocore.exceptions import BotoCoreError, ClientError

    before = _region(bucket)
    asking = _client.__wrapped__(before, retries.LIMITS, None)  # not the shared client, which must not get the listener

    def note(response_dict: Any = None, **_: Any) -> None:
        if region := response_dict and response_dict["headers"].get("x-amz-bucket-region"):
            _regions[_endpoint(), bucket] = region

    asking.meta.events.register("response-received", note)  # a refusal names the region too
    with suppress(BotoCoreError, ClientError):
        asking.head_bucket(Bucket=bucket)
    return _region(bucket) != before


def gdal_options() -> dict[str, str]:
    """Return GDAL's settings for a VRT that names ``/vsis3/`` paths, which GDAL requests by itself."""
    options = {
        "GDAL_HTTP_MAX_RETRY": str(retries.LIMITS.retries),
        "GDAL_HTTP_RETRY_DELAY": "0.2",
        "CPL_VSIL_CURL_NON_CACHED": "/vsis3/",
        "GDAL_HTTP_LOW_SPEED_TIME": str(retries.LIMITS.stall_seconds),
        "GDAL_HTTP_LOW_SPEED_LIMIT": "1",
    }
    if _is_anonymous():
        options["AWS_NO_SIGN_REQUEST"] = "YES"
    if endpoint := _endpoint():
        parts = urlsplit(endpoint)
        options |= {
            "AWS_S3_ENDPOINT": parts.netloc + parts.path.rstrip("/"),
            "AWS_HTTPS": "YES" if parts.scheme == "https" else "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
        }
    return options
