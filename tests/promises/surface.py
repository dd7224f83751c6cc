"""The public surface of the installed release, as facts. It imports no submodule, so it runs against any release.

`python -m tests.promises.surface` records the facts of a new release in released/VERSION/.
"""

import dataclasses
import inspect
import json
import re
import tempfile
from collections.abc import Callable
from importlib.metadata import entry_points, version
from pathlib import Path
from typing import Any, NamedTuple

import click
import numpy as np
import pydantic
import rasterio

import stillscene
from tests.promises.facts import RELEASED, of_document, of_schema
from tests.support import processes
from tests.support.scenes import write_tiff


class Product(NamedTuple):
    """A running service, the folder of its scenes, and a function that runs the command."""

    service: Any
    folder: Path
    command: Callable


def write_scenes(folder):
    """Write optical.tif, radar.tif, and scaled.tif, which has two named bands with units, a scale and an offset."""
    chance = np.random.RandomState(0)
    write_tiff(folder / "optical.tif", chance.normal(500, 20, (100, 150)).astype(np.float32))
    write_tiff(folder / "radar.tif", chance.gamma(3, 1, (100, 150)).astype(np.float32))
    pixels = chance.randint(1, [[[100]], [[50]]], (2, 100, 150)).astype(np.uint16)
    with rasterio.open(write_tiff(folder / "scaled.tif", pixels), "r+") as raster:
        raster.scales, raster.offsets, raster.units = (0.5, 0.5), (3, 3), ("linear", "linear")
        raster.descriptions = "gamma0 near", "gamma0 far"
    return folder


def python(_product):
    """Yield the exported names, the members of the exported types, and the signature of each call."""
    for name in stillscene.__all__:
        yield f"{name} is exported"
        exported = getattr(stillscene, name)
        if inspect.isfunction(exported):
            yield from _of_signature(name, exported)
        elif not issubclass(exported, Exception):
            yield from _of_type(name, exported)
    yield from (f"Filter.quantities has {name}" for name in sorted(stillscene.Filter.quantities.fget(None)))
    yield f"a plug-in must define {', '.join(sorted(stillscene.Filter.__abstractmethods__))}"


def _of_type(name, kind):
    inherited = {*dir(pydantic.BaseModel), *dir(dict), *dir(tuple)} if kind.__base__ is not object else set()
    members = {*dir(kind), *inspect.get_annotations(kind)} - inherited
    for member in sorted(each for each in members if not each.startswith("_")):
        value = getattr(kind, member, None)
        if callable(value):
            yield from _of_signature(f"{name}.{member}", value)
        else:
            yield f"{name}.{member} is an attribute"
    if dataclasses.is_dataclass(kind) or issubclass(kind, tuple):
        yield from _of_signature(name, kind)


def _of_signature(name, function):
    parameters = [each for each in inspect.signature(function).parameters.values() if each.name != "self"]
    required = [each.name for each in parameters if each.default is each.empty and each.kind != each.VAR_KEYWORD]
    yield f"{name}() needs {', '.join(required) or 'nothing'}"
    for position, each in enumerate(parameters, 1):
        if each.kind == each.VAR_KEYWORD:
            yield f"{name}() takes any keyword"
            continue
        if each.kind != each.POSITIONAL_ONLY:
            yield f"{name}() takes the keyword {each.name}"
        if each.kind != each.KEYWORD_ONLY:
            yield f"{name}() takes {each.name} as argument {position}"
        if each.default is not each.empty:
            yield f"{name}() {each.name} defaults to {each.default!r}"


def commands(_product):
    """Yield the commands' arguments, flags and variables."""
    (script,) = entry_points(group="console_scripts", name="stillscene")
    (group,) = {each for each in script.load().__globals__.values() if isinstance(each, click.Group)}
    for name, command in ({"stillscene": group} | group.commands).items():
        yield from _of_command(name, command)


def _of_command(name, command):
    context = click.Context(command)
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for position, each in enumerate(arguments, 1):
        yield f"{name} argument {position} may be given"
        yield from [f"{name} argument {position} may be left out"] * (not each.required)
        if each.nargs == -1:
            yield f"{name} argument {position} may be repeated"
            yield from (f"{name} argument {position + 1} may be {how}" for how in ("given", "left out"))
    for option in (each for each in command.get_params(context) if each not in arguments):
        about = option.to_info_dict()
        for subject in (f"{name} {flag}" for flag in option.opts):
            yield f"{subject} {'is a flag' if option.is_flag else 'takes a value'}"
            yield from [f"{subject} may be repeated"] * option.multiple
            yield from [f"{subject} is also {option.envvar}"] * bool(option.envvar)
            yield from (f"{subject} takes {choice}" for choice in about["type"].get("choices", ()))
            if not option.is_flag:
                yield f"{subject} defaults to {json.dumps(about['default'])}"
            for end, sign in ("min", ">"), ("max", "<"):
                if about["type"].get(end) is not None:
                    yield f"{subject} {sign}{'' if about['type'][f'{end}_open'] else '='} {about['type'][end]:g}"


