"""S3 settings from the usual AWS environment variables, for both obstore and GDAL.

Each process reads its own environment, so no secret travels in a plan or a task.
"""

import os
from typing import Any
from urllib.parse import urlsplit

_CREDENTIAL_SOURCES = (
    "AWS_ACCESS_KEY_ID",
    "AWS_WEB_IDENTITY_TOKEN_FILE",
    "AWS_CONTAINER_CREDENTIALS_RELATIVE_URI",
    "AWS_CONTAINER_CREDENTIALS_FULL_URI",
)


def _endpoint() -> str | None:
    return next(filter(None, map(os.environ.get, ("AWS_ENDPOINT_URL_S3", "AWS_ENDPOINT_URL", "AWS_ENDPOINT"))), None)


def _anonymous() -> bool:
    # Without an instance role, asking for its credentials hangs for minutes, so that is done only on request.
    machine_role = os.environ.get("AWS_EC2_METADATA_DISABLED", "").lower() == "false"
    return not machine_role and not any(map(os.environ.get, _CREDENTIAL_SOURCES))


def obstore_options() -> dict[str, Any]:
    options: dict[str, Any] = {"skip_signature": _anonymous()}
    if endpoint := _endpoint():
        options |= {"endpoint": endpoint, "client_options": {"allow_http": endpoint.startswith("http://")}}
    return options


def gdal_options() -> dict[str, str]:
    options = {"AWS_NO_SIGN_REQUEST": "YES"} if _anonymous() else {}
    if endpoint := _endpoint():
        parts = urlsplit(endpoint)
        options |= {
            "AWS_S3_ENDPOINT": parts.netloc + parts.path.rstrip("/"),
            "AWS_HTTPS": "YES" if parts.scheme == "https" else "NO",
            "AWS_VIRTUAL_HOSTING": "FALSE",
        }
    return options
