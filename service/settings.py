"""How a service is set up."""

import ipaddress
import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from urllib.parse import urlsplit

from stillscene.filters.core.errors import InputError
from stillscene.workers.storage.location import Location

LARGEST_BODY, LARGEST_BATCH_BODY = 64 << 10, 64 << 20
ADMIN = "admin"


@dataclass(frozen=True)
class Settings:
    store: Location
    input_roots: tuple[Location, ...] = ()
    output_roots: tuple[Location, ...] = ()
    callback_hosts: tuple[str, ...] = ()
    tokens: dict[str, str] = field(default_factory=dict, repr=False)  # the secret of each user name
    token_files: tuple[str, ...] = ()
    oidc_issuer: str | None = None
    oidc_audience: str | None = None
    oidc_name_claim: str = "sub"
    oidc_admin_role: str | None = None
    link_hours: float = 24
    public_url: str | None = None
    host: str = "127.0.0.1"
    port: int = 0
    dashboard_url: str | None = None
    keep_days: float = 30
    lease_seconds: float = 12
    max_upload_mib: int = 20_480
    max_megapixels: float = 20_000
    max_cost: float = 30
    max_queue: int = 1000
    max_owner_queue: int | None = None
    max_owner_scenes: int = 20_000

    @property
    def is_open(self) -> bool:
        """Nobody signs in, and every caller is the admin."""
        return not (self.tokens or self.token_files or self.oidc_issuer)

    @property
    def has_several_owners(self) -> bool:
        return bool(len(self.tokens) > 1 or self.token_files or self.oidc_issuer)

    def __post_init__(self) -> None:
        if self.is_open and not is_loopback(self.host):
            raise InputError(
                f"anyone could use a service on {self.host}: give --token NAME=SECRET, or listen on 127.0.0.1"
            )
        check_tokens(list(self.tokens.items()))
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise InputError("--oidc-issuer and --oidc-audience go together: give both")
        if self.oidc_issuer and not is_private_channel(self.oidc_issuer):
            raise InputError("the issuer's keys could be forged on their way: give --oidc-issuer as an https:// URL")
        if self.public_url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w.~/-]*)?", self.public_url):
            raise InputError("write --public-url as https://HOST or https://HOST/PATH")
        if any(location.is_web for location in (self.store, *self.output_roots)):
            raise InputError(
                "a web address cannot be written to: give the store and output roots as paths or s3:// URLs"
            )


def check_tokens(pairs: Sequence[tuple[str, str]]) -> None:
    for name, secret in pairs:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", name) or not re.fullmatch(r"[!-~]{12,}", secret):
            raise InputError(
                "write a token as NAME=SECRET, with a name of letters and digits and a secret of 12 characters or more"
            )
    if len({secret for _, secret in pairs}) < len({*pairs}):
        raise InputError("two tokens have the same secret: give each its own")


def is_private_channel(url: str) -> bool:
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname or ""))


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
