"""A request as its client made it, before an ingress passed it on."""

import re
from urllib.parse import urlsplit

from starlette.datastructures import Headers
from starlette.types import ASGIApp, Receive, Scope, Send

from stillscene.service.settings import Settings


class AsForwarded:
    """These headers only shape the links in the caller's own answer, so any peer may send them."""

    def __init__(self, app: ASGIApp, settings: Settings) -> None:
        self._app, self._settings = app, settings

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "http":
            scheme, host, prefix = self._origin(Headers(scope=scope))
            scope = {**scope, "scheme": scheme or scope["scheme"]}
            if host and not self._settings.is_open:  # an open service goes by its host to refuse other sites
                scope["headers"] = [
                    *(each for each in scope["headers"] if each[0] != b"host"),
                    (b"host", host.encode()),
                ]
            if prefix := prefix.rstrip("/"):
                scope |= {"root_path": prefix, "path": prefix + scope["path"]}
            if scope["method"] == "HEAD" and "/files/" not in scope["path"]:  # the server leaves the body out
                scope["method"] = "GET"
        await self._app(scope, receive, send)

    def _origin(self, headers: Headers) -> tuple[str, str, str]:
        if self._settings.public_url:
            return urlsplit(self._settings.public_url)[:3]
        standard = dict(re.findall(r'(\w+)="?([^;"]+)', headers.get("forwarded", "").partition(",")[0].lower()))

        def said(name: str, form: str) -> str:
            value = headers.get(f"x-forwarded-{name}", "").partition(",")[0].strip() or standard.get(name, "")
            return value if re.fullmatch(form, value, re.ASCII) else ""

        scheme, host, port = said("proto", "(?i)https?").lower(), said("host", r"[\w.:\[\]-]+"), said("port", r"\d+")
        if host and port not in ("", "80", "443") and not re.search(r":\d+$", host):
            host += f":{port}"
        return scheme, host, said("prefix", r"(/[\w.~-]+)+/?")
