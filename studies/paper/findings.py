"""Each of the paper's stated findings, tested on our data."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ..report.tables import Grid
from . import published
from .curves import METHODS

__all__ = ["Finding", "best_coefficient", "comparison", "findings", "verdicts"]

Cell = Mapping[str, Any]

_BIAS_THRESHOLD = 4  # standard errors
_NEAR = 0.1  # between the best coefficient and 1/F


class Finding(NamedTuple):
    """One claim of the paper, whether it held in our data, and the evidence."""

    part: str
    claim: str
    held: bool
    evidence: str


def _of(cell: Cell, method: str, key: str = "at_common_shots") -> Any:
    return cell["methods"][method][key]


def _scaled_error(cell: Cell, method: str = "two-design") -> float:
    """Return error × √N, which is constant while only sampling limits the error."""
    return float(np.mean(np.array(_of(cell, method, "error")) * np.sqrt(_of(cell, method, "shots"))))


def _slope(cell: Cell) -> float:
    return float(np.polyfit(np.log(_of(cell, "two-design", "shots")), np.log(_of(cell, "two-design", "error")), 1)[0])


def _ratio_tolerance(cell: Cell) -> float:
    """Return three standard errors of the ratio of two mean absolute errors."""
    return 3 * math.sqrt((math.pi - 2) / cell["settings"])


def _rising(values: Iterable[float]) -> bool:
    return all(low < high for low, high in itertools.pairwise(values))


def _span(values: Iterable[float], digits: int = 3) -> str:
    found = list(values)
    return f"{min(found):.{digits}f} to {max(found):.{digits}f}"


def _groups(cells: Sequence[Cell], key: str) -> list[list[Cell]]:
    return [[cell for cell in cells if cell[key] == value] for value in dict.fromkeys(cell[key] for cell in cells)]


def _every(
    part: str, claim: str, items: Sequence[Any], test: Callable[[Any], bool], what: str, figures: str = ""
) -> Finding:
    """Return a finding that holds if every item passes the test. `what` names the items in the evidence."""
    passed = sum(bool(test(item)) for item in items)
    evidence = f"in {passed} of {len(items)} {what}"
    if figures:
        evidence += f"; {figures}"
    return Finding(part, claim, passed == len(items), evidence)


def _error_scaling(part: str, cells: Sequence[Cell], by: str) -> Iterator[Finding]:
    """Yield the findings that the simulations and the devices share."""
    yield _every(
        part,
        "The two-design's error falls as 1/√N, with no plateau",
        cells,
        lambda cell: (
            abs(_slope(cell) + 0.5) < 0.05 + _ratio_tolerance(cell) / 4
            and _of(cell, "two-design", "bias_score") < _BIAS_THRESHOLD
        ),
        "cases",
        f"slopes {_span(map(_slope, cells), 2)}, RMS bias up to "
        f"{max(_of(cell, 'two-design', 'bias') for cell in cells):.4f}",
    )
    yield _every(
        part,
        "The two-design has the lowest error, within sampling noise",
        cells,
        lambda cell: (
            _of(cell, "two-design") < (1 + _ratio_tolerance(cell)) * min(_of(cell, method) for method in METHODS)
        ),
        "cases",
    )
    yield _every(
        part,
        "A higher F gives the two-design a lower error",
        _groups(cells, by),
        lambda group: _rising(_scaled_error(cell) for cell in sorted(group, key=lambda cell: -cell["fidelity"])),
        f"{by}s",
        f"error × √N is {_span(map(_scaled_error, cells), 2)}",
    )
    yield _every(
        part,
        "No twirl is the worst of the three decompositions",
        cells,
        lambda cell: _of(cell, "none") > max(_of(cell, "pauli-mixing"), _of(cell, "two-design")),
        "cases",
    )
    compared = ("none", "pauli-mixing", "two-design") if part == "simulation" else ("pauli-mixing", "two-design")
    yield _every(
        part,
        f"Every {'' if part == 'simulation' else 'twirled '}decomposition beats the raw channel",
        cells,
        lambda cell: _of(cell, "raw") > max(_of(cell, method) for method in compared),
        "cases",
        f"at {min(cell['common_shots'] for cell in cells)} shots or more",
    )


def _simulation(cells: Sequence[Cell]) -> Iterator[Finding]:
    yield from _error_scaling("simulation", cells, "angle")
    plain = [cell for cell in cells if not cell["angle"]]
    rows = _groups(cells, "fidelity")
    yield _every(
        "simulation",
        "The two-design's error does not depend on θ",
        rows,
        lambda row: max(map(_scaled_error, row)) < (1 + _ratio_tolerance(row[0])) * min(map(_scaled_error, row)),
        "fidelities",
    )
    yield _every(
        "simulation",
        "Pauli mixing equals the two-design at θ = 0",
        plain,
        lambda cell: (
            abs(_scaled_error(cell, "pauli-mixing") / _scaled_error(cell) - 1) < _ratio_tolerance(cell)
            and _of(cell, "pauli-mixing", "bias_score") < _BIAS_THRESHOLD
        ),
        "fidelities",
        f"ratios {_span((_scaled_error(cell, 'pauli-mixing') / _scaled_error(cell) for cell in plain), 2)}",
    )
    yield _every(
        "simulation",
        "Pauli mixing levels off higher as θ grows",
        rows,
        lambda row: (
            _rising(_of(cell, "pauli-mixing", "bias") for cell in row)
            and _of(row[-1], "pauli-mixing", "bias_score") > _BIAS_THRESHOLD
        ),
        "fidelities",
        f"RMS bias at the largest θ {_span(_of(row[-1], 'pauli-mixing', 'bias') for row in rows)}",
    )
    yield _every(
        "simulation",
        "No twirl levels off even at θ = 0",
        plain,
        lambda cell: _of(cell, "none", "bias_score") > _BIAS_THRESHOLD,
        "fidelities",
        f"RMS bias {_span(_of(cell, 'none', 'bias') for cell in plain)}",
    )


def _swaps(scans: Sequence[Cell]) -> Iterator[Finding]:
    def falls(scan: Cell) -> bool:
        return all(
            after["fidelity"] < before["fidelity"] + 3 * math.hypot(before["stderr"], after["stderr"])
            for before, after in itertools.pairwise(scan["points"])
        )

    yield _every("swaps", "F falls with every SWAP", scans, falls, "devices")
    start = {scan["device"]: scan["points"][0]["fidelity"] for scan in scans}
    evidence = ", ".join(f"{name} {fidelity:.3f}" for name, fidelity in start.items())
    yield Finding(
        "swaps", "Brussels starts below Fez and Torino", min(start, key=start.__getitem__) == "brussels", evidence
    )
    crossing = {scan["device"]: scan["crossing"] or math.inf for scan in scans}
    held = _rising(crossing[name] for name in sorted(published.CROSSINGS, key=published.CROSSINGS.__getitem__))
    evidence = ", ".join(f"{name} {swaps:.0f}" for name, swaps in crossing.items())
    yield Finding("swaps", "Brussels falls below 0.5 first, then Torino, then Fez", held, evidence)


def _devices(cells: Sequence[Cell]) -> Iterator[Finding]:
    yield from _error_scaling("devices", cells, "device")
    bias = {
        group[0]["device"]: float(np.mean([_of(cell, "pauli-mixing", "bias") for cell in group]))
        for group in _groups(cells, "device")
    }
    scores = [_of(cell, "pauli-mixing", "bias_score") for cell in cells if cell["device"] == "brussels"]
    held = max(bias, key=bias.__getitem__) == "brussels" and min(scores) > _BIAS_THRESHOLD
    evidence = "RMS bias " + ", ".join(f"{name} {value:.3f}" for name, value in bias.items())
    yield Finding("devices", "Pauli mixing has a plateau on Brussels, above the other devices'", held, evidence)


def _readout(cells: Sequence[Cell]) -> Iterator[Finding]:
    """Yield our finding on corrected readout, which is not in the paper."""
    if cells := [cell for cell in cells if "corrected" in cell["methods"]]:
        yield _every(
            "devices",
            "Ours: with `readout: corrected` the two-design has no plateau",
            cells,
            lambda cell: _of(cell, "corrected", "bias_score") < _BIAS_THRESHOLD,
            "cases",
            f"RMS bias {_span((_of(cell, 'corrected', 'bias') for cell in cells), 4)}, "
            f"against {_span((_of(cell, 'two-design', 'bias') for cell in cells), 4)} without",
        )


def best_coefficient(cell: Cell, method: str, observable: str) -> float:
    return float(cell["coefficients"][int(np.argmin(cell["methods"][method][observable]))])


def _coefficient(cells: Sequence[Cell]) -> Iterator[Finding]:
    def miss(cell: Cell, *methods: str) -> float:
        computed: float = 1 / cell["fidelity"]
        return max(abs(best_coefficient(cell, m, observable) - computed) for m in methods for observable in "XZ")

    def least(cell: Cell) -> float:
        return float(np.mean([min(curve) for curve in cell["methods"]["two-design"].values()]))

    twirled = ("pauli-mixing", "two-design")
    yield _every(
        "coefficient",
        f"With a twirl the best coefficient is near 1/F (within {_NEAR})",
        cells,
        lambda cell: miss(cell, *twirled) <= _NEAR,
        "cases",
        f"off by {_span((miss(cell, *twirled) for cell in cells), 2)}",
    )
    far = sum(miss(cell, "none") > _NEAR for cell in cells)
    evidence = f"in {far} of {len(cells)} cases; off by {_span((miss(cell, 'none') for cell in cells), 2)}"
    yield Finding(
        "coefficient", "Without one it is often not (in a third of the cases or more)", 3 * far >= len(cells), evidence
    )
    yield _every(
        "coefficient",
        "The two-design's least error is lower at higher F",
        _groups(cells, "device"),
        lambda group: _rising(least(cell) for cell in sorted(group, key=lambda cell: -cell["fidelity"])),
        "devices",
    )


def findings(results: Mapping[str, Any]) -> Iterator[Finding]:
    """Test each of the paper's findings for which the results have data."""
    for part, judge in (
        ("simulation", _simulation),
        ("swaps", _swaps),
        ("devices", _devices),
        ("devices", _readout),
        ("coefficient", _coefficient),
    ):
        if cells := [cell for cell in results.get(part, ()) if part == "swaps" or "methods" in cell]:
            yield from judge(cells)


