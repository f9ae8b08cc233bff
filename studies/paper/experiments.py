"""Runs the paper's experiments through the node processes."""

import itertools
import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple, Self

from ...core.errors import ScenarioError
from ...scenarios.model.loader import load
from ...scenarios.model.values import suggestion
from ...sim.processes import Cluster
from ..running.runner import Options, run
from ..running.store import FORMAT, Folder, claim, read_json
from . import published
from .curves import Circuits, corrected_curve
from .findings import findings

__all__ = ["Design", "reproduce"]

PARTS = ("simulation", "swaps", "devices", "coefficient")
_BREAK_EVEN_FIDELITY = 0.5
_TWO_DESIGN_VARIANTS = 15  # 12 twirls and 3 circuits of D₀
_CORRECTED_VARIANTS = 24  # with `readout: corrected`


class Design(NamedTuple):
    """Which of the paper's experiments are run, and with how many states, shots and SWAPs."""

    parts: tuple[str, ...]
    coherent_error: float
    seed: int
    states: int = 500
    shots: int = 24_000  # for each state and observable, over the 15 circuits
    swaps: tuple[int, ...] = tuple(range(0, 129, 8))
    calibration: int = 100_000
    device_states: int = 25
    device_shots: int = 72_000  # enough for the scan's shots without a twirl, which use one of the 12 twirls
    scan_shots: int = 4000

    @classmethod
    def of(cls, quick: bool, parts: Sequence[str] | None, coherent_error: float, seed: int) -> Self:
        """Return the design for the command line's options. Raises `ScenarioError` for an unknown part."""
        asked = {part.strip().lower() for entry in parts or PARTS for part in entry.split(",")}
        for part in asked - set(PARTS):
            raise ScenarioError(f'--part: "{part}" is not known; {suggestion(part, PARTS)}')
        design = cls(tuple(part for part in PARTS if part in asked), coherent_error, seed)
        if not quick:
            return design
        small = {"states": 50, "shots": 20_000, "swaps": (0, 40, 80, 120), "calibration": 40_000}
        return design._replace(**small, device_states=8, device_shots=18_000, scan_shots=1000)  # type: ignore[arg-type]


def _crossing(points: Sequence[dict[str, Any]]) -> float | None:
    """Return the SWAPs at which F first falls below 0.5. F − 1/4 decays exponentially, so it is interpolated so."""
    for before, after in itertools.pairwise(points):
        if before["fidelity"] >= _BREAK_EVEN_FIDELITY > after["fidelity"]:
            high, low = (math.log(4 * max(point["fidelity"] - 0.25, 1e-3)) for point in (before, after))
            return float(before["swaps"] + (after["swaps"] - before["swaps"]) * high / (high - low))
    return None


def _corrected(design: Design) -> dict[str, Any]:
    """Return the keys of a run with corrected readout.

    Its calibration is longer, since it measures three numbers, whose errors would pass for a plateau.
    """
    return {"protocol.readout": "corrected", "protocol.calibration.shots": 10 * design.calibration}


def reproduce(
    design: Design, out: Path, resume: bool, progress: Callable[[int, int | None], None] | None
) -> dict[str, Any]:
    """Store each run under `out`, and return the curves and the findings."""
    transfer = {"states": {"haar": design.states}, "observables": ["X", "Z"]}
    base = load({"description": "The paper's experiments, rerun", "seed": design.seed, "transfer": transfer})
    load(base, {"backend.coherent_error": design.coherent_error})
    with claim(out, base, "paper", resume, design._asdict()) as folder:
        return dict(read_json(out / "summary.json")) if folder.complete else _reproduce_into(folder, design, progress)


_Store = Callable[[str, dict[str, Any]], tuple[Path, dict[str, Any]]]
"""Runs the base scenario with some changes under a name, and returns the run's folder and summary."""


def _on_device(design: Design, name: str, swaps: int) -> dict[str, Any]:
    """Return the keys that teleport on a fake device, over a pair that so many SWAPs have degraded."""
    return {
        "backend": {"name": f"fake_{name}", "coherent_error": design.coherent_error},
        "interconnect": {"kind": "teleport", "swaps": swaps},
        "link.latency": "0 s",  # the paper's two nodes shared a chip
        "protocol.calibration.shots": design.calibration,
    }