def inputs(product):
    """Yield the inputs of a job and of each filter. The latter are also Python's keywords, and the keys of --set."""
    http = product.service.http
    for process in http.get("/processes").json()["processes"]:
        for name, each in http.get(f"/processes/{process['id']}").json()["inputs"].items():
            subject = f"{process['id'] if 'filter' in each['keywords'] else 'job'} {name}"
            yield from of_schema(subject, each["schema"])
            if each["minOccurs"]:
                yield f"{subject} is required"
        yield f"{process['id']} is a process"


def routes(product):
    """Yield the routes in the OpenAPI document, with their parameters and bodies."""
    for path, methods in product.service.http.get("/api").json()["paths"].items():
        for method, about in methods.items():
            route = f"{method.upper()} {path}"
            yield from (f"{route} answers {status}" for status in about["responses"] if status.startswith("2"))
            for each in about.get("parameters", ()):
                if each["in"] != "path":
                    yield from of_schema(f"{route} {each['in']} {each['name']}", each["schema"])
            if body := about.get("requestBody", {}).get("content", {}).get("application/json"):
                for name, each in body["schema"]["properties"].items():
                    yield from of_schema(f"{route} body {name}", each) if name != "inputs" else ()


def documents(product):
    """Yield the keys of every JSON document that the product gives, and the service's metrics."""
    for name, document in (_job_documents(product) | _batch_documents(product) | _printed(product)).items():
        yield from of_document(name, document)
    for line in product.service.http.get("/metrics").text.splitlines():
        if line.startswith("# TYPE stillscene"):
            yield "metric {} is a {}".format(*line.split()[2:])
        elif line.startswith("stillscene") and "{" in line:
            name, _, labels = line.partition("{")
            yield from (f"metric {name} has the label {label}" for label in re.findall(r'(\w+)="', labels))


def _job_documents(product):
    service = product.service

    def get(url):
        return service.http.get(url).json()

    results = service.results("optical.tif", "lee", sigma=20)
    radar = service.results("radar.tif", "ppb", looks=3, search=5, iterations=2)
    converted = service.results("radar.tif", "kuan", looks=3, domain="intensity", output_domain="db")
    job = results["scene"]["href"].partition("/files/")[0]
    by_value = {"inputs": {"scene": "optical.tif"}, "outputs": {"scene": {"transmissionMode": "value"}}}
    return {
        "landing": get("/"),
        "conformance": get("/conformance"),
        "processes": get("/processes"),
        "process": {key: each for key, each in get("/processes/boxcar").items() if key != "inputs"},
        "jobs": get("/jobs"),
        "status": get(job),
        "log": get(f"{job}/log"),
        "tiles": get(f"{job}/tiles"),
        "results": results,
        "results by value": service.http.post("/processes/boxcar/execution", json=by_value).json(),
        "report": get(results["report"]["href"]),
        "radar report": get(radar["report"]["href"]),
        "converted report": get(converted["report"]["href"]),
        "stac": get(results["stac"]["href"]),
        "plan": service.http.post("/processes/auto/plan", json={"inputs": {"scene": "optical.tif"}}).json(),
        "upload": service.http.put("/uploads/a.tif", content=b"a").json(),
        "callback secret": get("/callback-secret"),
        "error": get("/jobs/unknown"),
    }


def _batch_documents(product):
    def get(url):
        return product.service.http.get(url).json()

    batch = product.service.http.post("/batches", json={"process": "boxcar", "scenes": ["optical.tif"]})
    url = batch.headers["Location"]
    processes.wait_for(lambda: get(url)["status"] == "successful")
    (job,) = get(f"/jobs?batch={batch.json()['batchID']}")["jobs"]
    return {
        "batch": get(url),
        "batches": get("/batches"),
        "batch job": job,
        "batch results": get(f"{url}/results"),
        "batch item": get(f"{url}/items/{job['jobID']}"),
    }


def _printed(product):
    def printed(*arguments):
        return json.loads(product.command(*arguments, "--json", cwd=product.folder).stdout)

    return {
        "inspect": printed("inspect", "optical.tif", "--filter=lee", "--set=sigma=20"),
        "compare": printed("compare", "optical.tif", "radar.tif"),
    }


PARTS = {part.__name__: part for part in (python, commands, inputs, routes, documents)}


def record(folder):
    options = "--store", folder / "store", "--input-root", write_scenes(folder), "--workers=1"
    with processes.Service(folder, *options) as service:
        facts = {name: list(part(Product(service, folder, processes.stillscene))) for name, part in PARTS.items()}
    (kept := RELEASED / version("stillscene")).mkdir()  # fails if the release is recorded already
    for name, lines in facts.items():
        (kept / f"{name}.txt").write_text("".join(f"{line}\n" for line in dict.fromkeys(lines)))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        record(Path(temporary))
