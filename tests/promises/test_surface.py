"""The filters' parameters, the commands, the routes, and the keys of what they answer."""

import json
from importlib.metadata import entry_points

import click
import pytest

from tests.promises.facts import broken, of_document, of_schema
from tests.support.processes import stillscene


def test_the_filters_and_the_inputs_of_a_job(service):
    """A process's description is made from the model that also takes Python's keywords and --set."""
    facts = []
    for process in service.http.get("/processes").json()["processes"]:
        for name, each in service.http.get(f"/processes/{process['id']}").json()["inputs"].items():
            subject = f"{process['id'] if 'filter' in each['keywords'] else 'job'} {name}"
            facts += of_schema(subject, each["schema"])
            facts += [f"{subject} is required"] * each["minOccurs"]
        facts.append(f"{process['id']} is a process")
    assert broken("inputs", facts) == []
    assert {fact for fact in facts if fact.endswith("is required")} == {"job scene is required"}


def command_facts(name, command):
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


def test_the_commands_their_options_and_their_variables():
    (script,) = entry_points(group="console_scripts", name="stillscene")
    (group,) = {each for each in script.load().__globals__.values() if isinstance(each, click.Group)}
    commands = {"stillscene": group} | group.commands
    assert broken("commands", (fact for each in commands.items() for fact in command_facts(*each))) == []


def test_the_documented_routes(service):
    facts = []
    for path, methods in service.http.get("/api").json()["paths"].items():
        for method, about in methods.items():
            route = f"{method.upper()} {path}"
            facts += [f"{route} answers {status}" for status in about["responses"] if status.startswith("2")]
            for each in about.get("parameters", ()):
                if each["in"] != "path":
                    facts += of_schema(f"{route} {each['in']} {each['name']}", each["schema"])
            if body := about.get("requestBody", {}).get("content", {}).get("application/json"):
                for name, each in body["schema"]["properties"].items():
                    facts += of_schema(f"{route} body {name}", each) if name != "inputs" else ()
    assert broken("routes", facts) == []


@pytest.fixture(scope="module")
def job(service):
    return service.results("optical.tif", "lee", sigma=20)["scene"]["href"].partition("/files/")[0]


def test_the_routes_that_openapi_leaves_out(service, job):
    routes = {
        ("GET", "/openapi.json"): 200,
        ("GET", "/page/"): 200,
        ("GET", "/healthz"): 200,
        ("GET", "/readyz"): 200,
        ("POST", "/session"): 200,
        ("DELETE", "/session"): 204,
        ("HEAD", f"{job}/files/scene.tif"): 200,
        ("GET", f"{job}/tiles/before/0/0/0.png"): 200,
        ("GET", f"{job}/tiles/after/0/0/0.png"): 200,
    }
    assert {route: service.http.request(*route).status_code for route in routes} == routes


def test_the_keys_of_documents(service, job, folder):
    def get(url):
        return service.http.get(url).json()

    def printed(*arguments):
        return json.loads(stillscene(*arguments, "--json", cwd=folder).stdout)

    results, radar = get(f"{job}/results"), service.results("radar.tif", "ppb", looks=3, search=5, iterations=2)
    documents = {
        "landing": get("/"),
        "conformance": get("/conformance"),
        "processes": get("/processes"),
        "jobs": get("/jobs"),
        "status": get(job),
        "log": get(f"{job}/log"),
        "tiles": get(f"{job}/tiles"),
        "results": results,
        "report": get(results["report"]["href"]),
        "radar report": get(radar["report"]["href"]),
        "stac": get(results["stac"]["href"]),
        "plan": service.http.post("/processes/auto/plan", json={"inputs": {"scene": "optical.tif"}}).json(),
        "upload": service.http.put("/uploads/a.tif", content=b"a").json(),
        "error": get("/jobs/unknown"),
        "inspect": printed("inspect", "optical.tif", "--filter=lee", "--set=sigma=20"),
        "compare": printed("compare", "optical.tif", "radar.tif"),
    }
    facts = [fact for name, document in documents.items() for fact in of_document(name, document)]
    metrics = [line.split() for line in service.http.get("/metrics").text.splitlines() if "# TYPE stillscene" in line]
    facts += [f"metric {name} is a {kind}" for *_, name, kind in metrics]
    assert broken("documents", facts) == []


def test_a_variable_stands_for_its_option(folder, monkeypatch):
    for name, value in {"FILTER": "median", "SET": "window=9", "CHUNK": "64", "WINDOW": "0,0,130,70"}.items():
        monkeypatch.setenv(f"STILLSCENE_{name}", value)
    found = json.loads(stillscene("inspect", folder / "optical.tif", "--json").stdout)
    recipe, plan = found["recipe"], found["plan"]
    assert (recipe["filter"], recipe["parameters"]["window"], found["scene"]["shape"]) == ("median", 9, [1, 70, 130])
    assert (plan["chunk"], plan["chunks"], plan["halo"]) == (64, 6, 4)
