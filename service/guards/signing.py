"""Signatures on result links and on callbacks, from one key that all replicas find in the store."""

import hmac
import json
import math
import secrets
import time
from base64 import b64encode
from contextlib import suppress
from datetime import UTC, datetime
from typing import NamedTuple

from stillscene.service.refusals import RefusalError
from stillscene.service.settings import Settings

_KEY_KEPT = 60  # seconds until the key is read again, so that deleting it from the store revokes it


class Grant(NamedTuple):
    """The token in a signed link, and when it expires."""

    token: str
    expires: datetime


class Signer:
    """The maker and checker of signatures. Its key is created in the store on first use."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._file = settings, settings.store / "secrets/signing.json"
        self._key, self._read_at = b"", -math.inf

    def prepare(self) -> None:
        """Create the key at start-up, so that a store that fills up later can still sign links."""
        if not self._settings.is_open:
            self._digest("")

    def grant(self, job_id: str, seconds: float | None = None) -> Grant | None:
        """Return a grant to download a job's results for ``seconds``, or None if the service has no tokens."""
        if self._settings.is_open:
            return None
        expires = math.ceil(time.time() + min(seconds or math.inf, 3600 * self._settings.link_hours))
        return Grant(self._token(job_id, str(expires)), datetime.fromtimestamp(expires, UTC))

    def check(self, token: str, job_id: str) -> None:
        """Refuse with 403 unless ``token`` was granted for this job and has not expired."""
        expires = token.partition("-")[0]
        if self._settings.is_open or not hmac.compare_digest(token.encode(), self._token(job_id, expires).encode()):
            raise RefusalError(403, "the link's signature is wrong: copy the whole link from the job's results")
        if int(expires) < time.time():
            raise RefusalError(403, "the link has expired: ask for the job's results again")

    def callback_secret(self, owner: str) -> str:
        """Return the secret with which an owner checks the signatures of their callbacks."""
        return "whsec_" + b64encode(self._digest(f"callbacks/{owner}")).decode()

    def callback_headers(self, owner: str, event_id: str, body: bytes) -> dict[str, str]:
        """Return the headers that sign a callback, as Standard Webhooks specifies. Many libraries check them."""
        moment = str(int(time.time()))
        digest = hmac.digest(self._digest(f"callbacks/{owner}"), f"{event_id}.{moment}.".encode() + body, "sha256")
        return {
            "Webhook-Id": event_id,
            "Webhook-Timestamp": moment,
            "Webhook-Signature": f"v1,{b64encode(digest).decode()}",
        }

    def _token(self, job_id: str, expires: str) -> str:
        return f"{expires}-{self._digest(f'links/{job_id}/{expires}').hex()[:40]}"

    def _digest(self, text: str) -> bytes:
        """Return the HMAC of a text under the store's key, creating that key if there is none."""
        if time.monotonic() - self._read_at > _KEY_KEPT:
            if not self._file.size():
                with suppress(FileExistsError):
                    self._file.create(json.dumps({"format_version": 2, "key": secrets.token_hex(32)}).encode())
                if self._file.local_path:
                    with suppress(OSError):
                        self._file.local_path.chmod(0o640)
            self._key, self._read_at = bytes.fromhex(json.loads(self._file.read())["key"]), time.monotonic()
        return hmac.digest(self._key, text.encode(), "sha256")
