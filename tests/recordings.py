"""Records seeded runs and their plans, to show that a change which should move no number moves none.

    python tests/recordings.py FILE [NAME ...]

writes FILE if it does not exist, and otherwise compares with it. A NAME chooses the runs whose names begin so.
Recordings hold on one machine with one set of libraries, so none is kept in the repository.
"""

import hashlib
import json
import math
import sys
import tempfile
from pathlib import Path

import combinations

import quasilink
from quasilink.scenarios.model.loader import bundled, changed, points
from quasilink.sim.processes import Cluster
from quasilink.studies.running import runner

COMBINATIONS = range(2000, 2050)
NOT_COMPARED = {"wall_seconds", "processes", "libraries", "why", "warning_codes"}


def scenarios(folder):
    """Yield each bundled scenario, or the first and last points of its sweep, and some combinations of features."""
    for name, path in bundled().items():
        scenario = quasilink.load(path)
        if not scenario.sweep:
            yield name, scenario
            continue
        first, *_, last = points(scenario)
        yield f"{name}/first", changed(scenario, first)
        yield f"{name}/last", changed(scenario, last)
    for seed in COMBINATIONS:
        yield f"combination/{seed}", quasilink.load(combinations.scenario(seed, folder)[0])


def numbers(value):
    """Leave out what differs between equal runs, and count warnings, whose words may change."""
    if isinstance(value, dict):
        kept = {key: item for key, item in value.items() if key not in NOT_COMPARED}
        return {key: len(item) if key == "warnings" else numbers(item) for key, item in kept.items()}
    return [numbers(item) for item in value] if isinstance(value, list) else value


def digest(table):
    columns = hashlib.sha256()
    for name in table.column_names:
        columns.update(name.encode() + table[name].to_pandas().astype("category").cat.codes.to_numpy().tobytes())
        columns.update(repr(sorted(map(str, table[name].unique().to_pylist()[:1000]))).encode())
    return columns.hexdigest()


def record(scenario, cluster):
    try:
        result = quasilink.Result._of(runner.run(scenario, cluster))
        plan = None if scenario.protocol.file else quasilink.plan(scenario)
    except quasilink.QuasilinkError:
        return {"failed": True}
    return json.loads(json.dumps(numbers({"summary": result.summary, "plan": plan, "shots": digest(result.shots)})))


def differences(old, new, key=""):
    if isinstance(old, dict) and isinstance(new, dict):
        for name in old | new:
            yield from differences(old.get(name), new.get(name), f"{key}.{name}")
    elif isinstance(old, list) and isinstance(new, list) and len(old) == len(new):
        for number, pair in enumerate(zip(old, new, strict=True)):
            yield from differences(*pair, f"{key}[{number}]")
    elif isinstance(old, float) and isinstance(new, float | int):
        if not math.isclose(old, new, rel_tol=1e-9, abs_tol=1e-12):
            yield f"{key}: {old} became {new}"
    elif old != new:
        yield f"{key}: {old} became {new}"


def main(file, *chosen):
    earlier = json.loads(Path(file).read_text()) if Path(file).exists() else None
    recorded, different = {}, 0
    with tempfile.TemporaryDirectory() as folder, Cluster() as cluster:
        for name, scenario in scenarios(Path(folder)):
            if name.startswith(chosen or ""):
                recorded[name] = record(scenario, cluster)
                found = list(differences(earlier[name], recorded[name], name)) if earlier else []
                different += bool(found)
                print(*found[:5], sep="\n", end="\n" if found else "", flush=True)
    if earlier is None:
        Path(file).write_text(json.dumps(recorded))
    print(f"{len(recorded)} runs", "recorded" if earlier is None else f"compared, and {different} differ")
    return different


if __name__ == "__main__":
    sys.exit(bool(main(*sys.argv[1:])))
