"""Logs as lines of JSON, and metrics for Prometheus."""

import json
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime

from prometheus_client import Counter, Gauge, Histogram

from stillscene.workers.errors import one_line, without_queries

UNFINISHED = Gauge("stillscene_jobs", "Unfinished jobs in the store", ["status"])
ENDED = Counter("stillscene_jobs_ended", "Jobs that this replica saw to their end", ["process", "status"])
DURATION = Histogram("stillscene_job_seconds", "From a job's start to its end", buckets=(1, 5, 30, 120, 600, 3600))
PIXELS = Counter("stillscene_pixels", "Pixels of the scenes that this replica finished")
CORES = Gauge("stillscene_cluster_cores", "Cores in the Dask cluster")
BACKLOG = Gauge("stillscene_backlog_cpu_seconds", "CPU seconds that remain in the running and queued jobs")
REQUESTS = Histogram("stillscene_request_seconds", "HTTP requests", ["route", "status"], buckets=(0.01, 0.1, 1, 10))

_LOGGER = logging.getLogger("stillscene.service")
_last_errors: dict[str, str] = {}


def log(message: str, job_id: str | None = None, *, is_problem: bool = False) -> None:
    """Write a line to the service's log, as a warning if it ``is_problem``."""
    _LOGGER.log(logging.WARNING if is_problem else logging.INFO, message, extra={"job": job_id})


@contextmanager
def logging_errors(job_id: str) -> Iterator[None]:
    """Log any error and go on, so that one damaged job does not hold up the rest. A repeated error is logged once."""
    try:
        yield
    except Exception as error:
        line = one_line(error)
        if _last_errors.get(job_id) != line:
            log(line, job_id, is_problem=True)
        if len(_last_errors) > 10_000:
            _last_errors.clear()
        _last_errors[job_id] = line


class JsonFormatter(logging.Formatter):
    """A formatter that writes one JSON object a line. It cuts the queries from URLs, since they can be secret."""

    def format(self, record: logging.LogRecord) -> str:
        line = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "message": without_queries(record.getMessage()),
            "job": getattr(record, "job", None),
            "error": record.exc_info and record.exc_info[1] and one_line(record.exc_info[1]),
        }
        return json.dumps({key: value for key, value in line.items() if value})


def log_as_json() -> None:
    """Send all of the process's logging to stderr as JSON lines, including the libraries' warnings."""
    handler = logging.StreamHandler()
    handler.setFormatter(JsonFormatter())
    logging.basicConfig(handlers=[handler], level=logging.WARNING, force=True)
    logging.captureWarnings(True)
    _LOGGER.setLevel(logging.INFO)
    for name in "distributed", "distributed.client", "bokeh", "tornado", "tornado.application":
        logger = logging.getLogger(name)
        logger.handlers.clear()
        logger.propagate = True
        logger.setLevel(logging.WARNING)
    for name in "rasterio", "bokeh.server.util":
        logging.getLogger(name).setLevel(logging.ERROR)
