"""How a service is set up. The flags of ``stillscene serve`` are made from these fields."""

import ipaddress
import re
import time
from collections.abc import Callable, Sequence
from typing import Annotated, Any, NamedTuple, Self
from urllib.parse import urlsplit

from pydantic import Field, PlainValidator, model_validator

from stillscene.filters.core.errors import InputError
from stillscene.filters.core.messages import option
from stillscene.workers.options import Offered, OptionSet
from stillscene.workers.storage.location import Location
from stillscene.workers.storage.retries import RetryPolicy

LARGEST_BODY, LARGEST_BATCH_BODY = 64 << 10, 64 << 20
ADMIN = "admin"


def _writable(given: Any) -> Location:
    if not (location := _located(given)).is_writable:
        raise InputError("a web address cannot be written to: give the store and output roots as paths or s3:// URLs")
    return location


def _located(given: Any) -> Location:
    return given if isinstance(given, Location) else Location.parse(given)


_Readable = Annotated[Location, PlainValidator(_located)]
_Writable = Annotated[Location, PlainValidator(_writable)]


class Delays(NamedTuple):
    """The pace of a replica's background work, in seconds. Tests shorten these."""

    poll: float = 1  # between listings of the active jobs; the other frequent steps are multiples or fractions of it
    longest_poll: float = 300  # between listings of the finished jobs, and at most between looks at an active one
    cleanup: float = 15  # after an ending, for chunks in flight to land and for every replica to see it
    callback_pause: float = 1  # after a failed callback; it doubles with each failure in a row
    callback_patience: float = 86_400  # after an event, for which its callback is tried again


