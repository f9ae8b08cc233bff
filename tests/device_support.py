"""Runs on the stand-in for IBM's service."""

import cloudpickle
import offline_ibm
from support import BASE

import quasilink

cloudpickle.register_pickle_by_value(offline_ibm)
DEVICE = BASE | {
    "shots": 500,
    "interconnect": {"kind": "teleport"},
    "link": {"latency": "1 us"},
    "protocol": {"batch": 100, "calibration": {"shots": 1200}},
}


def submitted(folder):
    return len(offline_ibm.jobs(folder / "ibm"))


def attempt(folder, changes=None, scenario=DEVICE, **state):
    """Run or resume, with the new backend object that a new Python process would have."""
    backend = offline_ibm.backend(folder / "ibm", **state)
    return quasilink.run(scenario, changes=changes, backend=backend, yes=True, out=folder / "out", resume=True).summary
