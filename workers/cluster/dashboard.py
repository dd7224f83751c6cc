"""A local scheduler's dashboard. It takes a second to load, so it is loaded when someone first asks for it."""

from typing import Any

from tornado.web import Application


class DashboardOnDemand(Application):
    """A web application without pages, which installs Dask's dashboard on the first request that reaches it.

    The scheduler asks its applications in turn, so the dashboard then answers that same request.
    """

    def __init__(self, scheduler: Any) -> None:
        super().__init__()
        self._waiting = scheduler

    def find_handler(self, *_: Any, **__: Any) -> Any:
        scheduler, self._waiting = self._waiting, None
        if scheduler:
            from distributed.dashboard.scheduler import connect

            connect(scheduler.http_application, scheduler.http_server, scheduler)
