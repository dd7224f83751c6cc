"""Restore the scheme, host and path prefix that a client used before a proxy or an ingress passed its request on."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from stillscene.service.settings import Settings


class AsForwarded:
    """Middleware that applies the public URL, or else the Forwarded and X-Forwarded headers. It also serves HEAD.

    Those headers only shape the links in the caller's own answer, so any peer may send them.
    """

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scheme, host, prefix = self._origin(Headers(scope=scope))
            scope = {**scope, "scheme": scheme or scope["scheme"]}
            if host and not self._settings.is_open:  # an open service needs the true Host to refuse other sites
                others = [(name, value) for name, value in scope["headers"] if name != b"host"]
                scope["headers"] = [*others, (b"host", host.encode())]
            if prefix := prefix.rstrip("/"):
                scope |= {"root_path": prefix, "path": prefix + scope["path"]}
            if scope["method"] == "HEAD" and "/files/" not in scope["path"]:  # the server leaves the body out
                scope["method"] = "GET"
        await self._app(scope, receive, send)

    def _origin(self, headers: Headers) -> tuple[str, str, str]:
        """Return the scheme, the host and the path prefix. Each is empty if it is absent or malformed."""
        if self._settings.public_url:
            return urlsplit(self._settings.public_url)[:3]
        standard = dict(re.findall(r'(\w+)="?([^;"]+)', headers.get("forwarded", "").partition(",")[0].lower()))

        def forwarded(name: str, pattern: str) -> str:
            value = headers.get(f"x-forwarded-{name}", "").partition(",")[0].strip() or standard.get(name, "")
            return value if re.fullmatch(pattern, value, re.ASCII) else ""

        host, port = forwarded("host", r"[\w.:\[\]-]+"), forwarded("port", r"\d+")
        if host and port not in ("", "80", "443") and not re.search(r":\d+$", host):
            host += f":{port}"
        return forwarded("proto", "(?i)https?").lower(), host, forwarded("prefix", r"(/[\w.~-]+)+/?")
