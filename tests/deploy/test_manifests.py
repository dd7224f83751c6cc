"""The manifests are valid, and promise what docs/deploy.md says."""

import subprocess
from importlib.metadata import version

import dask
import dask_jobqueue  # noqa: F401  (its defaults must be there before a test overrides some)
import kubernetes_validate
import pytest
import yaml

from stillscene.workers.cluster.launching import PRELOAD, ClusterOptions, launched
from tests.deploy.manifests import (
    COMPOSE_SECRETS,
    DEPLOY,
    HelmError,
    compose_config,
    compose_services,
    container,
    helm,
    pod,
    rendered,
)

pytestmark = pytest.mark.processes

COMPONENTS = "api", "scheduler", "worker"
EVERYTHING = {
    "image": {"pullSecrets": [{"name": "pull"}]},
    "inputRoots": ["s3://scenes/raw", "s3://archive"],
    "s3": {"endpoint": "http://s3:8333", "keysSecret": "keys"},
    "tlsSecret": "dask-tls",
    "api": {"env": {"STILLSCENE_MAX_MEGAPIXELS": 2_000_000, "STILLSCENE_CALLBACK_HOST": "hooks"}},
    "worker": {"nodeSelector": {"pool": "spot"}, "tolerations": [{"key": "spot", "operator": "Exists"}]},
    "ingress": {"host": "scenes.example", "className": "public", "tlsSecret": "site"},
    "networkPolicy": {"egress": [{"to": [{"ipBlock": {"cidr": "192.0.2.0/24"}}]}]},
}


def variables(objects, name):
    return {each["name"]: each.get("valueFrom") or each["value"] for each in container(objects, name)["env"]}


@pytest.mark.parametrize("secret", COMPOSE_SECRETS)
def test_compose_has_no_default_secret(secret):
    config = compose_config(COMPOSE_SECRETS | {secret: ""})
    assert config.returncode and secret in config.stderr


def test_compose_publishes_only_what_asks_for_a_secret():
    services = compose_services()
    published = {(name, port["host_ip"]) for name, each in services.items() for port in each.get("ports", ())}
    assert published == {("api", "127.0.0.1"), ("s3", "127.0.0.1")}
    assert "-master.telemetry=false" in services["s3"]["command"]
    assert all(each["read_only"] and each["cap_drop"] == ["ALL"] for each in services.values())


@pytest.mark.parametrize("values", [{}, EVERYTHING], ids=["least", "everything"])
def test_the_chart_is_valid(values):
    assert "0 chart(s) failed" in helm("lint", "--strict", values=values)
    for each in rendered(**values).values():
        kubernetes_validate.validate(each, "1.33", strict=True)


@pytest.mark.parametrize(
    ("values", "named"),
    [
        ({"store": "/data"}, "store"),
        ({"tokensSecret": ""}, "tokensSecret"),
        ({"tlsSecrets": "misspelt"}, "tlsSecrets"),
        ({"worker": {"minReplicas": 0}}, "minReplicas"),
        ({"ingress": {"host": "scenes.example"}}, "ingress.tlsSecret"),
    ],
)
def test_the_chart_refuses(values, named):
    with pytest.raises(HelmError, match=named):
        rendered(**values)


@pytest.mark.parametrize("name", COMPONENTS)
def test_pods_are_confined_probed_and_sized(name):
    spec, only = pod(objects := rendered(), name), container(objects, name)
    assert only["image"] == f"stillscene:{version('stillscene')}"
    assert "command" not in only  # it would replace the entrypoint, which brings the kernels
    assert spec["securityContext"]["runAsNonRoot"] and only["securityContext"]["readOnlyRootFilesystem"]
    assert not spec["enableServiceLinks"] and not spec["automountServiceAccountToken"]
    assert spec["terminationGracePeriodSeconds"] > 30
    assert only["startupProbe"] and only["livenessProbe"]
    assert only["resources"]["requests"].keys() == {"cpu", "memory"} and only["resources"]["limits"]["memory"]


