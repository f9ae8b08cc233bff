"""Splits templates into jobs within IBM's limits, estimates their cost, and gives each a digest for resuming."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....core.arrays import Integers, Reals
from ....core.units import SECOND
from ..errors import impossible
from .templates import Template

__all__ = ["INSTRUCTIONS", "LONGEST_JOB", "REP_DELAY", "Demand", "Job", "Pub", "split_into_jobs"]

MAX_EXECUTIONS = 10_000_000  # in one job
MAX_BROADCASTS = 2400  # conditional gates in one job
INSTRUCTIONS = 26_800_000  # of the control system, for each qubit in one job
LONGEST_JOB = 3 * 3600  # seconds, after which IBM cancels it
REP_DELAY = 250e-6  # seconds between two executions, unless a device says otherwise
_LOADING_SECONDS = 2.0  # seconds that IBM bills for each job
_PLANNED_SECONDS = 2 * 3600  # seconds of waits and repetition delays in one job, which leaves time for its gates
_MAX_CIRCUIT_SHOTS = 100_000  # of one circuit
_CIRCUIT_COST = 100  # loading one more circuit is taken to cost as much as so many shots
_CANDIDATE_SHOT_COUNTS = 200


class Demand(NamedTuple):
    """What a template needs. This decides the jobs, so it must not depend on the calibration of the device."""

    name: str  # the repr of its steps
    values: Reals  # (rows, parameters)
    counts: Integers  # the shots for each row of values
    conditions: int  # conditional gates
    waiting: float  # the seconds of one execution's delays

    @classmethod
    def of(cls, template: Template, *, timed: bool = True) -> Self:
        """Return a template's demand. Unless `timed`, its delays count as taking no time."""
        steps = template.structure
        bindings = template.bindings
        return cls(
            name=repr(steps),
            values=np.array(list(bindings), np.float64).reshape(len(bindings), -1),
            counts=np.array([len(shots) for shots in bindings.values()]),
            conditions=sum(step.kind == "gates" and bool(step.bit) for step in steps),
            waiting=sum(step.what[1] for step in steps if step.kind == "wait") / SECOND if timed else 0,
        )


class Pub(NamedTuple):
    """A primitive unified bloc (PUB) of the Sampler: one template with some rows of its parameter values."""

    demand: int  # its index among the demands
    rows: Integers  # of the demand's values; one that needs many shots comes several times


class Job(NamedTuple):
    """One Sampler job."""

    pubs: list[Pub]
    shots: int  # for each row of each PUB

    def digest(self, demands: Sequence[Demand], label: str) -> str:
        """Return the key by which a resumed run finds this job. `label` tells it from an equal job of the same run."""
        digest = hashlib.sha256(str(self.shots).encode())
        for pub in self.pubs:
            demand = demands[pub.demand]
            digest.update(f"{label} {demand.name}".encode())
            digest.update(demand.values[pub.rows].round(9).tobytes() + pub.rows.tobytes())
        return digest.hexdigest()[:32]

    def seconds(self, executions: Sequence[float]) -> float:
        """Return the QPU seconds that IBM bills. `executions` has the seconds of one execution of each demand."""
        return _LOADING_SECONDS + self.shots * sum(len(pub.rows) * executions[pub.demand] for pub in self.pubs)


def _rows_needed(counts: Integers, shots: int) -> Integers:
    """Return how many rows of `shots` shots cover each count."""
    return -(-counts // shots)


def _shots_per_row(demands: Sequence[Demand], rep_delay: float) -> int:
    """Return the shots for each row that cost least, counting excess shots and the loading of circuits."""
    counts = np.concatenate([demand.counts for demand in demands])
    most = min(_MAX_CIRCUIT_SHOTS, int(_PLANNED_SECONDS / (rep_delay + max(demand.waiting for demand in demands))))
    if not most:
        raise impossible("one shot would wait for longer than IBM lets a job run; lower link.latency")
    spaced = np.geomspace(1, counts.max(), _CANDIDATE_SHOT_COUNTS).round()
    candidates = np.unique(np.minimum(spaced, most).astype(np.int64))

    def cost(shots: int) -> int:
        return int(_rows_needed(counts, shots).sum()) * (shots + _CIRCUIT_COST)

    return int(min(candidates, key=cost))


def split_into_jobs(demands: Sequence[Demand], rep_delay: float) -> list[Job]:
    """Share out the shots. All PUBs of a job need the same number, so some are run in excess, and dropped."""
    shots = _shots_per_row(demands, rep_delay)
    limits = np.array([MAX_EXECUTIONS, MAX_BROADCASTS, _PLANNED_SECONDS], np.float64)
    jobs = [Job([], shots)]
    room = limits
    for number, demand in enumerate(demands):
        if demand.conditions > MAX_BROADCASTS:
            raise impossible(
                f"a circuit has {demand.conditions} conditional gates, and a job's limit is {MAX_BROADCASTS}"
            )
        rows = np.repeat(np.arange(len(demand.counts)), _rows_needed(demand.counts, shots))
        per_row = np.array([shots, demand.conditions, shots * (rep_delay + demand.waiting)])
        used = per_row > 0
        while len(rows):
            fitting = min(len(rows), int((room[used] / per_row[used] + 1e-9).min()))
            if fitting:
                jobs[-1].pubs.append(Pub(number, rows[:fitting]))
                rows = rows[fitting:]
                room = room - fitting * per_row
            else:
                jobs.append(Job([], shots))
                room = limits
    return jobs
