"""Each fact that a release recorded still holds: its calls, flags, routes, inputs, documents and metrics."""

import json
from functools import cache

import pytest

from tests.promises.facts import RELEASED, broken
from tests.promises.surface import PARTS, Product
from tests.support.commands import command


@pytest.fixture(scope="module")
def facts(service, folder):
    """A function that returns today's facts about one part of the surface."""
    return cache(lambda part: set(PARTS[part](Product(service, folder, command))))


@pytest.mark.parametrize("file", sorted(RELEASED.glob("*/*.txt")), ids=lambda file: f"{file.parent.name} {file.stem}")
def test_what_a_release_offered_is_still_offered(facts, file):
    assert broken(file, facts(file.stem)) == []


def test_the_scene_is_the_only_required_input(facts):
    assert {fact for fact in facts("inputs") if fact.endswith("is required")} == {"job scene is required"}


def test_the_routes_that_openapi_leaves_out(service):
    job = service.results("optical.tif", "lee", sigma=20)["scene"]["href"].partition("/files/")[0]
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
        # Since 0.2.0.
        ("GET", "/api.html"): 200,
        ("HEAD", "/healthz"): 200,
        ("GET", "/readyz/api"): 200,
        ("GET", f"{job}/tiles/removed/0/0/0.png?view=0&low=-9&high=9"): 200,
        ("GET", f"{job}/tiles/stretch?view=0&top=0&left=0&bottom=50&right=50"): 200,
    }
    assert {route: service.http.request(*route).status_code for route in routes} == routes


def test_a_variable_stands_for_its_option(folder):
    variables = {"FILTER": "median", "SET": "window=9", "CHUNK": "64", "WINDOW": "0,0,130,70"}
    env = {f"STILLSCENE_{name}": value for name, value in variables.items()}
    found = json.loads(command("inspect", folder / "optical.tif", "--json", env=env).stdout)
    recipe, plan = found["recipe"], found["plan"]
    assert (recipe["filter"], recipe["parameters"]["window"], found["scene"]["shape"]) == ("median", 9, [1, 70, 130])
    assert (plan["chunk"], plan["chunks"], plan["halo"]) == (64, 6, 4)
