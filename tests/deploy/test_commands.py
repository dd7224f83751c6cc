"""The manifests' own commands, environments and probes, as processes on loopback."""

import os
import re
import shutil
import subprocess
from collections import defaultdict
from contextlib import ExitStack

import httpx
import numpy as np
import psutil
import pytest

from tests.deploy.manifests import DEPLOY, TOKEN, compose_services, container, image_variables, rendered
from tests.support.processes import BIN, S3_KEYS, Process, free_ports, wait_for
from tests.support.programs import program
from tests.support.scenes import noisy_scene, read_tiff, write_tiff

pytestmark = pytest.mark.processes

# The image has a newer SeaweedFS than conda-forge's, which lacks the port that this flag closes.
NEWER_FLAG = "-s3.port.lance=0"
# Uses the kernels of a `boxcar` job: the filter's, and the report's.
BOXCAR = """
import numpy, stillscene
from stillscene.filters.core.metrics import tally_method_noise
stillscene.denoise(image := numpy.ones((40, 40), "float32"), "boxcar")
tally_method_noise(image, image, False, stillscene.Tally(), "")
"""


def image_environment(home, kernels):
    paths = {"HOME": home, "NUMBA_CACHE_DIR": home / "kernels", "BUILT_KERNELS": kernels}
    environment = image_variables() | {name: str(path) for name, path in paths.items()}
    if os.uname().machine != "x86_64":
        environment["NUMBA_CPU_NAME"] = "generic"
    return environment | {"PATH": f"{BIN}:{program('weed').parent}:{os.defpath}"}


@pytest.fixture(scope="module")
def kernels(tmp_path_factory):
    """A folder with one job's kernels, cached as the image's build caches them all."""
    home = tmp_path_factory.mktemp("build")
    subprocess.run(["python", "-c", BOXCAR], env=image_environment(home, ""), cwd=home, check=True, timeout=120)
    return (home / "kernels").rename(home / "built")


class Containers(ExitStack):
    """The manifests' containers, as processes in which only hosts, ports and paths are changed."""

    def __init__(self, folder, kernels):
        super().__init__()
        self.folder, self.kernels, self.processes = folder, kernels, []
        self.ports = defaultdict(free_ports(16).pop)

    def local(self, text):
        """Return ``text`` with its hosts, ports and paths replaced by this test's own."""
        text = re.sub(r"0\.0\.0\.0|(?<=//)(s3|(test-)?scheduler)(?=:)", "127.0.0.1", text).replace("=eth0", "=lo")
        text = re.sub(r"(port=|grpc=|127\.0\.0\.1:)(\d{4,})", lambda at: f"{at[1]}{self.ports[at[2]]}", text)
        text = text.replace("/etc/stillscene-tokens", f"{self.folder}/tokens")
        return re.sub(r"(^|=)/(data|etc/dask-tls)", lambda at: f"{at[1]}{self.folder}", text)

    def start(self, name, command, variables):
        (home := self.folder / f"{name}-home").mkdir()
        environment = image_environment(home, self.kernels) | {key: self.local(text) for key, text in variables.items()}
        # env -i: a process gets nothing that its manifest does not give it.
        clean = ["env", "-i", *(f"{key}={text}" for key, text in environment.items())]
        process = Process([*clean, "sh", DEPLOY / "entrypoint.sh", *map(self.local, command)], home / "log")
        self.processes.append(self.enter_context(process))
        self.callback(lambda: print(name, process.log.read_text()[-3000:]))

    def wait_for(self, probe):
        """Wait until a probe, which is a URL or a command that fetches one, passes."""
        url = self.local(re.search(r"http://[^\s']+", probe if isinstance(probe, str) else probe[-1])[0])

        def answers():
            assert all(process.popen.poll() is None for process in self.processes)
            return http.get(url).is_success

        with httpx.Client(trust_env=False) as http:
            wait_for(answers)
        if not isinstance(probe, str):  # only now, since each try would start a Python
            subprocess.run([*map(self.local, probe)], env={"PATH": str(BIN)}, check=True, timeout=60)

    def denoise_a_scene(self):
        listeners = [each for process in self.processes for each in psutil.Process(process.popen.pid).net_connections()]
        assert {each.laddr.ip for each in listeners if each.status == "LISTEN"} == {"127.0.0.1"}
        scene = write_tiff(self.folder / "scene.tif", image := noisy_scene().astype(np.float32))
        with httpx.Client(base_url=self.local("http://127.0.0.1:8000"), timeout=60, trust_env=False) as http:
            assert http.get("/jobs").status_code == 401
            http.headers["Authorization"] = f"Bearer {TOKEN}"
            href = http.put("/uploads/scene.tif", content=scene.read_bytes()).raise_for_status().json()["href"]
            body = {"inputs": {"scene": {"href": href}, "format": "cog", "window": 5}}
            answer = http.post("/processes/boxcar/execution", json=body, headers={"Prefer": "respond-async"})
            job = f"/jobs/{answer.raise_for_status().json()['jobID']}"
            status = wait_for(lambda: "finished" in (now := http.get(job).json()) and now, every=0.2)
            assert status["status"] == "successful", status
            scene.write_bytes(http.get(http.get(f"{job}/results").json()["scene"]["href"]).content)
        assert read_tiff(scene).squeeze()[50, 50] == pytest.approx(image[48:53, 48:53].mean(), rel=1e-4)
        used = {path.name for path in self.folder.glob("worker-home/kernels/**/*.nbc")}
        assert used == {path.name for path in self.kernels.rglob("*.nbc")}  # the worker compiled nothing


