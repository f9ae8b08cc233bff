"""All that it takes to open, resume and report on folders that earlier releases stored in format 1."""

from collections.abc import Mapping
from typing import Any

from ...scenarios.model.loader import changed, plain
from ...scenarios.model.scenario import Scenario
from .inputs import Portable, StoredNames

__all__ = ["as_first_stored", "scenario_as_run", "stored_digests", "with_warning_codes"]


def as_first_stored(scenario: Scenario) -> Portable:
    """Return what the first manifests describe: every key of each node, and only the files that a key names."""
    names = StoredNames()
    data = plain(scenario, names)
    data["nodes"] = {name: settings.model_dump(exclude_none=True) for name, settings in scenario.nodes.items()}
    for later in ("clbits", "notes"):
        data.get("circuit", {}).get("definition", {}).pop(later, None)
    return data, {name: path.read_bytes() for path, name in names.by_path.items()}


def stored_digests(stored: Mapping[str, str], current: Mapping[str, str]) -> dict[str, str]:
    """Return a manifest's digests of files, with those of the modules beside a protocol if it has left them out.

    A protocol cannot gain a module without changing itself, so the `current` ones may be assumed.
    """
    modules = {name: digest for name, digest in current.items() if name.endswith(".py")}
    return {**modules, **stored}


def with_warning_codes(summary: Mapping[str, Any]) -> dict[str, Any]:
    """Return a summary in which each warning has a code: `other`, if it was stored without one."""
    return {**summary, "warning_codes": summary.get("warning_codes", ["other"] * len(summary["warnings"]))}


def scenario_as_run(scenario: Scenario, summary: Mapping[str, Any]) -> Scenario:
    """Return a stored scenario with the defaults that it ran with: only wires were cut, if its cuts have no `kind`."""
    only_wires = any("kind" not in cut for cut in summary.get("cuts", ()))
    return changed(scenario, {"circuit.cutting": "wires"}) if only_wires else scenario
