"""Authentication by token, and protection against cross-site requests."""

from typing import Annotated, NamedTuple

from fastapi import Depends, Request
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from stillscene.service.guards.oidc import Issuer
from stillscene.service.guards.tokens import StaticTokens
from stillscene.service.refusals import RefusalError, unauthorised
from stillscene.service.settings import ADMIN, Settings, is_private_channel

COOKIE = "stillscene"
_Bearer = Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]


class Caller(NamedTuple):
    """The sender of a request. Their ``name`` is the owner of the jobs that they start."""

    name: str
    is_admin: bool
    token: str = ""

    def sees(self, owner: str) -> bool:
        """Tell whether this caller may see the jobs of ``owner``."""
        return self.is_admin or self.name == owner


class Gate:
    """The check of a request's token, against the static tokens and then the OpenID Connect issuer."""

    def __init__(self, settings: Settings) -> None:
        self._is_open, self._tokens = settings.is_open, StaticTokens(settings)
        self._issuer = Issuer(settings) if settings.oidc_issuer else None

    async def caller(self, token: str) -> Caller:
        """Return whom a token belongs to, or refuse with 401. Without tokens, every caller is the administrator."""
        if self._is_open:  # such a service listens only on loopback
            return Caller(ADMIN, is_admin=True)
        if name := self._tokens.name_of(token):
            return Caller(name, name == ADMIN, token)
        if self._issuer and token.count(".") == 2:  # the form of a JWT
            return Caller(*await run_in_threadpool(self._issuer.identify, token), token)
        raise unauthorised("the token is missing or unknown: send Authorization: Bearer TOKEN")


async def identify(request: Request, bearer: _Bearer) -> Caller:
    """Authenticate by bearer token or, for GET and HEAD only, by the page's cookie."""
    cookie = request.cookies.get(COOKIE, "") if request.method in ("GET", "HEAD") else ""
    return await request.app.state.service.gate.caller(bearer.credentials if bearer else cookie)


CurrentCaller = Annotated[Caller, Depends(identify)]


async def refuse_foreign_pages(request: Request) -> None:
    """Refuse what another site makes a browser send to a service without tokens, directly or by DNS rebinding."""
    settings: Settings = request.app.state.service.settings
    host, origin = request.headers.get("host", ""), request.headers.get("origin")
    if not settings.is_open:  # a browser adds no bearer token by itself, and the cookie is strictly same-site
        return
    is_local = is_private_channel(f"http://{host}")  # plain HTTP is private only on loopback
    is_from_another_site = request.headers.get("sec-fetch-site") in ("cross-site", "same-site")
    is_embedded = is_from_another_site and request.headers.get("sec-fetch-dest") != "document"
    if not is_local or is_embedded or origin not in (None, f"{request.url.scheme}://{host}"):
        cause = "without tokens, the service answers only its own page and programs on this machine"
        raise RefusalError(403, f"{cause}: use its loopback address")
