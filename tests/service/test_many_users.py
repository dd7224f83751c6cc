"""Two replicas and several users: sign-in, outputs, shares, callbacks, and the forms of results."""

import base64
import email
import hmac
import json
import time
from contextlib import ExitStack
from pathlib import Path

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support.processes import Service, free_ports, wait_for
from tests.support.scenes import read_tiff
from tests.support.web import web_server

KEY, OTHER_KEY = (ec.generate_private_key(ec.SECP256R1()) for _ in range(2))
TOKENS = "ann=ann-secret-0123\nbob=bob-secret-0123\nadmin=admin-secret-0123\n"


def bearer(token):
    return {"Authorization": f"Bearer {token if '.' in token else f'{token}-secret-0123'}"}


@pytest.fixture(scope="module")
def web(folder):
    with web_server(folder) as server:
        (folder / ".well-known").mkdir()
        about = {"issuer": server.url, "jwks_uri": f"{server.url}/keys"}
        (folder / ".well-known/openid-configuration").write_text(json.dumps(about))
        (folder / "keys").write_text(json.dumps({"keys": [jwt.algorithms.ECAlgorithm.to_jwk(KEY.public_key(), True)]}))
        yield server


@pytest.fixture(scope="module")
def replicas(folder, web, scheduler):
    """The first two only take jobs, in a store of their own. The third runs its jobs."""
    (folder / "tokens").write_text(TOKENS)
    options = "--input-root", folder / "in", "--output-root", folder / "out", "--token-file", folder / "tokens"
    options += (
        f"--oidc-issuer={web.url}",
        "--oidc-audience=scenes",
        "--oidc-admin-role=ops",
        "--callback-host=127.0.0.1",
    )
    idle = "--store=idle", f"--scheduler=tcp://127.0.0.1:{free_ports(1)[0]}", "--max-queue=12"
    with ExitStack() as stack:
        found = [stack.enter_context(Service(folder, *options, *idle).until("readyz/api")) for _ in range(2)]
        found.append(stack.enter_context(Service(folder, *options, "--store=store", "--scheduler", scheduler)))
        for each in found:
            each.http.headers.update(bearer("ann"))
        yield found


@pytest.fixture
def service(replicas):
    return replicas[2]


def test_an_output_has_one_writer(replicas, folder):
    def status(replica, user, name):
        return (
            replicas[replica].submit("scene.tif", "boxcar", bearer(user), output=str(folder / "out" / name)).status_code
        )

    assert [status(0, "ann", "a.tif"), status(1, "bob", "a.tif")] == [201, 409]
    assert status(0, "ann", "b.zarr") == 201
    (folder / "out/b.zarr").mkdir()
    (folder / "out/c.zarr").mkdir()
    assert [status(1, "bob", "b.zarr/in.tif"), status(1, "bob", "c.zarr/in.tif")] == [409, 201]
    (folder / "out/c.zarr").rmdir()
    assert status(0, "ann", "c.zarr") == 409


def test_a_link_never_serves_another_jobs_pixels(service, folder):
    first = service.results("scene.tif", "boxcar", output=str(output := folder / "out/reused.tif"))["scene"]["href"]
    output.unlink()
    service.results("scene.tif", "median", output=str(output))
    assert service.http.get(first).status_code == 410


def test_one_owner_cannot_fill_the_queue(replicas):
    statuses = [replicas[0].submit("scene.tif", "boxcar").status_code for _ in range(8)]
    assert (statuses[0], statuses[-1]) == (201, 429)
    assert replicas[0].submit("scene.tif", "boxcar", bearer("bob")).status_code == 201
    listed = replicas[0].http.get("/jobs?owner=bob&name=SCENE", headers=bearer("admin")).json()["jobs"]
    assert {job["owner"] for job in listed} == {"bob"}


def test_only_an_admin_ranks_anothers_job(replicas):
    job = replicas[1].submit("scene.tif", "boxcar", bearer("bob")).headers["location"]
    answers = [replicas[1].http.patch(job, json={"priority": 5}, headers=bearer(user)) for user in ("ann", "admin")]
    assert (answers[0].status_code, answers[1].json()["priority"]) == (404, 5)


def test_a_small_job_passes_another_owners_large_ones(service):
    large = [service.submit("large.tif", sigma=60, profile="best", priority=10, chunk=256).json() for _ in range(6)]
    small = service.submit("scene.tif", "boxcar", bearer("bob"), priority=-10).json()["jobID"]
    wait_for(lambda: "finished" in service.http.get(f"/jobs/{small}", headers=bearer("bob")).json())
    assert sum(service.http.delete(f"/jobs/{job['jobID']}").json()["progress"] for job in large) < 150