def test_secrets_are_references_and_reach_only_their_users():
    objects, keys = rendered(**EVERYTHING), {"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"}
    secrets = {
        name: {key for key, value in variables(objects, name).items() if "secretKeyRef" in value} for name in COMPONENTS
    }
    assert secrets == {"api": keys, "scheduler": set(), "worker": keys}
    mounts = {name: {each["mountPath"] for each in container(objects, name)["volumeMounts"]} for name in COMPONENTS}
    assert [name for name in COMPONENTS if variables(objects, "api")["STILLSCENE_TOKEN_FILE"] in mounts[name]] == [
        "api"
    ]


def test_options_keep_their_spelling():
    given = variables(rendered(**EVERYTHING), "api")
    assert (given["STILLSCENE_MAX_MEGAPIXELS"], given["STILLSCENE_CALLBACK_HOST"]) == ("2000000", "hooks")


def test_the_autoscaler_alone_counts_the_workers():
    objects = rendered(worker={"maxReplicas": 200})
    scaler = objects["HorizontalPodAutoscaler", "worker"]["spec"]
    assert (scaler["scaleTargetRef"]["name"], scaler["maxReplicas"]) == ("test-worker", 200)
    assert "replicas" not in objects["Deployment", "worker"]["spec"]


def test_the_autoscaler_can_follow_the_backlog_and_the_api_outlasts_the_scheduler():
    objects = rendered(worker={"targetBacklogSeconds": 30})
    external = objects["HorizontalPodAutoscaler", "worker"]["spec"]["metrics"][1]["external"]
    assert (external["metric"]["name"], external["target"]["averageValue"]) == ("stillscene_backlog_cpu_seconds", "30")
    assert container(objects, "api")["readinessProbe"]["httpGet"]["path"] == "/readyz/api"


def test_no_route_leads_to_the_dashboard():
    objects = rendered(**EVERYTHING)
    assert "--dashboard-address=127.0.0.1:8787" in container(objects, "scheduler")["args"]
    services = [each["spec"] for (kind, _), each in objects.items() if kind == "Service"]
    assert {port["port"] for spec in services for port in spec["ports"]} == {8000, 8786}


def test_only_the_release_reaches_dask():
    objects = rendered()
    policy = objects["NetworkPolicy", "cluster"]["spec"]
    (rule,) = policy["ingress"]
    assert rule["from"] == [{"podSelector": policy["podSelector"]}]
    assert rule["ports"] == [{"port": container(objects, name)["ports"][0]["containerPort"]} for name in COMPONENTS[1:]]
    for name in COMPONENTS:
        labels = objects["Deployment", name]["spec"]["template"]["metadata"]["labels"]
        assert policy["podSelector"]["matchLabels"].items() <= labels.items()
    # A rule with no peers would admit everyone.
    assert ("NetworkPolicy", "api") not in rendered(networkPolicy={"apiClients": []})


@pytest.mark.parametrize(("endpoint", "ports"), [("", [443]), ("http://s3", [443, 80]), ("https://s3:90/", [443, 90])])
def test_the_store_is_within_reach(endpoint, ports):
    rule = rendered(s3={"endpoint": endpoint})["NetworkPolicy", "cluster"]["spec"]["egress"][-1]
    assert [each["port"] for each in rule["ports"]] == ports


@pytest.mark.parametrize(
    ("system", "directives"),
    [
        ("slurm", ["#SBATCH --cpus-per-task=1", "#SBATCH --mem=2G", "#SBATCH -t 01:00:00"]),
        ("pbs", ["#PBS -l select=1:ncpus=1:mem=2048MB", "#PBS -l walltime=01:00:00", "#PBS -V"]),
    ],
)
def test_batch_job_scripts(system, directives):
    config = yaml.safe_load((DEPLOY / f"hpc/{system}.yaml").read_text())["jobqueue"][system]
    settings = {f"jobqueue.{system}.{key}": value for key, value in (config | {"interface": "lo"}).items()}
    # With no work, an adaptive cluster submits nothing.
    with dask.config.set(settings), launched(ClusterOptions(batch_system=system, max_workers=1)) as cluster:
        script = cluster.job_script()
    assert set(directives) <= set(script.splitlines()), script
    for part in "tcp://127.0.0.1:", "--nthreads 1", "--lifetime 55m", f"--preload {PRELOAD}", "NUMBA_CPU_NAME=":
        assert part in script
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
