"""How a service is set up."""

import ipaddress
import re
from dataclasses import dataclass, field

from stillscene.filters.core.errors import InputError
from stillscene.workers.storage.location import Location

LARGEST_BODY = 64 << 10
ADMIN = "admin"


@dataclass(frozen=True)
class Settings:
    store: Location
    input_roots: tuple[Location, ...] = ()
    output_roots: tuple[Location, ...] = ()
    callback_hosts: tuple[str, ...] = ()
    tokens: dict[str, str] = field(default_factory=dict, repr=False)  # the secret of each user name
    host: str = "127.0.0.1"
    port: int = 0
    dashboard_url: str | None = None
    keep_days: float = 30
    lease_seconds: float = 12
    max_upload_mib: int = 20_480
    max_megapixels: float = 20_000
    max_cost: float = 30
    max_queue: int = 1000

    def __post_init__(self) -> None:
        if not self.tokens and not is_loopback(self.host):
            raise InputError(
                f"anyone could use a service on {self.host}: give --token NAME=SECRET, or listen on 127.0.0.1"
            )
        for name, secret in self.tokens.items():
            if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", name) or not re.fullmatch(r"[!-~]{12,}", secret):
                raise InputError(
                    "write a token as NAME=SECRET, with a name of letters and digits and a secret of 12 characters "
                    "or more"
                )
        if len(set(self.tokens.values())) < len(self.tokens):
            raise InputError("two tokens have the same secret: give each its own")
        if any(location.is_web for location in (self.store, *self.output_roots)):
            raise InputError(
                "a web address cannot be written to: give the store and output roots as paths or s3:// URLs"
            )


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
