"""Errors that the service answers with a given HTTP status."""

_OGC = "http://www.opengis.net/def/exceptions/ogcapi-processes-1/1.0/"


class RefusalError(Exception):
    """A request is refused with this HTTP ``status``. ``kind`` names one of OGC's exception types, if one fits."""

    def __init__(
        self, status: int, detail: str, kind: str | None = None, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status, self.type, self.headers = status, _OGC + kind if kind else "about:blank", headers


def unauthorised(detail: str) -> RefusalError:
    return RefusalError(401, detail, headers={"WWW-Authenticate": "Bearer"})


def still_loading() -> RefusalError:
    return RefusalError(503, "the list of jobs is still loading: try again", headers={"Retry-After": "5"})


def no_such_job(job_id: str) -> RefusalError:
    return RefusalError(404, f"there is no job {job_id[:40]}: check the id, or it may have expired", "no-such-job")
