"""Scenarios, closed forms and ways to start the command, for all tests."""

import contextlib
import json
import subprocess
import sys
from pathlib import Path

import numpy as np

ROOT = Path(__file__).parent.parent
COMMAND = str(Path(sys.executable).with_name("quasilink"))
THETA, PHI = 1.0, 0.7
BLOCH = np.array([np.sin(THETA) * np.cos(PHI), np.sin(THETA) * np.sin(PHI), np.cos(THETA)])
BASE = {
    "seed": 3,
    "shots": 20_000,
    "transfer": {"states": [{"theta": THETA, "phi": PHI}], "observables": ["X", "Y", "Z"]},
    "interconnect": {"kind": "teleport", "noise": [{"depolarizing": {"fidelity": 0.8}}]},
    "protocol": {"batch": 5000, "calibration": {"shots": 40_000}},
}
KNOWN = {"protocol.calibration.fidelity": 0.8}
MEMORY = {"nodes.receiver": {"t1": "20 ms", "t2": "10 ms"}}
HOSTILE = {
    "link": {
        "jitter": "2 ms",
        "bandwidth": "10 Mbit/s",
        "loss": 0.1,
        "burst": {"start": 0.02, "length": 3},
        "duplicate": 0.1,
        "corrupt": 0.05,
        "reorder": 0.1,
        "outages": {"start": "10 ms", "duration": "8 ms"},
    },
    "protocol.batch": 500,
    "protocol.calibration.shots": 10_000,
    "shots": 5000,
}


def assert_near(figure, expected, widest=0.05):
    assert figure["stderr"] <= widest
    assert abs(figure["value"] - expected) <= 4 * figure["stderr"] + 1e-9, (figure, expected)


def assert_estimates(summary, expected=None, widest=0.05):
    expected = [estimate["ideal"] for estimate in summary["estimates"]] if expected is None else expected
    for estimate, value in zip(summary["estimates"], expected, strict=True):
        assert_near(estimate, value, widest)


def waited(fidelity, wait, t1=20, t2=10):
    """F of a depolarizing interconnect whose receiver waits; times in ms."""
    wait = np.asarray(wait)
    return float(np.mean(1 + (4 * fidelity - 1) / 3 * (2 * np.exp(-wait / t2) + np.exp(-wait / t1))) / 4)


def warns(summary, text):
    return any(text in warning for warning in summary["warnings"])


def stable(summary):
    """The summary without what differs between equal runs."""
    return {key: value for key, value in summary.items() if key not in ("wall_seconds", "processes")}


def save(folder, scenario, name="scenario.json"):
    (folder / name).write_text(json.dumps(scenario))
    return folder / name


def command(*arguments, cwd, **options):
    call = [COMMAND, *map(str, arguments)]
    return subprocess.run(
        call, cwd=cwd, text=True, capture_output=True, timeout=200, stdin=subprocess.DEVNULL, **options
    )


@contextlib.contextmanager
def serving(*call, **options):
    """Start a server that prints "serving on ADDRESS", and give that address."""
    with subprocess.Popen(list(map(str, call)), stdout=subprocess.PIPE, text=True, **options) as server:
        try:
            yield server.stdout.readline().split()[-1]
        finally:
            server.kill()