def _simulate(design: Design, store: _Store, fidelity: float, angle: float) -> dict[str, Any]:
    """Return the error curves for one simulated channel."""
    noise = {"random": {"fidelity": fidelity, "angle": angle}}
    changes = {"shots": design.shots, "interconnect.noise": noise, "protocol.calibration.fidelity": fidelity}
    curves = Circuits(*store(f"simulation-{fidelity}-{angle}", changes)).curves(fidelity)
    return {"fidelity": fidelity, "angle": angle, **curves}


def _scan_swaps(design: Design, store: _Store, scanned: Sequence[tuple[str, int]]) -> list[dict[str, Any]]:
    """Return each device's F against the number of SWAPs."""
    scans: dict[str, list[dict[str, Any]]] = {}
    for name, swaps in scanned:
        changes = {"shots": 100, "transfer": {"states": "0", "observables": "Z"}, **_on_device(design, name, swaps)}
        _, summary = store(f"swaps-{name}-{swaps}", changes)
        fidelity, stderr = summary["fidelity"].values()
        scans.setdefault(name, []).append({"swaps": swaps, "fidelity": fidelity, "stderr": stderr})
    return [{"device": name, "points": points, "crossing": _crossing(points)} for name, points in scans.items()]


def _measure_device(design: Design, store: _Store, name: str, swaps: int) -> dict[str, dict[str, Any]]:
    """Return one device's entries for the parts `devices` and `coefficient`, as far as the design has them."""
    changes = {
        "shots": design.device_shots,
        "transfer.states": {"haar": design.device_states},
        **_on_device(design, name, swaps),
    }
    path, summary = store(f"devices-{name}-{swaps}", changes)
    fidelity = summary["fidelity"]["value"]
    entry = {"device": name, "swaps": swaps, "fidelity": fidelity, "qubits": summary["device"]["qubits"]}
    # At or below 1/2 the nodes use the classical cut, and there are no twirled circuits to compare.
    circuits = Circuits(path, summary) if summary["circuit_variants"] == _TWO_DESIGN_VARIANTS else None
    entries = {}
    if "devices" in design.parts:
        curves = circuits.curves(fidelity) if circuits else {}
        path, corrected = store(f"devices-{name}-{swaps}-corrected", changes | _corrected(design))
        if curves and corrected["circuit_variants"] == _CORRECTED_VARIANTS:
            curves["methods"]["corrected"] = corrected_curve(path, corrected, curves["common_shots"])
        entries["devices"] = entry | curves
    if "coefficient" in design.parts:
        entries["coefficient"] = entry | (circuits.scan(design.scan_shots) if circuits else {})
    return entries


def _reproduce_into(
    folder: Folder, design: Design, progress: Callable[[int, int | None], None] | None
) -> dict[str, Any]:
    parts = design.parts
    simulated = list(itertools.product(published.FIDELITIES, published.ANGLES)) if "simulation" in parts else []
    scanned = list(itertools.product(published.DEVICES, design.swaps)) if "swaps" in parts else []
    measured = []
    if "devices" in parts or "coefficient" in parts:
        measured = [(name, swaps) for name, fidelities in published.DEVICES.items() for swaps in fidelities]
    runs_per_device = 2 if "devices" in parts else 1  # the second has corrected readout
    runs = len(simulated) + len(scanned) + len(measured) * runs_per_device
    results: dict[str, Any] = {"format": FORMAT, "design": design._asdict(), **{part: [] for part in parts}}
    done = itertools.count()

    with folder, Cluster() as cluster:

        def store(name: str, changes: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
            if progress:
                progress(next(done), runs)
            scenario = load(folder.scenario, {"description": None, "protocol.batch": 30_000, **changes})
            path = folder.path / "runs" / name
            return path, run(scenario, cluster, path, Options(resume=True)).summary

        for fidelity, angle in simulated:
            results["simulation"].append(_simulate(design, store, fidelity, angle))
        if scanned:
            results["swaps"] = _scan_swaps(design, store, scanned)
        for name, swaps in measured:
            for part, entry in _measure_device(design, store, name, swaps).items():
                results[part].append(entry)
        results["findings"] = [finding._asdict() for finding in findings(results)]
        folder.write_json("summary.json", results)
    return results
