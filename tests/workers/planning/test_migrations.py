"""Plans of earlier formats open in the newest."""

import json

import pytest

from stillscene.workers.planning.plan import Plan
from tests.service.stored.recording import STORED
from tests.service.stored.replaying import REQUESTS

WARNED = STORED / "0.2.0/store/jobs" / REQUESTS["warned"]["id"] / "plan.json"


def test_the_warnings_of_format_2_are_taken_out_of_its_notes():
    stored, plan = json.loads(WARNED.read_text()), Plan.model_validate_json(WARNED.read_text())
    assert (stored["format_version"], plan.format_version) == (2, 3)
    assert plan.notes == ("estimated sigma = 0.4944", "estimated correlation = 0, 0")
    assert [line[:22] for line in plan.warnings] == ["the scene shows next t", "the values differ only"]
    assert list(plan.remarks[-4:]) == stored["notes"]


def test_a_note_of_format_3_stays_a_note_however_it_starts():
    plan = Plan.model_validate_json(WARNED.read_text()).model_copy(update={"notes": ("warning: a band's name",)})
    assert Plan.model_validate_json(plan.model_dump_json()) == plan


@pytest.mark.parametrize("release", ["1", "0.1.0/store", "0.2.0/store"])
def test_an_upgraded_plan_is_the_same_after_it_is_stored_again(release):
    plans = [Plan.model_validate_json(file.read_text()) for file in STORED.glob(f"{release}/jobs/*/plan.json")]
    assert {plan.format_version for plan in plans} == {3}
    assert [Plan.model_validate_json(plan.model_dump_json()).digest for plan in plans] == [
        plan.digest for plan in plans
    ]
