"""A client of the REST routes, for the command line."""

import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

from stillscene.filters.core.errors import InputError

_LONGEST_OUTAGE = 120  # seconds to retry a service that has answered before, such as during a restart


class ServiceClient:
    """A connection to one service. A refusal raises ``InputError``, and any other failure ``OSError``."""

    def __init__(self, url: str, token: str | None = None) -> None:
        import httpx  # only the commands that call a service pay for loading it

        if not url.startswith(("http://", "https://")):
            raise InputError("--url must begin with http:// or https://")
        if token and not token.isascii():
            raise InputError("a token has ASCII characters only: check --token")
        is_local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http = httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=not is_local)
        self._has_answered = False

    def call(self, method: str, path: str, **options: Any) -> Any:
        """Send a request and return its JSON. Once the service has answered, all but uploads retry over an outage."""
        from httpx import TransportError

        may_retry = self._has_answered and "content" not in options
        deadline = time.monotonic() + (_LONGEST_OUTAGE if may_retry else 0)
        while True:
            try:
                response = self._http.request(method, path, **options)
                self._has_answered = True
                if response.status_code not in (502, 503, 504) or time.monotonic() > deadline:
                    return _checked(response).json()
            except TransportError:
                if time.monotonic() > deadline:
                    raise OSError(f"no service answers at {self._http.base_url}: start one, or give --url") from None
            time.sleep(1)

    def upload(self, name: str, content: Iterable[bytes]) -> str:
        """Store ``content`` as a file of this name, and return the ``href`` by which a job refers to it."""
        return self.call("PUT", f"uploads/{quote(name)}", content=content)["href"]

    def parameter_names(self, process: str) -> set[str]:
        """Return the names of a filter's parameters. The filter may be a plug-in that only the service has."""
        inputs = self.call("GET", _route_of(process))["inputs"]
        return {name for name, described in inputs.items() if "filter" in described["keywords"]}

    def plan(self, process: str, inputs: dict[str, Any]) -> dict[str, Any]:
        """Return the summary of what a job with these inputs would do."""
        return self.call("POST", f"{_route_of(process)}/plan", json={"inputs": inputs})

    def submit(self, process: str, inputs: dict[str, Any]) -> dict[str, Any]:
        """Start a job, and return its status document. A retry over an outage starts no second job."""
        headers = {"Prefer": "respond-async", "Idempotency-Key": uuid.uuid4().hex}
        return self.call("POST", f"{_route_of(process)}/execution", json={"inputs": inputs}, headers=headers)

    def submit_batch(self, body: dict[str, Any]) -> dict[str, Any]:
        """Start a batch, and return its status document."""
        return self.call("POST", "batches", json=body, headers={"Idempotency-Key": uuid.uuid4().hex})

    def watch(self, job_id: str) -> Iterator[dict[str, Any]]:
        """Poll a job and yield each status document, until the job has ended."""
        return self._poll(f"jobs/{job_id}", 0.25)

    def watch_batch(self, batch_id: str) -> Iterator[dict[str, Any]]:
        """Yield a batch's status document at each percent, and when it starts or stops waiting for the cluster."""
        last = None
        for batch in self._poll(f"batches/{batch_id}", 0.5):
            # The message follows the counts, unless it says what holds the batch up.
            is_hindrance_news = last and batch["counts"] == last["counts"] and batch["message"] != last["message"]
            if not last or is_hindrance_news or batch["progress"] != last["progress"]:
                yield batch
            last = batch

    def jobs_of_batch(self, batch_id: str) -> list[dict[str, Any]]:
        """Return the status documents of a batch's jobs, in the order of its scenes."""
        found: list[dict[str, Any]] = []
        while True:
            before = {"before": found[-1]["jobID"]} if found else {}
            page = self.call("GET", "jobs", params={"batch": batch_id, "limit": 1000} | before)
            found += page["jobs"]
            if not any(link["rel"] == "next" for link in page["links"]):
                return found[::-1]

    def download(self, job_id: str, folder: Path) -> Path:
        """Download all results into a new ``folder``, which appears only when it is complete, and return it."""
        if folder.exists():
            raise InputError(f"{folder} already exists: move it, or download elsewhere")
        partial = folder.with_name(f".{folder.name}.partial")
        results = self.call("GET", f"jobs/{job_id}/results", params={"links": "all"})
        for result in results.values():
            for path in self._files_of(job_id, result):
                if path.is_absolute() or ".." in path.parts:
                    raise OSError(f"the service named a file outside its results: {path}")
                self._save(f"jobs/{job_id}/files/{quote(path.as_posix())}", partial / path)
        stem = Path(unquote(results["scene"]["href"])).stem
        if stem.endswith(job_id[-8:]):  # scripts written for release 0.1 look for scene.tif and the like
            for file in list(partial.glob("*")):
                with suppress(OSError):
                    (partial / file.name.replace(stem, "scene", 1)).symlink_to(file.name)
        return partial.rename(folder)

    def _files_of(self, job_id: str, result: dict[str, Any]) -> list[Path]:
        """Return the relative paths of one result: all the files in a Zarr, or a file and any ``.aux.xml``."""
        name = Path(unquote(result["href"].rpartition("/")[2])).name
        route = f"jobs/{job_id}/files/{quote(name)}"
        if "zarr" in result["type"]:
            return [Path(name, each) for each in self.call("GET", route)["files"]]
        if "tiff" in result["type"] and self._http.head(f"{route}.aux.xml").status_code != 404:
            return [Path(name), Path(f"{name}.aux.xml")]  # it holds a CRS that a GeoTIFF cannot
        return [Path(name)]

    def _save(self, route: str, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        with self._http.stream("GET", route) as response, file.open("wb") as target:
            target.writelines(_checked(response).iter_bytes())

    def _poll(self, route: str, seconds: float) -> Iterator[dict[str, Any]]:
        """Yield the status document at ``route`` every so many seconds, until it says that the work has ended."""
        while True:
            status = self.call("GET", route)
            yield status
            if "finished" in status:
                return
            time.sleep(seconds)


def _route_of(process: str) -> str:
    return f"processes/{quote(process, safe='')}"


def _checked(response: Any) -> Any:
    """Return a successful response. Raise ``InputError`` for a 4xx status, and ``OSError`` for any other."""
    if response.is_success:
        return response
    response.read()
    detail = f"the service answered {response.status_code}: check --url"
    if "json" in response.headers.get("content-type", ""):
        detail = response.json().get("detail")
    raise (InputError if response.is_client_error else OSError)(detail)