@pytest.mark.parametrize(
    ("changes", "key", "status"),
    [
        ({}, KEY, 200),
        ({}, OTHER_KEY, 401),
        ({"aud": "other"}, KEY, 401),
        ({"exp": 1}, KEY, 401),
        ({"iss": "a"}, KEY, 401),
    ],
)
def test_an_issuers_token(service, web, changes, key, status):
    service.submit("scene.tif", "boxcar")

    def listed(**more):
        claims = {"iss": web.url, "aud": "scenes", "sub": "admin", "exp": time.time() + 99} | changes | more
        return service.http.get("/jobs", headers=bearer(jwt.encode(claims, key, "ES256")))

    assert listed().status_code == status
    assert (bool(listed().json().get("jobs")), bool(listed(groups=["ops"]).json().get("jobs"))) == (
        False,
        status == 200,
    )


def test_tokens_change_without_a_restart(service, folder):
    for text, status in (f"{TOKENS}short=a\ncy=cy-secret-0123", 200), (TOKENS, 401):
        (folder / "tokens").write_text(text)
        assert wait_for(lambda: service.http.get("/jobs", headers=bearer("cy")).status_code == status, 9)  # noqa: B023


def test_a_signed_link_needs_no_header_and_expires(service):
    scene, other = (service.results("scene.tif", "boxcar")["scene"] for _ in range(2))
    assert (read_tiff(scene["signed"]) == read_tiff(scene["storage"])).all()
    assert httpx.get(scene["signed"].replace(scene["jobID"], other["jobID"]), trust_env=False).status_code == 403
    brief = service.http.get(f"/jobs/{scene['jobID']}/results?expires_in=0.1").json()["scene"]["signed"]
    assert wait_for(lambda: "expired" in httpx.get(brief, trust_env=False).text, 9)


def test_behind_an_ingress(service):
    headers = {"X-Forwarded-Proto": "https", "X-Forwarded-Host": "scenes.example", "X-Forwarded-Prefix": "/v1"}
    assert service.http.get("/jobs", headers=headers).json()["links"][0]["href"] == "https://scenes.example/v1/jobs"
    assert service.http.get("/", headers=headers).json()["links"][0]["href"] == "https://scenes.example/v1/"
    other = headers | {"X-Forwarded-Proto": "HTTPS", "X-Forwarded-Port": "8443"}
    assert service.http.get("/", headers=other).json()["links"][0]["href"] == "https://scenes.example:8443/v1/"
    assert "Secure" in service.http.post("/session", headers=headers).headers["set-cookie"]


def test_callbacks_outlast_refusals_in_order_and_signed(service, web):
    web.refusals += [429, 503]
    subscriber = {"successUri": f"{web.url}/success", "failedUri": f"{web.url}/failed"}
    body = {"inputs": {"scene": "scene.tif"}, "subscriber": subscriber}
    job_id = service.http.post("/processes/boxcar/execution", json=body).json()["scene"]["jobID"]
    service.http.delete(f"/jobs/{job_id}")
    wait_for(lambda: len(web.posted) == 2, 30)
    assert [(path, job_id.encode() in body) for path, body in web.posted] == [("/success", True), ("/failed", True)]
    secret = base64.b64decode(service.http.get("/callback-secret").json()["secret"].removeprefix("whsec_"))
    for (_, body), headers in zip(web.posted, web.post_headers, strict=True):
        digest = hmac.digest(
            secret, f"{headers['webhook-id']}.{headers['webhook-timestamp']}.".encode() + body, "sha256"
        )
        assert headers["webhook-signature"] == f"v1,{base64.b64encode(digest).decode()}"


def test_results_come_in_the_form_that_was_asked_for(service):
    def results(outputs, response="raw", mode="async"):
        inputs = {"scene": {"href": "scene.tif", "hreflang": "en"}, "profile": "FAST", "sigma": 60}
        body = {"inputs": inputs, "outputs": outputs, "response": response, "mode": mode}
        job_id = service.finished(service.http.post("/processes/nl-bayes/execution", json=body).json()["jobID"])[
            "jobID"
        ]
        return service.http.get(f"/jobs/{job_id}/results")

    zarr = results({"scene": {"format": {"mediaType": "application/vnd+zarr"}}}, "document").json()
    assert (list(zarr), Path(zarr["scene"]["storage"], "scene").is_dir()) == (["scene"], True)
    assert (results({}).status_code, results({"quicklook": {}}).content[1:4]) == (204, b"PNG")
    mixed = results({"scene": {"transmissionMode": "reference"}, "report": {"transmissionMode": "value"}})
    head = f"Content-Type: {mixed.headers['content-type']}\r\n\r\n".encode()
    scene, report = email.message_from_bytes(head + mixed.content).get_payload()
    assert service.http.get(scene["Content-Location"]).content[:2] == b"II"
    assert json.loads(report.get_payload(decode=True))["recipe"]["parameters"]["profile"] == "fast"