class Settings(OptionSet):
    """The places, the users and the limits of a service."""

    store: Annotated[_Writable, Offered("PATH_OR_URL")] = Field("stillscene-store", validate_default=True)
    """Where job records and results are kept."""
    input_roots: Annotated[tuple[_Readable, ...], Offered("PATH_OR_URL", "input_root", repeats=True)] = ()
    """Scenes must lie under one of these.  [default: the current folder, without tokens]"""
    output_roots: Annotated[tuple[_Writable, ...], Offered("PATH_OR_URL", "output_root", repeats=True)] = ()
    """A job may ask for its output under one of these."""
    callback_hosts: Annotated[tuple[str, ...], Offered("HOST[:PORT]", "callback_host", repeats=True)] = ()
    """A job's callbacks may go to these hosts only."""

    tokens: Annotated[tuple[str, ...], Field(repr=False), Offered("NAME=SECRET", "token", repeats=True)] = ()
    """A user, who sees only their own jobs. Prefer the variable, which `ps` does not show."""
    admin_token: Annotated[str | None, Field(repr=False), Offered("SECRET")] = None
    """The token of an administrator, who sees all jobs."""
    token_files: Annotated[tuple[str, ...], Offered("PATH", "token_file", repeats=True)] = ()
    """A file of NAME=SECRET lines, or a folder of such files. Changes count at once; `admin` is the administrator."""
    oidc_issuer: Annotated[str | None, Offered("URL")] = None
    """Accept the bearer tokens of this OpenID Connect issuer."""
    oidc_audience: Annotated[str | None, Offered("NAME")] = None
    """The audience that those tokens must have."""
    oidc_name_claim: Annotated[str, Offered("CLAIM")] = "sub"
    """The claim that names a job's owner."""
    oidc_admin_role: Annotated[str | None, Offered("ROLE")] = None
    """Whoever has this role or group is an administrator."""
    link_hours: Annotated[float, Field(gt=0)] = 24
    """The longest that a signed link to a result lasts."""

    public_url: Annotated[str | None, Offered("URL")] = None
    """Where users reach the service, if its proxy does not say."""
    host: str = "127.0.0.1"
    """The address to listen on. Any but loopback needs tokens."""
    port: Annotated[int, Field(ge=0, le=65535)] = 8000
    """The port to listen on. Zero picks a free one."""
    dashboard_url: Annotated[str | None, Offered("URL")] = None
    """Where users reach the Dask dashboard."""

    keep_days: Annotated[float, Field(gt=0)] = 30
    """Days until a finished job and its results in the store are deleted."""
    lease_seconds: Annotated[float, Field(ge=1)] = 12
    """Seconds until the jobs of an unresponsive replica are taken over."""
    max_upload_mib: Annotated[int, Field(ge=0)] = 20_480
    """The largest file that may be uploaded."""
    max_megapixels: Annotated[float, Field(gt=0)] = 20_000
    """The largest scene, counting all its bands."""
    max_cost: Annotated[float, Field(gt=0)] = 30
    """The most projected CPU seconds a megapixel for a job."""
    max_queue: Annotated[int, Field(ge=1)] = 1000
    """The most jobs queued or running at once."""
    max_owner_queue: Annotated[int | None, Field(ge=1)] = None
    """The most of those for one owner.  [default: half of the room that the others leave]"""
    max_owner_scenes: Annotated[int, Field(ge=1)] = 20_000
    """The most scenes waiting in one owner's batches."""

    delays: Delays = Delays()
    retries: RetryPolicy = RetryPolicy(outage_seconds=3600)  # of a job's steps, when storage fails
    clock: Callable[[], float] = time.time  # decides what has expired and which callback is due; it stamps no job

    @property
    def named_secrets(self) -> list[tuple[str, str]]:
        """The name and the secret of each token that was given directly, the administrator's included."""
        pairs = [(name, secret) for name, _, secret in (token.partition("=") for token in self.tokens)]
        return [*pairs, (ADMIN, self.admin_token)] if self.admin_token else pairs

    @property
    def is_open(self) -> bool:
        """Whether nobody signs in, so that every caller is the administrator."""
        return not (self.named_secrets or self.token_files or self.oidc_issuer)

    @property
    def has_several_owners(self) -> bool:
        """Whether more than one user can sign in."""
        return bool(len(self.named_secrets) > 1 or self.token_files or self.oidc_issuer)

    @model_validator(mode="after")
    def _check_access(self) -> Self:
        if self.is_open and not is_loopback(self.host):
            token = option("tokens", "NAME=SECRET")
            raise InputError(f"anyone could use a service on {self.host}: give {token}, or listen on 127.0.0.1")
        if len(dict(self.named_secrets)) < len(self.named_secrets):
            raise InputError("two tokens have the same name: give each its own")
        check_tokens(self.named_secrets)
        issuer = option("oidc_issuer")
        if bool(self.oidc_issuer) != bool(self.oidc_audience):
            raise InputError(f"{issuer} and {option('oidc_audience')} go together: give both")
        if self.oidc_issuer and not is_private_channel(self.oidc_issuer):
            raise InputError(f"the issuer's keys could be forged on their way: give {issuer} as an https:// URL")
        if self.public_url and not re.fullmatch(r"https?://[\w.:\[\]-]+(/[\w.~/-]*)?", self.public_url):
            raise InputError(f"write {option('public_url')} as https://HOST or https://HOST/PATH")
        return self


def check_tokens(pairs: Sequence[tuple[str, str]]) -> None:
    """Raise ``InputError`` unless each name is plain, and each secret is long enough and belongs to one name."""
    for name, secret in pairs:
        if not re.fullmatch(r"[A-Za-z0-9_-]{1,40}", name) or not re.fullmatch(r"[!-~]{12,}", secret):
            raise InputError(
                "write a token as NAME=SECRET, with a name of letters and digits and a secret of 12 characters or more"
            )
    if len({secret for _, secret in pairs}) < len({*pairs}):
        raise InputError("two tokens have the same secret: give each its own")


def is_private_channel(url: str) -> bool:
    """Tell whether nobody else can read or alter what is sent to ``url``: it is HTTPS, or on this machine."""
    try:
        parts = urlsplit(url)
    except ValueError:
        return False
    return parts.scheme == "https" or (parts.scheme == "http" and is_loopback(parts.hostname or ""))


def is_loopback(host: str) -> bool:
    """Tell whether a host name or address can only mean this machine."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"
