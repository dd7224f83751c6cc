"""The routes."""

from collections.abc import Sequence
from typing import Annotated, Any

from fastapi import Body, FastAPI, HTTPException, Request, Response
from fastapi.responses import JSONResponse
from pydantic import ValidationError

from stillscene.filters.errors import InputError
from stillscene.filters.registry import UnknownFilterError
from stillscene.service.api.downloads import file_response, media_type
from stillscene.service.jobs.runner import Runner
from stillscene.service.jobs.store import Job, JobStore, NoSuchJobError
from stillscene.workers import plan
from stillscene.workers.errors import one_line
from stillscene.workers.storage import Location

_STATUS = {UnknownFilterError: 404, NoSuchJobError: 404, InputError: 422}


def create_app(jobs: JobStore, runner: Runner, roots: Sequence[Location]) -> FastAPI:
    app = FastAPI(title="Stillscene")
    for kind, code in _STATUS.items():
        app.add_exception_handler(kind, lambda _, error, code=code: JSONResponse({"detail": one_line(error)}, code))

    def status(job: Job, request: Request) -> dict[str, Any]:
        link = {"href": f"{request.base_url}jobs/{job.id}", "rel": "self"}
        shown = job.model_dump(mode="json", include={"status", "progress", "message", "created", "updated"})
        return {"jobID": job.id, "processID": job.process, "type": "process", **shown, "links": [link]}

    @app.post("/processes/{process}/execution", status_code=201)
    def execute(
        process: str, inputs: Annotated[dict[str, Any], Body(embed=True)], request: Request, response: Response
    ) -> Any:
        if not isinstance(href := inputs.pop("scene", {}).get("href"), str):
            raise InputError('the scene is missing: add "scene": {"href": ...} to the inputs')
        second = inputs.pop("second", {}).get("href")
        for url in filter(None, (href, second)):
            if not any(map(Location.parse(url).is_under, roots)):
                raise HTTPException(403, f"{url} is outside the input roots: move it, or add an --input-root")
        options = {key: inputs.pop(key) for key in ("format", "chunk", "dtype", "nodata") if key in inputs}
        try:
            asked = plan.Request(scene=href, second=second, filter=process, parameters=inputs, **options)
        except ValidationError as error:
            raise InputError(f"{error.errors()[0]['loc'][0]}: {error.errors()[0]['msg']}") from None
        job = runner.submit(plan.make_plan(asked))
        response.headers["Location"] = f"{request.base_url}jobs/{job.id}"
        return status(job, request)

    @app.get("/jobs/{job_id}")
    def job_status(job_id: str, request: Request) -> Any:
        return status(jobs.get(job_id), request)

    @app.get("/jobs/{job_id}/results")
    def results(job_id: str, request: Request) -> Any:
        if (job := jobs.get(job_id)).status != "successful":
            raise HTTPException(404, f"result-not-ready: the job is {job.status}")
        href = f"{request.base_url}jobs/{job.id}/files/{job.result}"
        return {"scene": {"href": href, "type": media_type(job.result), "storage": jobs.output(job).url}}

    @app.api_route("/jobs/{job_id}/files/{name:path}", methods=["GET", "HEAD"])
    def download(job_id: str, name: str, request: Request) -> Response:
        if {"", ".", ".."} & set(name.split("/")):
            raise HTTPException(404, "the job has no such file: follow the links in its results")
        return file_response(jobs.output(jobs.get(job_id)).parent / name, request)

    @app.get("/healthz")
    def health() -> Any:
        return {"status": "ok"}

    @app.get("/readyz")
    def readiness() -> Any:
        jobs.check()
        return {"status": "ok", "workers": len(runner.client.nthreads())}

    return app
