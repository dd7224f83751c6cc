"""Authentication by token, and protection against cross-site requests."""

import hmac
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer

from stillscene.service.refusals import RefusalError
from stillscene.service.settings import ADMIN, Settings, is_loopback

COOKIE = "stillscene"
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


class Caller(NamedTuple):
    name: str
    token: str = ""

    def sees(self, owner: str) -> bool:
        """Tell whether this caller may see the jobs of ``owner``."""
        return self.name in (ADMIN, owner)


async def identify(request: Request, bearer: _Bearer) -> Caller:
    """Authenticate by bearer token or, for GET and HEAD only, by the page's cookie.

    A service without tokens listens only on loopback, and treats every caller as the admin.
    """
    tokens = request.app.state.service.settings.tokens
    if not tokens:
        return Caller(ADMIN)
    offered = (
        bearer.credentials if bearer else request.cookies.get(COOKIE, "") if request.method in ("GET", "HEAD") else ""
    )
    for name, secret in tokens.items():
        if hmac.compare_digest(offered.encode(), secret.encode()):
            return Caller(name, secret)
    raise RefusalError(
        401, "the token is missing or unknown: send Authorization: Bearer TOKEN", headers={"WWW-Authenticate": "Bearer"}
    )


CurrentCaller = Annotated[Caller, Depends(identify)]


async def refuse_foreign_pages(request: Request) -> None:
    """Refuse what another site makes a browser send to a service without tokens, directly or by DNS rebinding."""
    settings: Settings = request.app.state.service.settings
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if settings.tokens:  # a browser adds no bearer token by itself, and the cookie is strictly same-site
        return
    try:
        is_local = is_loopback(urlsplit(f"//{host}").hostname or "")
    except ValueError:
        is_local = False
    is_embedded = (
        request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
        and request.headers.get("sec-fetch-dest") != "document"
    )
    if not is_local or is_embedded or origin not in (None, f"http://{host}"):
        raise RefusalError(
            403,
            "without tokens, the service answers only its own page and programs on this machine: use its loopback "
            "address",
        )
