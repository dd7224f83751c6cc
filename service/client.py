"""A client of the REST routes, for the command line."""

import time
import uuid
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote, unquote

import httpx

from stillscene.filters.core.errors import InputError

_LONGEST_OUTAGE = 120  # seconds to retry a service that has answered before, such as during a restart


class ServiceClient:
    def __init__(self, url: str, token: str | None = None) -> None:
        if not url.startswith(("http://", "https://")):
            raise InputError("--url must begin with http:// or https://")
        if token and not token.isascii():
            raise InputError("a token has ASCII characters only: check --token")
        is_local = httpx.URL(url).host in ("127.0.0.1", "localhost", "::1")
        headers = {"Authorization": f"Bearer {token}"} if token else {}
        self._http, self._has_answered = (
            httpx.Client(base_url=url, headers=headers, timeout=300, trust_env=not is_local),
            False,
        )

    def call(self, method: str, path: str, **options: Any) -> Any:
        """Send a request and return its JSON. Once the service has answered, all but uploads retry over an outage."""
        deadline = time.monotonic() + _LONGEST_OUTAGE * (self._has_answered and "content" not in options)
        while True:
            try:
                response = self._http.request(method, path, **options)
                self._has_answered = True
                if response.status_code not in (502, 503, 504) or time.monotonic() > deadline:
                    return _checked(response).json()
            except httpx.TransportError:
                if time.monotonic() > deadline:
                    raise OSError(f"no service answers at {self._http.base_url}: start one, or give --url") from None
            time.sleep(1)

    def upload(self, path: Path) -> str:
        with path.open("rb") as file:
            return self.upload_as(path.name, file)

    def upload_as(self, name: str, content: Iterable[bytes]) -> str:
        return self.call("PUT", f"uploads/{quote(name)}", content=content)["href"]

    def submit(self, process: str, inputs: dict[str, Any]) -> dict[str, Any]:
        headers = {"Prefer": "respond-async", "Idempotency-Key": uuid.uuid4().hex}
        return self.call(
            "POST", f"processes/{quote(process, safe='')}/execution", json={"inputs": inputs}, headers=headers
        )

    def watch(self, job_id: str) -> Iterator[dict[str, Any]]:
        """Poll the job and yield each status document, until the job has ended."""
        while True:
            yield (job := self.call("GET", f"jobs/{job_id}"))
            if "finished" in job:
                return
            time.sleep(0.25)

    def download(self, job_id: str, folder: Path) -> Path:
        """Download all results into a new ``folder``, which appears only when it is complete."""
        if folder.exists():
            raise InputError(f"{folder} already exists: move it, or download elsewhere")
        partial = folder.with_name(f".{folder.name}.partial")
        results = self.call("GET", f"jobs/{job_id}/results", params={"links": "all"})
        for result in results.values():
            name = Path(unquote(result["href"].rpartition("/")[2])).name
            inside = (
                self.call("GET", f"jobs/{job_id}/files/{quote(name)}")["files"] if "zarr" in result["type"] else [""]
            )
            for path in (Path(name, each) for each in inside):
                if path.is_absolute() or ".." in path.parts:
                    raise OSError(f"the service named a file outside its results: {path}")
                self._save(f"jobs/{job_id}/files/{quote(path.as_posix())}", partial / path)
            if "tiff" in result["type"]:  # a rare CRS lies beside it
                route = f"jobs/{job_id}/files/{quote(name)}.aux.xml"
                if self._http.head(route).status_code != 404:
                    self._save(route, partial / f"{name}.aux.xml")
        stem = Path(unquote(results["scene"]["href"])).stem
        for file in list(partial.glob("*")) if stem.endswith(job_id[-8:]) else ():
            with suppress(OSError):  # scripts written for the first release look for these names
                (partial / file.name.replace(stem, "scene", 1)).symlink_to(file.name)
        return partial.rename(folder)

    def _save(self, route: str, file: Path) -> None:
        file.parent.mkdir(parents=True, exist_ok=True)
        with self._http.stream("GET", route) as response, file.open("wb") as target:
            target.writelines(_checked(response).iter_bytes())


def _checked(response: httpx.Response) -> httpx.Response:
    if response.is_success:
        return response
    response.read()
    is_problem = "json" in response.headers.get("content-type", "")
    detail = (
        response.json().get("detail") if is_problem else f"the service answered {response.status_code}: check --url"
    )
    raise (InputError if response.is_client_error else OSError)(detail)
