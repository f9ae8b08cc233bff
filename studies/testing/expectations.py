"""A scenario's `expect:` block, held against its summary."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...core.units import SECOND
from ...scenarios.model.scenario import Expect
from ...scenarios.readers.document import key_form

__all__ = ["unmet"]


def _off(estimate: Mapping[str, Any], value: float | None, within: float) -> Iterator[str]:
    name = f"{estimate.get('observable') or estimate['bits']} of state {estimate['state']}"
    if estimate["value"] is None or value is None:
        yield f"{name} has no {'value' if value is not None else 'ideal value'} to compare"
    elif abs(estimate["value"] - value) > within * estimate["stderr"] + 1e-9:
        yield (
            f"{name} is {estimate['value']:.4f} ± {estimate['stderr']:.4f}, "
            f"not within {within:g} standard errors of {value:.4f}"
        )


def unmet(expect: Expect, summary: Mapping[str, Any]) -> Iterator[str]:
    """Yield a sentence for each expectation that the run did not meet."""
    if expect.within is not None:
        for estimate in [*summary["estimates"], *summary.get("probabilities", ()), *summary.get("counts", ())]:
            yield from _off(estimate, estimate["ideal"], expect.within)
    for expected in expect.estimates:
        for estimate in summary["estimates"]:
            if (key_form(estimate["observable"]), estimate["state"]) == (key_form(expected.observable), expected.state):
                yield from _off(estimate, expected.value, expected.within)
    for key, group in (("mismatched", "shots"), ("lost", "shots"), ("retransmitted", "messages")):
        if (most := getattr(expect, key)) is not None and summary[group][key] > most:
            yield f"{summary[group][key]} {group} were {key}, and at most {most} may be"
    if expect.fidelity is not None and (summary["fidelity"] or {"value": -1})["value"] < expect.fidelity:
        found = f"{summary['fidelity']['value']:.4f}" if summary["fidelity"] else "not measured"
        yield f"F is {found}, and must be at least {expect.fidelity:g}"
    if expect.virtual_time is not None and summary["virtual_seconds"] > expect.virtual_time / SECOND:
        yield f"it took {summary['virtual_seconds']:.6g} virtual seconds, and may take {expect.virtual_time / SECOND:g}"
