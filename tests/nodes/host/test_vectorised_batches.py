"""Batches that go together keep their own times, messages and faults."""

import itertools

import numpy as np
import pytest
from support import HOSTILE, KNOWN, MEMORY, assert_estimates

from quasilink import RunError
from quasilink.nodes.host import host, vectorised_batches
from quasilink.nodes.serving import serve

SMALL = {"protocol.batch": 7, "protocol.window": 40, "shots": 700, "protocol.calibration.shots": 1500}
# A node that may be paused runs each batch by itself. These pauses come long after the end.
ALONE = [{"action": "pause", "node": node, "start": "1 h", "duration": "1 s"} for node in ("sender", "receiver")]
IDLE = [{"action": "drop", "kind": "none such"}]  # so that both runs are stepped alike
TWO = {"transfer": {"qubits": 2, "states": ["+0"], "observables": ["XZ", "IZ"]}}
CASES = {
    "hostile link": HOSTILE | {"link.bandwidth": None},
    "best effort": KNOWN | {"link.loss": 0.1, "protocol.retransmit": False, "protocol.timeout": "3 ms"},
    "flight, cutoff and clocks": KNOWN
    | {"interconnect.delay": "300 us", "link.jitter": "1 ms", "nodes.receiver.cutoff": "1.8 ms"}
    | {"nodes.receiver.clock_drift": "100 ppm"},
    "pre-shared and direct": KNOWN
    | {"interconnect.kind": "direct", "protocol.coordination": "shared-counter", "link.jitter": "1 ms"},
    "groups": TWO | {"protocol.grouping": "parallel", "link.jitter": "1 ms"},
    "wire cut": {"protocol.method": "wire-cut", "link.reorder": 0.2},
    "large batches": KNOWN
    | {"protocol.batch": 1000, "shots": 5000, "link.jitter": "1 ms", "link.loss": 0.1, "nodes.receiver.cutoff": "3 ms"},
    "readout": {"protocol.readout": "corrected", "nodes.receiver.readout": 0.05},
}


@pytest.mark.parametrize("name", CASES)
def test_together_and_alone_have_the_same_times_and_messages(run, name):
    changes = MEMORY | SMALL | CASES[name]
    known = changes.pop("protocol.calibration.fidelity", None)
    changes |= KNOWN if known else {}  # last, so that it takes the place of the calibration
    together, alone = (run(changes | {"faults": faults}) for faults in (IDLE, ALONE))
    for key in ("messages", "virtual_seconds", "latency", "shots", "memory_qubits"):
        assert together.summary[key] == alone.summary[key]
    same = ["batch", "shot", "sent_ps", "finished_ps", "lost", "basis"]
    same += ["variant", "receiver_variant"] * bool(known)
    assert together.shots.select(same).equals(alone.shots.select(same))
    assert_estimates(together.summary, widest=0.3)


@pytest.mark.parametrize("jitter", ["0 s", "3 ms"])
def test_each_batch_decays_for_its_own_wait(run, jitter):
    """Without noise, X of |+⟩ falls as exp(−wait/T2), shot by shot."""
    plus = {"transfer": {"states": ["+"], "observables": ["X"]}, "interconnect.noise": [], "protocol.method": "raw"}
    shape = {"protocol.batch": 10, "protocol.window": 500, "shots": 20_000, "nodes.receiver.t2": "2 ms"}
    shots = run(plus | shape | {"link.jitter": jitter}).shots.to_pandas()
    wait, seen = (shots.finished_ps - shots.sent_ps) / 1e9, 1 - 2 * shots.result.astype(int)
    for half in (wait <= wait.median(), wait >= wait.median()):
        assert abs(seen[half].mean() - np.exp(-wait[half] / 2).mean()) < 4 / half.sum() ** 0.5


def test_heralded_pairs_and_lost_photons_go_together_too(run):
    source = {"interconnect.generation": {"rate": "1 MHz", "success": 0.01}}
    for changes, lost in ((source, 0), ({"interconnect.loss": 0.3}, 0.3 * 5 / 6)):
        summary = run(KNOWN | changes | {"protocol.batch": 10, "protocol.window": 200, "shots": 4000}).summary
        assert summary["shots"]["lost"] / 12_000 == pytest.approx(lost, abs=0.02)
        assert_estimates(summary)


@pytest.mark.parametrize("batch", [100, 2000])
def test_room_that_is_freed_can_be_taken_at_the_same_moment(run, batch):
    """The receiver tells the broker of its measurement only after the sender has begun the next batch."""
    keys = {"protocol.batch": batch, "shots": 5 * batch, "nodes.receiver.memory": 2 * batch}
    assert run(KNOWN | keys | {"link.reverse.latency": "0 s"}).summary["memory_qubits"]["receiver"] == 2 * batch


@pytest.fixture
def address(monkeypatch):
    """A host in this process, whose code a test can change."""
    monkeypatch.setenv("QUASILINK_TOKEN", "token")
    server = serve(host.Host("token"))
    yield server.address
    server.grpc.stop(0)


def test_a_failure_after_a_reply_ends_the_run(run, address, monkeypatch):
    calls, usual = itertools.count(), vectorised_batches._GroupBatch.release_and_record
    monkeypatch.setattr(
        vectorised_batches._GroupBatch, "release_and_record", lambda self: usual(self) if next(calls) else 1 / 0
    )
    with pytest.raises(RunError, match=r"receiver failed .*ZeroDivisionError"):
        run(KNOWN | {"nodes.receiver.address": address, "protocol.batch": 1000, "shots": 5000})


def test_the_program_runs_once_for_many_batches(run, address, monkeypatch):
    sizes, usual = [], vectorised_batches.BatchGroups._run
    monkeypatch.setattr(
        vectorised_batches.BatchGroups, "_run", lambda self, *a: sizes.append(len(a[1])) or usual(self, *a)
    )
    run(KNOWN | {"nodes.sender.address": address, "protocol.batch": 1, "protocol.window": 500, "shots": 300})
    assert sum(sizes) == 900 and len(sizes) < 30
