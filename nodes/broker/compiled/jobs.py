"""Jobs within IBM's limits, each submitted at most once."""

import hashlib
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from ....core.arrays import Integers, Reals
from ..refusal import impossible
from .backends import without_secrets

__all__ = ["Item", "Job", "Pub", "run_on_device", "split_into_jobs"]

EXECUTIONS = 10_000_000  # in one job
BROADCASTS = 2400  # conditional gates in one job
_SHOTS = 100_000  # of one circuit
_CIRCUIT_COST = 100  # loading one more circuit is taken to cost as much as so many shots


class Item(NamedTuple):
    """A transpiled template, with the shots that each row of parameter values needs."""

    circuit: Any
    values: Reals
    counts: Integers


class Pub(NamedTuple):
    item: int
    rows: Integers  # of the item's values; one that needs many shots comes several times


class Job(NamedTuple):
    pubs: list[Pub]
    shots: int  # for each row of each PUB


def split_into_jobs(items: Sequence[Item]) -> list[Job]:
    """Share out the shots. All PUBs of a job need the same number, so some are run in excess, and dropped."""
    counts = np.concatenate([item.counts for item in items])
    candidates = np.unique(np.minimum(np.geomspace(1, counts.max(), 200).round(), _SHOTS).astype(np.int64))
    shots = int(min(candidates, key=lambda unit: int((-(-counts // unit)).sum()) * (unit + _CIRCUIT_COST)))
    jobs, room, conditions = [Job([], shots)], EXECUTIONS // shots, BROADCASTS
    for number, item in enumerate(items):
        rows = np.repeat(np.arange(len(item.counts)), -(-item.counts // shots))
        each = item.circuit.count_ops().get("if_else", 0)
        if each > BROADCASTS:
            raise impossible(f"a circuit has {each} conditional gates, and a job's limit is {BROADCASTS}")
        while len(rows):
            fitting = min(len(rows), room, conditions // each if each else room)
            if not fitting:
                jobs.append(Job([], shots))
                room, conditions = EXECUTIONS // shots, BROADCASTS
                continue
            jobs[-1].pubs.append(Pub(number, rows[:fitting]))
            rows, room, conditions = rows[fitting:], room - fitting, conditions - fitting * each
    return jobs


def _digest(job: Job, items: Sequence[Item], names: Sequence[str]) -> str:
    digest = hashlib.sha256(str(job.shots).encode())
    for pub in job.pubs:
        digest.update(
            names[pub.item].encode() + items[pub.item].values[pub.rows].round(9).tobytes() + pub.rows.tobytes()
        )
    return digest.hexdigest()[:32]


def run_on_device(
    backend: Any,
    jobs: Sequence[Job],
    items: Sequence[Item],
    names: Sequence[str],
    known: dict[str, str],
    on_job: Callable[[str, str], None],
) -> list[list[Integers]]:
    """Return the bits of each PUB of each job, by row and shot. `names` say what each item is, whatever its layout.

    `known` has the ids of the jobs that were submitted earlier, by digest. Each is taken out when it is fetched.
    """
    from qiskit_ibm_runtime import Sampler

    digests = [_digest(job, items, [f"{number} {name}" for name in names]) for number, job in enumerate(jobs)]
    if known.keys() - set(digests) and set(digests) - known.keys():
        raise impossible(
            f"the jobs {', '.join(known[digest] for digest in known.keys() - set(digests))} were submitted for other "
            "circuits than this run now makes, so resuming would pay twice; nothing was submitted. Resume with the "
            "release that began the run, or run again in a new folder"
        )
    handles = []
    for job, digest in zip(jobs, digests, strict=True):  # all are queued before any is waited for
        try:
            if digest in known:
                handles.append(backend.service.job(known[digest]))
                del known[digest]
                continue
            pubs = [(items[pub.item].circuit, items[pub.item].values[pub.rows]) for pub in job.pubs]
            handles.append(Sampler(mode=backend).run(pubs, shots=job.shots))
        except Exception as error:
            what = f"job {known[digest]} could not be fetched" if digest in known else "a job could not be submitted"
            raise impossible(f"{what}: {without_secrets(error, backend)}; --resume goes on from here") from None
        on_job(digest, handles[-1].job_id())
    results = []
    for job, digest, handle in zip(jobs, digests, handles, strict=True):
        try:
            results.append(
                [_bits(pub.data.c, len(own.rows)) for pub, own in zip(handle.result(), job.pubs, strict=True)]
            )
        except Exception as error:
            reason = without_secrets(error, backend)
            if (status := _status(handle)) in ("ERROR", "CANCELLED"):
                on_job(digest, "")
                ended = "failed" if status == "ERROR" else "was cancelled"
                raise impossible(
                    f"job {handle.job_id()} {ended}: {reason}; --resume submits that job alone again"
                ) from None
            raise impossible(f"job {handle.job_id()} could not be fetched: {reason}; --resume tries again") from None
    return results


def _status(handle: Any) -> str | None:
    try:
        return str(handle.status())
    except Exception:
        return None


def _bits(array: Any, rows: int) -> Integers:
    bits = array.to_bool_array(order="little").reshape(rows, array.num_shots, array.num_bits)
    return bits @ (1 << np.arange(array.num_bits))  # type: ignore[no-any-return]
