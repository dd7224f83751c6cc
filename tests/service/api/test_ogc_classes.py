"""The abstract tests of OGC API - Processes 1.0, for each class that the service declares."""

import base64
import email
import json
from contextlib import contextmanager
from datetime import datetime, timedelta

import pytest
from distributed import Event
from jsonschema import Draft4Validator
from schemathesis.specs.openapi.definitions import OPENAPI_30

from tests.support.processes import wait_for
from tests.support.scenes import noisy_scene, write_tiff
from tests.support.services import ListeningService

REL = "http://www.opengis.net/def/rel/ogc/1.0/"
EXCEPTION = "http://www.opengis.net/def/exceptions/ogcapi-processes-1/1.0/"
EXECUTION, RESULTS = "/processes/{process}/execution", "/jobs/{job_id}/results"
ASYNC = {"Prefer": "respond-async"}
VALUE, REFERENCE = {"transmissionMode": "value"}, {"transmissionMode": "reference"}


@pytest.fixture(scope="module")
def service(folder, scheduler, listener):
    for seed, name in enumerate(("tiny", "other")):
        write_tiff(folder / f"in/{name}.tif", noisy_scene(40, 48, seed=seed))
    options = "--input-root", folder / "in", "--callback-host", listener.url.removeprefix("http://")
    with ListeningService(folder, "--store", folder / "store", "--scheduler", scheduler, *options) as service:
        yield service


@pytest.fixture(scope="module")
def api(service):
    return service.http.get("/api").json()


@pytest.fixture(scope="module")
def descriptions(service):
    summaries = service.http.get("/processes").json()["processes"]
    return {each["id"]: service.http.get(links_of(each)["self"]["href"]).json() for each in summaries}


@pytest.fixture(scope="module")
def jobs(service):
    """The statuses of three successful jobs, the oldest first."""
    return [service.http.get(execute(service).links["monitor"]["url"]).json() for _ in range(3)]


@pytest.fixture(scope="module")
def failure(service, folder):
    """The answer to a job whose scene can be planned, but not read to its end."""
    scene = write_tiff(folder / "in/cut.tif", noisy_scene(600, 300), tiled=True, nodata=-1)
    scene.write_bytes(scene.read_bytes()[:-300_000])
    return execute(service, {"scene": "cut.tif"})


def execute(service, inputs=None, headers=None, route="boxcar/execution", **members):
    body = {"inputs": {"scene": {"href": "tiny.tif"}} | (inputs or {}), **members}
    return service.http.post(f"/processes/{route}", json=body, headers=headers)


def links_of(document):
    return {link["rel"]: link for link in document["links"]}


def listed(service, **query):
    return [job["jobID"] for job in service.http.get("/jobs", params={"limit": 10_000} | query).json()["jobs"]]


def parts_of(response):
    head = f"Content-Type: {response.headers['content-type']}\r\n\r\n".encode()
    return {part["Content-ID"]: part for part in email.message_from_bytes(head + response.content).get_payload()}


def check_described(api, path, response):
    """The OpenAPI document has this answer's status, media type and shape."""
    answers, status = api["paths"][path][response.request.method.lower()]["responses"], str(response.status_code)
    described = answers.get(status) or answers[f"{status[0]}XX"]
    assert all(name in response.headers for name in described.get("headers", ()))
    if response.content:
        kind = response.headers["content-type"].partition("; boundary")[0]
        content = described["content"][kind]
        if kind.endswith("json"):
            assert content["schema"]
            Draft4Validator(content["schema"] | {"components": api["components"]}).validate(response.json())


@contextmanager
def busy(client):
    """No job can end meanwhile, since every thread of the cluster waits."""
    release, threads = Event(client=client), client.nthreads()
    held = [
        client.submit(release.wait, 30, workers=[worker], pure=False, priority=1 << 30)
        for worker, count in threads.items()
        for _ in range(count)
    ]
    try:
        wait_for(lambda: sum(map(len, client.processing().values())) >= len(held))
        yield
    finally:
        release.set()
        client.gather(held)


