"""Signing in by an issuer's token or a file of tokens, directly or behind an ingress, and links that need neither."""

import json
import time

import httpx
import jwt
import pytest
from cryptography.hazmat.primitives.asymmetric import ec

from tests.support import processes
from tests.support.processes import wait_for
from tests.support.scenes import read_tiff
from tests.support.services import Service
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
def service(folder, web, scheduler):
    (folder / "tokens").write_text(TOKENS)
    flags = "--input-root=in", "--token-file", folder / "tokens", "--scheduler", scheduler
    issuer = f"--oidc-issuer={web.url}", "--oidc-audience=scenes", "--oidc-admin-role=ops"
    with Service(folder, *flags, *issuer) as service:
        service.http.headers.update(bearer("ann"))
        yield service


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


@pytest.mark.slow
def test_tokens_change_without_a_restart(service, folder):
    for text, status in (f"{TOKENS}short=a\ncy=cy-secret-0123", 200), (TOKENS, 401):
        (folder / "tokens").write_text(text)
        assert wait_for(lambda: service.http.get("/jobs", headers=bearer("cy")).status_code == status, 9)  # noqa: B023


@pytest.mark.processes
def test_a_signed_link_needs_no_header_and_expires(folder, tmp_path, scheduler):
    with processes.Service(
        tmp_path, "--input-root", folder / "in", "--scheduler", scheduler, "--token=ann=ann-secret-0123"
    ) as service:
        service.http.headers.update(bearer("ann"))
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
