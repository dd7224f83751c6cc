"""Which requests have the same identity, and which do not."""

from dataclasses import replace

import pytest

from stillscene.service.identity.digests import batch_identity, job_identity, result_identity
from stillscene.service.identity.terms import Terms
from stillscene.workers.options import offered
from stillscene.workers.request import Request

# A value other than the default for each field of a request. A new option needs one here.
CHANGES = {
    "variable": "red",
    "bands": "1",
    "window": "0,0,9,9",
    "meaning": "1=flags",
    "band_axis": "0",
    "dtype": "float32",
    "calibrate": "sigma0",
    "subtract_noise": True,
    "output_domain": "db",
    "nodata": 0,
    "chunk": 64,
    "format": "zarr",
    "zarr_version": 3,
    "overviews": True,
    "noise_map": True,
    "second": "b.tif",
    "more_scenes": ("c.tif",),
    "filter": "lee",
    "parameters": {"window": 3},
}


def terms_of(request, **changes):
    return replace(Terms("ann", request), **changes)


IDENTITIES = {
    "job": lambda request: job_identity(terms_of(request)),
    "batch": lambda request: batch_identity("night", terms_of(request), [(("a.tif",), {})], None),
    "result": result_identity,
}


@pytest.fixture
def scene(tmp_path):
    (tmp_path / "a.tif").write_bytes(b"pixels")
    return tmp_path / "a.tif"


@pytest.fixture(params=IDENTITIES)
def digest_of(request, scene):
    return lambda **fields: IDENTITIES[request.param](Request(scene=str(scene), **fields)).digest


def test_a_default_is_the_same_whether_it_is_given_or_left_out(digest_of):
    defaults = {name: field.default for name, field in Request.model_fields.items() if name != "scene"}
    assert digest_of(**defaults) == digest_of()


def test_the_order_of_parameters_does_not_matter(digest_of):
    assert digest_of(parameters={"looks": 4, "window": 3}) == digest_of(parameters={"window": 3, "looks": 4})


def test_another_spelling_of_a_value_does_not_matter(digest_of):
    assert digest_of(bands=[1, 2], format="ZARR", nodata="0") == digest_of(bands="1,2", format="zarr", nodata=0.0)


def test_each_option_changes_it(digest_of):
    assert CHANGES.keys() >= offered(Request).keys()
    changes = [{name: value} for name, value in CHANGES.items() if name != "chunk"]
    changes += [{}, {"nodata": "nan"}, {"nodata": "none"}, {"parameters": {"window": 5}}]
    assert len({digest_of(**change) for change in changes}) == len(changes)


@pytest.mark.parametrize(("kind", "is_same"), [("job", False), ("batch", False), ("result", True)])
def test_the_chunk_changes_a_key_but_not_a_result(scene, kind, is_same):
    plain, chunked = (IDENTITIES[kind](Request(scene=str(scene), chunk=chunk)) for chunk in (None, 64))
    assert (chunked.matches(plain.digest), chunked.matches(plain.released_digest)) == (is_same, is_same)


def test_a_result_changes_with_its_input(scene):
    before = result_identity(Request(scene=str(scene)))
    scene.write_bytes(b"other pixels")
    assert not result_identity(Request(scene=str(scene))).matches(before.digest)


def test_each_term_of_a_job_changes_it():
    request = Request(scene="a.tif")
    changes = [{}, {"owner": "bob"}, {"output": "b.tif"}, {"priority": 1}, {"subscriber": {"successUri": "a"}}]
    changes.append({"request": Request(scene="b.tif")})
    digests = {job_identity(replace(terms_of(request), **change)).digest for change in changes}
    assert len(digests) == len(changes)


def test_the_name_the_scenes_and_the_items_of_a_batch_change_it():
    shared, first, second = terms_of(Request(scene="scene")), (("a.tif",), {}), (("b.tif",), {})
    batches = [
        ("night", [first, second], None),
        ("day", [first, second], None),
        ("night", [second, first], None),
        ("night", [first, (("b.tif",), {"bands": "1"})], None),
        ("night", [first, second], "items.json"),
    ]
    assert len({batch_identity(name, shared, scenes, items).digest for name, scenes, items in batches}) == len(batches)


@pytest.mark.parametrize("kind", IDENTITIES)
def test_a_new_option_changes_only_the_requests_that_use_it(scene, kind):
    class LaterRequest(Request):
        polish: bool = False

    today = IDENTITIES[kind](Request(scene=str(scene)))
    unused, used = (IDENTITIES[kind](LaterRequest(scene=str(scene), polish=polish)) for polish in (False, True))
    assert unused == today
    assert [used.matches(stored) for stored in (today.digest, today.released_digest, None)] == [False] * 3