class TestCore:
    def test_each_link_of_the_landing_page_gives_its_type(self, service):
        links = links_of(service.http.get("/").json())
        for rel in "self", "service-desc", "service-doc", f"{REL}conformance", f"{REL}processes", f"{REL}job-list":
            response = service.http.get(links[rel]["href"], headers={"Accept": links[rel]["type"]})
            assert response.status_code == 200
            assert response.headers["content-type"].startswith(links[rel]["type"])

    def test_the_declared_classes_are_those_of_this_file(self, service):
        classes = "core", "ogc-process-description", "json", "oas30", "job-list", "callback", "dismiss"
        assert set(service.http.get("/conformance").json()["conformsTo"]) == {
            f"http://www.opengis.net/spec/ogcapi-processes-1/1.0/conf/{name}" for name in classes
        }

    def test_http(self, service, jobs):
        head = service.http.head("/processes")
        assert (head.http_version, head.status_code, head.content) == ("HTTP/1.1", 200, b"")
        for path, allowed in (f"/jobs/{jobs[0]['jobID']}", "GET, HEAD, PATCH, DELETE"), ("/processes/lee/plan", "POST"):
            refused = service.http.put(path)
            assert (refused.status_code, refused.headers["allow"]) == (405, allowed)

    def test_the_processes_are_paged(self, service, descriptions):
        found, following = [], {"href": "/processes?limit=7"}
        while following:
            page = service.http.get(following["href"]).json()
            assert 0 < len(page["processes"]) <= 7
            assert links_of(page)["self"]["type"] == "application/json"
            found, following = found + [each["id"] for each in page["processes"]], links_of(page).get("next")
        assert found == list(descriptions)
        assert service.http.get("/processes?limit=0").is_client_error

    @pytest.mark.parametrize(
        ("method", "path", "kind"),
        [
            ("GET", "/processes/absent", "no-such-process"),
            ("POST", "/processes/absent/execution", "no-such-process"),
            ("POST", "/processes/absent/plan", "no-such-process"),
            ("GET", "/jobs/absent", "no-such-job"),
            ("GET", f"/jobs/{'0' * 30}/results", "no-such-job"),
            ("DELETE", "/jobs/absent", "no-such-job"),
        ],
    )
    def test_what_does_not_exist(self, service, method, path, kind):
        response = service.http.request(method, path)
        assert (response.status_code, response.json()["type"]) == (404, EXCEPTION + kind)

    @pytest.mark.parametrize(
        "inputs",
        [
            {"scene": [{"href": "tiny.tif"}]},
            {"scene": [{"value": {"href": "tiny.tif"}}, {"value": {"href": "other.tif"}}]},
            {"scene": {"value": {"href": "tiny.tif"}, "mediaType": "application/json"}},
            {"scene": {"href": "tiny.tif", "rel": "data", "type": "image/tiff", "hreflang": "en", "title": "Tiny"}},
            {"sigma": [{"value": 60}], "profile": "FAST"},
        ],
    )
    def test_inputs_as_lists_wrapped_values_and_links(self, service, inputs):
        response = execute(service, {"sigma": 60} | inputs, route="nl-bayes/plan", id="NL_Bayes")
        assert response.status_code == 200, response.text

    @pytest.mark.parametrize(
        ("inputs", "members", "named"),
        [
            ({"window": -1}, {}, "window"),
            ({"window": {"href": "side.txt"}}, {}, "window"),
            ({"scene": {"value": "SUkqAA==", "encoding": "base64", "mediaType": "image/tiff"}}, {}, "upload"),
            ({}, {"id": "lee"}, "id"),
            ({}, {"outputs": {"absent": {}}}, "outputs.absent"),
            ({}, {"outputs": {"scene": {"transmissionMode": "post"}}}, "transmissionMode"),
            ({}, {"outputs": {"scene": {"format": {"mediaType": "image/png"}}}}, "outputs.scene"),
            ({"format": "cog"}, {"outputs": {"scene": {"format": {"mediaType": "application/vnd+zarr"}}}}, "disagree"),
        ],
    )
    def test_an_invalid_request_is_refused_by_name(self, service, inputs, members, named):
        response = execute(service, inputs, **members)
        assert response.status_code == 422
        assert named in response.json()["detail"]

    def test_asynchronous_execution_and_results_that_are_not_ready(self, service, api, client):
        with busy(client):
            response = execute(service, headers=[("Prefer", "handling=lenient"), ("Prefer", "respond-async")])
            early = service.http.get(f"{response.headers['location']}/results")
            impatient = execute(service, headers={"Prefer": 'Wait = "0"'})
        assert (response.status_code, response.headers["preference-applied"]) == (201, "respond-async")
        assert (impatient.status_code, "preference-applied" in impatient.headers) == (201, False)
        assert (early.status_code, early.json()["type"]) == (404, f"{EXCEPTION}result-not-ready")
        check_described(api, EXECUTION, response)
        job = service.finished(response.json()["jobID"])
        assert job["created"] <= job["started"] <= job["finished"]
        assert len(service.http.get(links_of(job)[f"{REL}results"]["href"]).json()) == 4

    @pytest.fixture(params=["sync", "async"])
    def results(self, request, service, api):
        """A function that returns the answer to a request: the immediate one, or that of its job's results."""

        def answer(**members):
            path, response = EXECUTION, execute(service, headers=ASYNC if request.param == "async" else {}, **members)
            if request.param == "async":
                job = service.finished(response.json()["jobID"])
                path, response = RESULTS, service.http.get(f"/jobs/{job['jobID']}/results")
            check_described(api, path, response)
            assert service.http.get(response.links["monitor"]["url"]).json()["status"] == "successful"
            return response

        return answer

    @pytest.mark.parametrize(
        ("name", "kind", "start"), [("scene", "image/tiff", b"II"), ("report", "application/json", b"{")]
    )
    def test_one_raw_value(self, results, name, kind, start):
        response = results(response="raw", outputs={name: VALUE})
        assert response.headers["content-type"].startswith(kind)
        assert response.content.startswith(start)

    def test_several_raw_values(self, results):
        parts = parts_of(results(response="raw", outputs={"report": VALUE, "quicklook": {}}))
        assert [part["Content-Type"] for part in parts.values()] == ["application/json", "image/png"]
        assert parts["<quicklook>"].get_payload(decode=True)[1:4] == b"PNG"

    def test_raw_references(self, service, results):
        response = results(response="raw", outputs={"scene": REFERENCE, "stac": {"transmissionMode": "ref"}})
        assert (response.status_code, response.headers["link"].count("enclosure")) == (204, 2)
        assert service.http.get(response.links["enclosure"]["url"]).json()["type"] == "Feature"

    def test_raw_values_and_references(self, service, results):
        parts = parts_of(results(response="raw", outputs={"scene": VALUE, "stac": REFERENCE}))
        assert (parts["<scene>"].get_payload(decode=True)[:2], parts["<stac>"].get_payload()) == (b"II", "")
        assert service.http.get(parts["<stac>"]["Content-Location"]).json()["type"] == "Feature"

    def test_a_document_of_chosen_outputs(self, service, results, descriptions):
        described = descriptions["boxcar"]["outputs"]
        zarr = described["scene"]["schema"]["oneOf"][1]["contentMediaType"]
        outputs = {"scene": {"format": {"mediaType": zarr}}, "report": VALUE, "quicklook": VALUE}
        document = results(response="document", outputs=outputs).json()
        assert (set(document), document["scene"]["type"]) == (set(outputs), zarr)
        assert ".zgroup" in service.http.get(document["scene"]["href"]).json()["files"]
        quicklook = document["quicklook"]
        assert base64.b64decode(quicklook["value"]) == service.http.get(quicklook["href"]).content
        for name in "report", "quicklook":
            Draft4Validator(described[name]["schema"]).validate(document[name]["value"])

    def test_a_failed_job(self, service, api, failure):
        later = service.http.get(f"{failure.links['monitor']['url']}/results")
        assert (failure.status_code, later.status_code, later.json()) == (422, 422, failure.json())
        check_described(api, RESULTS, later)


