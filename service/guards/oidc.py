"""Bearer tokens of an OpenID Connect issuer. PyJWT checks them, against the keys that the issuer publishes."""

import re
import time
from hashlib import sha256
from threading import Lock
from typing import Any
from urllib.parse import urlsplit

import httpx
import jwt

from stillscene.service.refusals import unauthorised, unavailable
from stillscene.service.settings import Settings, is_loopback, is_private_channel
from stillscene.service.telemetry import log
from stillscene.workers.errors import one_line

# Only key pairs: with a symmetric algorithm, whoever knows the public key could sign.
_ALGORITHMS = [f"{family}{bits}" for family in ("RS", "PS", "ES") for bits in (256, 384, 512)] + ["EdDSA"]
_KEYS_KEPT = 600  # seconds until the keys are fetched again
_LEAST_PAUSE = 2  # the same, when a token names a key that is not among them
_LEEWAY = 30  # seconds by which clocks may differ


class Issuer:
    """The configured OpenID Connect issuer, with a cache of its public keys."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._url, self._lock = settings, (settings.oidc_issuer or "").rstrip("/"), Lock()
        self._keys: list[dict[str, Any]] = []
        self._fetched_at = -float(_KEYS_KEPT)

    def identify(self, token: str) -> tuple[str, bool]:
        """Return the owner that a token stands for and whether that is an administrator, or refuse with 401."""
        settings = self._settings
        try:
            claims = self._claims(token)
        except (jwt.PyJWTError, TypeError, ValueError) as error:
            raise unauthorised(f"the token is not accepted ({error}): sign in again") from None
        name = claims.get(settings.oidc_name_claim)
        if not isinstance(name, str) or not name:
            raise unauthorised(f"the token has no claim '{settings.oidc_name_claim}': ask the issuer for one that has")
        return _owner(name), settings.oidc_admin_role in _roles(claims)

    def _claims(self, token: str) -> dict[str, Any]:
        """Return a token's claims. Raise ``PyJWTError`` unless its signature, issuer, audience and expiry hold."""
        header = jwt.get_unverified_header(token)
        if (algorithm := header.get("alg")) not in _ALGORITHMS:
            raise jwt.InvalidAlgorithmError("it is not signed with a key pair")
        problem: jwt.PyJWTError = jwt.InvalidKeyError("the issuer has no such key")
        for key in self._keys_named(header.get("kid")):
            try:
                return jwt.decode(
                    token,
                    jwt.PyJWK(key, key.get("alg", algorithm)).key,
                    [key.get("alg", algorithm)],
                    audience=self._settings.oidc_audience,
                    issuer=[self._url, f"{self._url}/"],
                    leeway=_LEEWAY,
                    options={"require": ["exp", "iss", "aud"]},
                )
            except (jwt.InvalidSignatureError, jwt.InvalidAlgorithmError, jwt.InvalidKeyError) as error:
                problem = error
        raise problem

    def _keys_named(self, name: str | None) -> list[dict[str, Any]]:
        """Return the keys with this id, or all for None, fetching them again when that is due."""

        def found() -> list[dict[str, Any]]:
            return [key for key in self._keys if name in (None, key.get("kid"))]

        # While one request waits for the issuer, those that have their key go on.
        if self._lock.acquire(blocking=not found()):
            try:
                if time.monotonic() - self._fetched_at > (_KEYS_KEPT if found() else _LEAST_PAUSE):
                    self._fetch_keys()
            finally:
                self._lock.release()
        if not self._keys:
            raise unavailable("the issuer does not give its keys, so the token cannot be checked: try again")
        return found()

    def _fetch_keys(self) -> None:
        """Fetch the issuer's signing keys. If that fails, log why and keep the keys from before."""
        try:
            about = _document(f"{self._url}/.well-known/openid-configuration")
            if about["issuer"].rstrip("/") != self._url or not is_private_channel(about["jwks_uri"]):
                raise ValueError(f"it calls itself {about['issuer']}, with its keys at {about['jwks_uri']}")
            keys = _document(about["jwks_uri"])["keys"]
            self._keys = [key for key in keys if key.get("use", "sig") == "sig" and key.get("kty") != "oct"]
        except (httpx.HTTPError, ValueError, LookupError, TypeError, AttributeError) as error:
            log(f"cannot get the keys of {self._url}: {one_line(error)}", is_problem=True)
        self._fetched_at = time.monotonic()


def _document(url: str) -> Any:
    return httpx.get(url, timeout=5, trust_env=not is_loopback(urlsplit(url).hostname or "")).raise_for_status().json()


def _owner(name: str) -> str:
    """Return the owner's name for an issuer's user, in a form that is safe as the name of a folder.

    It has a dot, which no static token's name has, so the two kinds of user never share an owner.
    """
    if re.fullmatch(r"[a-z0-9][a-z0-9_.@-]{0,39}", name):
        return f"oidc.{name}"
    return f"oidc._{re.sub(r'[^A-Za-z0-9]+', '-', name)[:18]}-{sha256(name.encode()).hexdigest()[:20]}"


def _roles(claims: dict[str, Any]) -> list[Any]:
    """Return the roles and groups in a token's claims, including Keycloak's realm roles."""
    realm = claims.get("realm_access")
    listed = claims.get("roles"), claims.get("groups"), realm.get("roles") if isinstance(realm, dict) else None
    return [role for each in listed for role in (each if isinstance(each, list) else [each]) if role is not None]
