"""Errors that the service answers with a given HTTP status."""

_OGC = "http://www.opengis.net/def/exceptions/ogcapi-processes-1/1.0/"


class RefusalError(Exception):
    """A refusal of a request, with its HTTP ``status``. ``kind`` names one of OGC's exception types, if one fits."""

    def __init__(self, status: int, detail: str, kind: str = "", headers: dict[str, str] | None = None) -> None:
        super().__init__(detail)
        self.status, self.headers = status, headers
        self.type = _OGC + kind if kind else "about:blank"


def unauthorised(detail: str) -> RefusalError:
    """Return a 401 that asks for a bearer token."""
    return RefusalError(401, detail, headers={"WWW-Authenticate": "Bearer"})


def unavailable(detail: str) -> RefusalError:
    """Return a 503 that asks the caller to try again soon."""
    return RefusalError(503, detail, headers={"Retry-After": "5"})


def still_loading() -> RefusalError:
    return unavailable("the list of jobs is still loading: try again")


def no_such_job(job_id: str) -> RefusalError:
    return RefusalError(404, f"there is no job {job_id[:40]}: check the id, or it may have expired", "no-such-job")