class TestProcessDescription:
    def test_every_schema_is_one_of_openapi(self, descriptions):
        known = OPENAPI_30["definitions"]
        schema = known["Schema"] | {"properties": known["Schema"]["properties"] | {"contentMediaType": {}}}
        validator = Draft4Validator({"$ref": "#/definitions/Schema", "definitions": known | {"Schema": schema}})
        for process in descriptions.values():
            for each in *process["inputs"].values(), *process["outputs"].values():
                validator.validate(each["schema"])
                if "default" in each["schema"]:
                    Draft4Validator(each["schema"]).validate(each["schema"]["default"])

    def test_the_scene_may_be_several_files_and_has_two_formats(self, descriptions):
        for process in descriptions.values():
            scene, formats = process["inputs"]["scene"], process["outputs"]["scene"]["schema"]["oneOf"]
            assert (scene["minOccurs"], scene["maxOccurs"]) == (1, "unbounded")
            assert [each["contentMediaType"].split(";")[0] for each in formats] == [
                "image/tiff",
                "application/vnd+zarr",
            ]


class TestJson:
    @pytest.mark.parametrize(
        "path", ["/", "/conformance", "/processes", "/processes/{process}", "/jobs", "/jobs/{job_id}", RESULTS]
    )
    def test_each_resource(self, service, api, jobs, path):
        address = path.format(process="boxcar", job_id=jobs[0]["jobID"])
        response = service.http.get(address, headers={"Accept": "application/json, text/html;q=0.5"})
        assert (response.status_code, response.headers["content-type"]) == (200, "application/json")
        check_described(api, path, response)


