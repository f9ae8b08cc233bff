"""Jobs within IBM's limits, what they cost, and the digests by which they are known again."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from ....core.arrays import Integers, Reals
from ....core.units import SECOND
from ..errors import impossible
from .templates import Template

__all__ = ["INSTRUCTIONS", "LONGEST_JOB", "REP_DELAY", "Demand", "Job", "Pub", "split_into_jobs"]

EXECUTIONS = 10_000_000  # in one job
BROADCASTS = 2400  # conditional gates in one job
INSTRUCTIONS = 26_800_000  # of the control system, for each qubit in one job
LONGEST_JOB = 3 * 3600  # seconds, after which IBM cancels it
REP_DELAY = 250e-6  # seconds between two executions, unless a device says otherwise
_LOADING = 2.0  # seconds that IBM bills for each job
_PLANNED = 2 * 3600  # seconds of waits and repetition delays in one job, which leaves time for its gates
_SHOTS = 100_000  # of one circuit
_CIRCUIT_COST = 100  # loading one more circuit is taken to cost as much as so many shots


class Demand(NamedTuple):
    """What a template needs. None of it may turn on the device's calibration, since it decides the jobs."""

    name: str
    values: Reals
    counts: Integers  # the shots for each row of values
    conditions: int
    waiting: float  # the seconds of one execution's delays

    @classmethod
    def of(cls, template: Template, *, timed: bool = True) -> Self:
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
    demand: int
    rows: Integers  # of the demand's values; one that needs many shots comes several times


class Job(NamedTuple):
    pubs: list[Pub]
    shots: int  # for each row of each PUB

    def digest(self, demands: Sequence[Demand], place: str) -> str:
        """`place` tells it from an equal job of the same run."""
        digest = hashlib.sha256(str(self.shots).encode())
        for pub in self.pubs:
            demand = demands[pub.demand]
            digest.update(f"{place} {demand.name}".encode())
            digest.update(demand.values[pub.rows].round(9).tobytes() + pub.rows.tobytes())
        return digest.hexdigest()[:32]

    def seconds(self, executions: Sequence[float]) -> float:
        """Return the QPU time that IBM bills, from that of one execution of each demand."""
        return _LOADING + self.shots * sum(len(pub.rows) * executions[pub.demand] for pub in self.pubs)


def _shots_of_a_row(demands: Sequence[Demand], rep_delay: float) -> int:
    counts = np.concatenate([demand.counts for demand in demands])
    most = min(_SHOTS, int(_PLANNED / (rep_delay + max(demand.waiting for demand in demands))))
    if not most:
        raise impossible("one shot would wait for longer than IBM lets a job run; lower link.latency")
    candidates = np.unique(np.minimum(np.geomspace(1, counts.max(), 200).round(), most).astype(np.int64))
    return int(min(candidates, key=lambda unit: int((-(-counts // unit)).sum()) * (unit + _CIRCUIT_COST)))


def split_into_jobs(demands: Sequence[Demand], rep_delay: float) -> list[Job]:
    """Share out the shots. All PUBs of a job need the same number, so some are run in excess, and dropped."""
    shots = _shots_of_a_row(demands, rep_delay)
    limits = np.array([EXECUTIONS, BROADCASTS, _PLANNED], np.float64)
    jobs = [Job([], shots)]
    room = limits
    for number, demand in enumerate(demands):
        if demand.conditions > BROADCASTS:
            raise impossible(f"a circuit has {demand.conditions} conditional gates, and a job's limit is {BROADCASTS}")
        rows = np.repeat(np.arange(len(demand.counts)), -(-demand.counts // shots))
        each = np.array([shots, demand.conditions, shots * (rep_delay + demand.waiting)])
        while len(rows):
            fitting = min(len(rows), int((room[each > 0] / each[each > 0] + 1e-9).min()))
            if fitting:
                jobs[-1].pubs.append(Pub(number, rows[:fitting]))
                rows = rows[fitting:]
                room = room - fitting * each
            else:
                jobs.append(Job([], shots))
                room = limits
    return jobs
