"""Tests that cannot pass by accident."""

import pytest
from protocol_support import CARELESS, custom_scenario
from support import BASE, KNOWN, warns

import quasilink
from quasilink.scenarios.model.loader import plain

COPY = {"faults": {"action": "duplicate", "kind": "fix", "nth": 1}}
ONE = {"observable": "Z", "value": 1}


def test_a_fault_cannot_hide_in_its_own_error_bar(run, tmp_path):
    scenario = custom_scenario(tmp_path, CARELESS, expect={"estimates": [ONE]})
    assert not run(base=scenario).summary["warnings"]
    hidden = run(COPY, scenario).summary
    assert hidden["expect"]["passed"] and warns(hidden, "means little")
    for strict in ({"expect.tolerance": 0.05}, {"expect.estimates.0.tolerance": 0.05}):
        assert run(strict, scenario).summary["expect"]["passed"]
        assert "not within 0.05 of 1.0000" in run(strict | COPY, scenario).summary["expect"]["failures"][0]


def test_a_tolerance_takes_the_place_of_the_default_within_and_not_of_a_given_one(run):
    off = {"observable": "Z", "value": 0.7, "tolerance": 0.25}  # ⟨Z⟩ is 0.54
    stored = plain(quasilink.load(BASE, KNOWN | {"expect.estimates": [off]}))
    assert run(base=stored).summary["expect"]["passed"]
    assert "standard errors" in run({"expect.estimates.0.within": 4}, stored).summary["expect"]["failures"][0]
    raw = run({"protocol.method": "raw", "expect.tolerance": 0.05}).summary
    assert len(raw["expect"]["failures"]) == 3


def test_a_tolerance_without_values_is_refused(run, tmp_path):
    with pytest.raises(quasilink.ScenarioError, match=r"list them in expect\.estimates"):
        run(base=custom_scenario(tmp_path, CARELESS, expect={"tolerance": 0.1}))


def test_a_breach_names_its_first_shot_and_verify_raises_it(run, tmp_path):
    scenario = custom_scenario(
        tmp_path, CARELESS.replace("INVARIANTS", 'invariants={"zero": lambda s: s["bob.bit"] == 0}')
    )
    assert quasilink.verify(scenario).summary["expect"] == {"passed": True, "failures": []}
    result = run(COPY, scenario)
    wrong = [row for row in result.shots.to_pylist() if row["bob.bit"]]
    words = f'"zero" is broken in {len(wrong)} shots, first in shot {wrong[0]["shot"]} of batch 1 \\(bob.bit = 1\\)'
    with pytest.raises(AssertionError, match=words):
        quasilink.verify(result)
    with pytest.raises(quasilink.ScenarioError, match="nothing to verify"):
        quasilink.verify(run(KNOWN))
