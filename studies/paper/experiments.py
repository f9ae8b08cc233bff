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


class Design(NamedTuple):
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
        if before["fidelity"] >= 0.5 > after["fidelity"]:
            high, low = (math.log(4 * max(point["fidelity"] - 0.25, 1e-3)) for point in (before, after))
            return float(before["swaps"] + (after["swaps"] - before["swaps"]) * high / (high - low))
    return None


def _corrected(design: Design) -> dict[str, Any]:
    """Its calibration is longer, since it measures three numbers, whose errors would pass for a plateau."""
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


def _reproduce_into(
    folder: Folder, design: Design, progress: Callable[[int, int | None], None] | None
) -> dict[str, Any]:
    base = folder.scenario
    out = folder.path
    cells = list(itertools.product(published.FIDELITIES, published.ANGLES)) * ("simulation" in design.parts)
    scanned = list(itertools.product(published.DEVICES, design.swaps)) * ("swaps" in design.parts)
    chosen = [(name, swaps) for name, own in published.DEVICES.items() for swaps in own]
    chosen *= "devices" in design.parts or "coefficient" in design.parts
    results: dict[str, Any] = {"format": FORMAT, "design": design._asdict(), **{part: [] for part in design.parts}}
    done = itertools.count()

    with folder, Cluster() as cluster:

        def store(name: str, changes: dict[str, Any]) -> tuple[Path, dict[str, Any]]:
            if progress:
                progress(next(done), len(cells) + len(scanned) + len(chosen) * (1 + ("devices" in design.parts)))
            scenario = load(base, {"description": None, "protocol.batch": 30_000, **changes})
            return out / "runs" / name, run(scenario, cluster, out / "runs" / name, Options(resume=True)).summary

        def on_device(name: str, swaps: int) -> dict[str, Any]:
            return {
                "backend": {"name": f"fake_{name}", "coherent_error": design.coherent_error},
                "interconnect": {"kind": "teleport", "swaps": swaps},
                "link.latency": "0 s",  # the paper's two nodes shared a chip
                "protocol.calibration.shots": design.calibration,
            }

        for fidelity, angle in cells:
            noise = {"random": {"fidelity": fidelity, "angle": angle}}
            changes = {"shots": design.shots, "interconnect.noise": noise, "protocol.calibration.fidelity": fidelity}
            curves = Circuits(*store(f"simulation-{fidelity}-{angle}", changes)).curves(fidelity)
            results["simulation"].append({"fidelity": fidelity, "angle": angle, **curves})
        scans: dict[str, list[dict[str, Any]]] = {}
        for name, swaps in scanned:
            changes = {"shots": 100, "transfer": {"states": "0", "observables": "Z"}, **on_device(name, swaps)}
            fidelity, stderr = store(f"swaps-{name}-{swaps}", changes)[1]["fidelity"].values()
            scans.setdefault(name, []).append({"swaps": swaps, "fidelity": fidelity, "stderr": stderr})
        for name, points in scans.items():
            results["swaps"].append({"device": name, "points": points, "crossing": _crossing(points)})
        for name, swaps in chosen:
            changes = {
                "shots": design.device_shots,
                "transfer.states": {"haar": design.device_states},
                **on_device(name, swaps),
            }
            path, summary = store(f"devices-{name}-{swaps}", changes)
            entry = {
                "device": name,
                "swaps": swaps,
                "fidelity": summary["fidelity"]["value"],
                "qubits": summary["device"]["qubits"],
            }
            # At or below 1/2 the nodes use the classical cut, and there are no twirled circuits to compare.
            circuits = Circuits(path, summary) if summary["circuit_variants"] == 15 else None
            if "devices" in design.parts:
                curves = circuits.curves(entry["fidelity"]) if circuits else {}
                path, corrected = store(f"devices-{name}-{swaps}-corrected", changes | _corrected(design))
                if curves and corrected["circuit_variants"] == 24:
                    curves["methods"]["corrected"] = corrected_curve(path, corrected, curves["common_shots"])
                results["devices"].append(entry | curves)
            if "coefficient" in design.parts:
                results["coefficient"].append(entry | (circuits.scan(design.scan_shots) if circuits else {}))
        results["findings"] = [finding._asdict() for finding in findings(results)]
        folder.write_json("summary.json", results)
    return results