def verdicts(results: Mapping[str, Any]) -> Grid:
    rows = [[f["part"], f["claim"], "held" if f["held"] else "not held", f["evidence"]] for f in results["findings"]]
    return Grid(["part", "the paper's finding", "here", "evidence"], rows, 4)


def comparison(results: Mapping[str, Any]) -> Grid:
    """Return the paper's measured numbers beside ours."""
    rows = []
    for name, in_paper in published.DEVICES.items():
        scans = [scan for scan in results.get("swaps", ()) if scan["device"] == name]
        cells = [point for scan in scans for point in scan["points"]]
        cells += [cell for cell in results.get("devices") or results.get("coefficient", ()) if cell["device"] == name]
        ours = {cell["swaps"]: cell["fidelity"] for cell in cells}
        rows += [
            [name, f"F after {swaps} SWAPs", f"{fidelity:.2f}", f"{ours[swaps]:.3f}"]
            for swaps, fidelity in in_paper.items()
            if swaps in ours
        ]
        for scan in scans:
            found = f"{scan['crossing']:.0f}" if scan["crossing"] else "not reached"
            rows.append([name, "SWAPs until F < 0.5", str(published.CROSSINGS[name]), found])
    return Grid(["device", "quantity", "paper, real device", "here, fake device"], rows, 2)