class TestOpenApi:
    def test_the_document_is_valid(self, api):
        Draft4Validator(OPENAPI_30).validate(api)

    def test_it_names_its_server_behind_an_ingress(self, service):
        document = service.http.get("/api", headers={"X-Forwarded-Prefix": "/denoise"}).json()
        assert document["servers"] == [{"url": f"{service.url}/denoise"}]

    def test_errors_and_tokens_are_described(self, api):
        assert api["components"]["securitySchemes"]["HTTPBearer"]["scheme"] == "bearer"
        for path, methods in api["paths"].items():
            for operation in methods.values():
                assert {"4XX", "5XX"} <= set(operation["responses"])
                assert "security" in operation or not path.startswith(("/jobs", EXECUTION))

    def test_the_page_has_every_route(self, service, api):
        page = service.http.get("/api.html").text
        assert all(f"{method.upper()} {path}<" in page for path, methods in api["paths"].items() for method in methods)
        assert service.http.get("/", headers={"Accept": "text/html,*/*;q=0.8"}).status_code == 303


class TestJobList:
    def test_its_parameters_are_described(self, api):
        names = {each["name"] for each in api["paths"]["/jobs"]["get"]["parameters"] if not each["required"]}
        assert names >= {"type", "processID", "status", "datetime", "minDuration", "maxDuration", "limit"}

    def test_types_processes_and_statuses(self, service, jobs, failure):
        failed = failure.links["monitor"]["url"].rpartition("/")[2]
        assert listed(service, type="process", processID=["lee", "boxcar"], status="failed") == [failed]
        assert {failed, jobs[0]["jobID"]} <= set(listed(service, status=["failed", "successful"]))
        assert listed(service, processID="lee") == []

    def test_datetime_goes_by_created(self, service, jobs):
        ids, created = [job["jobID"] for job in jobs], [job["created"] for job in jobs]
        just_before = (datetime.fromisoformat(created[1]) - timedelta(microseconds=1)).isoformat()
        for period, expected in {
            f"{created[0]}/{created[1]}": ids[:2],
            f"{created[1]}/..": ids[1:],
            f"/{just_before}": ids[:1],
            created[2].replace("+00:00", "Z").lower(): ids[2:],
        }.items():
            assert sorted(set(listed(service, datetime=period)) & set(ids)) == expected, period

    def test_durations(self, service, jobs):
        job = jobs[0]
        seconds = (datetime.fromisoformat(job["finished"]) - datetime.fromisoformat(job["started"])).total_seconds()
        assert job["jobID"] in listed(service, minDuration=seconds - 0.002, maxDuration=seconds + 0.002)
        assert job["jobID"] not in listed(service, maxDuration=seconds - 0.002)
        assert job["jobID"] not in listed(service, minDuration=seconds + 0.002)


class TestCallback:
    def test_an_asynchronous_job_sends_its_chosen_results(self, service, api, listener):
        subscriber = {"successUri": f"{listener.url}/done"}
        job = execute(service, headers=ASYNC, subscriber=subscriber, outputs={"report": {}}).json()
        sent = json.loads(wait_for(lambda: dict(listener.posted).get("/done")))
        assert (list(sent), sent) == (["report"], service.http.get(f"/jobs/{job['jobID']}/results").json())
        assert set(api["paths"][EXECUTION]["post"]["callbacks"]) == {"successUri", "inProgressUri", "failedUri"}


class TestDismiss:
    def test_an_unfinished_job(self, service, api, client):
        with busy(client):
            address = execute(service, headers=ASYNC).headers["location"]
            response = service.http.delete(address)
        assert (response.status_code, response.json()["status"]) == (200, "dismissed")
        check_described(api, "/jobs/{job_id}", response)
        assert service.http.delete(address).json()["status"] == "dismissed"
        assert response.json()["jobID"] in listed(service, status="dismissed")