def test_built_kernels_are_loaded_and_not_compiled_again(kernels, tmp_path):
    environment = image_environment(tmp_path, kernels) | {"NUMBA_DEBUG_CACHE": "1"}
    command = ["sh", DEPLOY / "entrypoint.sh", "python", "-c", BOXCAR]
    log = subprocess.check_output(command, env=environment, cwd=tmp_path, text=True, timeout=120)
    assert "data loaded" in log and "data saved" not in log


def test_compose_takes_a_job_to_success(kernels, tmp_path):
    services = compose_services()
    with Containers(tmp_path, kernels) as containers:
        for wave in ("s3", "scheduler"), ("worker", "api"):
            for name in wave:
                command = [word for word in services[name]["command"] if word != NEWER_FLAG]
                containers.start(name, command, services[name].get("environment", {}))
            for name in wave:
                containers.wait_for(services[name]["healthcheck"]["test"][1:])
        containers.denoise_a_scene()
        assert httpx.get(containers.local("http://s3:8333/scenes"), trust_env=False).status_code == 403


def pod_variables(spec):
    """Yield the name and value of each of a container's variables, as the kubelet would resolve them."""
    for each in spec["env"]:
        match each.get("valueFrom"):
            case None:
                yield each["name"], each["value"]
            case {"fieldRef": {"fieldPath": "status.podIP"}}:
                yield each["name"], "127.0.0.1"
            case {"resourceFieldRef": {"resource": "limits.memory"}}:
                yield each["name"], str(int(spec["resources"]["limits"]["memory"].removesuffix("Mi")) << 20)
            case {"secretKeyRef": {"name": "keys", "key": key}}:
                yield each["name"], S3_KEYS[key]


@pytest.mark.parametrize("tls_secret", ["", "dask-tls"], ids=["tcp", "tls"])
def test_the_chart_takes_a_job_to_success(kernels, s3_server, tmp_path, tls_secret):
    if tls_secret:
        certify = "openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=dask -keyout tls.key -out tls.crt"
        subprocess.run(certify.split(), cwd=tmp_path, check=True, capture_output=True)
        shutil.copy(tmp_path / "tls.crt", tmp_path / "ca.crt")
    (tmp_path / "tokens").mkdir()
    (tmp_path / "tokens/STILLSCENE_TOKEN").write_text(f"ada={TOKEN}")
    s3 = {"endpoint": "http://s3:8333", "keysSecret": "keys"}
    objects = rendered(store=f"s3://scenes/{tmp_path.name}", s3=s3, tlsSecret=tls_secret)
    specs = [container(objects, name) for name in ("scheduler", "worker", "api")]
    with Containers(tmp_path, kernels) as containers:
        containers.ports["8333"] = httpx.URL(s3_server.variables["AWS_ENDPOINT_URL"]).port
        for spec in specs:
            variables = dict(pod_variables(spec))
            command = [re.sub(r"\$\((\w+)\)", r"{\1}", word).format_map(variables) for word in spec["args"]]
            containers.start(spec["name"], command, variables)
        for spec in specs:
            for probe in (value for key, value in spec.items() if key.endswith("Probe")):
                url = f"http://127.0.0.1:{spec['ports'][0]['containerPort']}"
                containers.wait_for(probe["exec"]["command"] if "exec" in probe else url + probe["httpGet"]["path"])
        containers.denoise_a_scene()
        assert httpx.get(containers.local("http://127.0.0.1:8787/status"), trust_env=False).is_success
