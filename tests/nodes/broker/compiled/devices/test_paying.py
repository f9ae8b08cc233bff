"""A real device, through IBM's own client. Nothing here reaches IBM's service."""

import json
import pickle
import shutil
import signal
import subprocess
import sys

import cloudpickle
import numpy as np
import offline_ibm
import pytest
import qiskit_ibm_runtime
from device_support import DEVICE, attempt, submitted
from support import ROOT, assert_estimates, command

import quasilink
from quasilink import RunError, ScenarioError
from quasilink.core.gates import Gate
from quasilink.core.pickling import pickled
from quasilink.nodes.broker.compiled import jobs, templates
from quasilink.nodes.broker.compiled.devices.backends import Provider
from quasilink.nodes.broker.tables import Table
from quasilink.sim.processes import Cluster
from quasilink.studies.report import tables
from quasilink.studies.running import runner


@pytest.mark.parametrize("rep_delay", [250e-6, 4000e-6])
def test_jobs_stay_within_the_limits_and_cover_every_shot(rep_delay):
    counts = [[9000] * 1500, [5_000_000, 17], [40_000]]
    demands = [jobs.Demand("", np.zeros((len(c), 0)), np.array(c), 2, 1 if len(c) == 1 else 5e-5) for c in counts]
    covered = [np.zeros(len(entry)) for entry in counts]
    for job in (split := jobs.split_into_jobs(demands, rep_delay)):
        rows = sum(len(pub.rows) for pub in job.pubs)
        assert rows * job.shots <= 10_000_000 and 2 * rows <= 2400
        assert job.seconds([rep_delay + demand.waiting for demand in demands]) < 3 * 3600
        for pub in job.pubs:
            np.add.at(covered[pub.demand], pub.rows, job.shots)
    assert all(np.all(entry >= wanted) for entry, wanted in zip(covered, counts, strict=True))
    assert len(split) > 1 and sum(entry.sum() for entry in covered) < 1.05 * 18_540_000


@pytest.mark.slow
def test_a_real_device_needs_consent_and_no_job_is_ever_submitted_twice(tmp_path):
    fates = {1: "Failed", 2: "Cancelled", 3: "Unanswered"}
    out, shown = tmp_path / "out", []

    def resume(consent=True):
        options = runner.Options(resume=True, confirm=lambda order: shown.append(order) or consent)
        return runner.run(quasilink.load(DEVICE, {"backend.name": "custom"}), cluster, out, options)

    with Cluster(offline_ibm.backend(tmp_path / "ibm", fates=fates)) as cluster:
        with pytest.raises(ScenarioError, match="needs your consent"):
            resume(consent=False)
        assert (submitted(tmp_path), shown[0]["jobs"], shown[0]["shots"] >= 2700) == (0, 2, True)
        for count, message in ((2, "job-1 failed"), (3, "job-2 was cancelled"), (4, "could not be submitted")):
            with pytest.raises(RunError, match=message):
                resume()
            assert submitted(tmp_path) == count
        summary = resume().summary
    assert submitted(tmp_path) == 4 and set(json.loads((out / "jobs.json").read_text()).values()) > {"job-0", "job-3"}
    assert_estimates(summary, widest=0.07)
    assert tables.order(shown[0]).endswith(
        " s of QPU time, billed to the instance our-lab on the plan open, which has 8.0 min left"
    )
    assert not any(offline_ibm.TOKEN.encode() in path.read_bytes() for path in out.rglob("*.*"))


@pytest.mark.slow
def test_a_recalibration_does_not_make_a_resumed_run_pay_again(tmp_path):
    jitter = {"link.jitter": "20 us", "backend.wait_levels": 3}
    with pytest.raises(RunError, match=r"job-1 could not be fetched: no route, with Authorization: \[token\]"):
        attempt(tmp_path, jitter, fates={1: "Unreachable"})
    assert_estimates(attempt(tmp_path, jitter, fates={}, t2=[0.3]), widest=0.07)
    assert submitted(tmp_path) == 2


@pytest.mark.parametrize("release", ["first", "second"])
@pytest.mark.slow
def test_a_run_that_an_earlier_release_left_unfinished_is_not_paid_for_again(tmp_path, release):
    shutil.copytree(ROOT / "tests/data/device-v1" / release / "service", tmp_path / "ibm")
    shutil.copytree(ROOT / "tests/data/device-v1" / release / "stored", tmp_path / "out")
    assert_estimates(attempt(tmp_path, None, tmp_path / "out/scenario.yaml", fates={}, t2=[1, 1.02]))
    assert submitted(tmp_path) == 2


def test_the_signs_of_zeros_do_not_enter_a_job():
    """Some processors' matrix products give −0, and a run may be resumed on another."""
    here, there = (Table([[Gate("z", (0,))]]) for _ in range(2))
    here.transposed[1], there.transposed[1] = [[1, 0.0], [0.0, -1]], [[1, -0.0], [0.0, -1]]
    assert templates._angles(here, 1, portable=False) != templates._angles(there, 1, portable=False)
    assert templates._angles(here, 1, portable=True) == templates._angles(there, 1, portable=True)


@pytest.mark.slow
def test_jobs_that_cannot_be_matched_stop_the_run_before_it_submits(tmp_path):
    shutil.copytree(ROOT / "tests/data/device-v1/first/service", tmp_path / "ibm")
    shutil.copytree(ROOT / "tests/data/device-v1/first/stored", tmp_path / "out")
    with pytest.raises(RunError, match="resuming would pay twice"):
        attempt(tmp_path, None, tmp_path / "out/scenario.yaml", fates={}, t2=[1.02])  # IBM has forgotten that day's T2
    assert submitted(tmp_path) == 2


WITHOUT_PARAMETERS = """
import quasilink

async def alice(node):
    for batch, shots in enumerate([150_000, 70]):
        qpu = node.qpu(batch, shots)
        (qubit,) = qpu.allocate()
        qpu.gate("ry", qubit, params=[1 + batch])
        node.record(batch, shots, bit=await qpu.measure(qubit))

protocol = quasilink.Protocol(nodes={"alice": alice}, estimates={"Z": lambda shots: 1 - 2 * shots["alice.bit"]})
"""


@pytest.mark.slow
def test_a_circuit_without_parameters_is_read_back(tmp_path):
    (tmp_path / "p.py").write_text(WITHOUT_PARAMETERS)
    summary = attempt(tmp_path, None, {"seed": 1, "protocol": {"file": tmp_path / "p.py"}})
    assert summary["device"]["circuits"] > 2 and submitted(tmp_path) == 1
    assert summary["estimates"][0]["value"] == pytest.approx(np.cos(1), abs=0.01)


@pytest.mark.slow
def test_the_qpu_time_is_what_ibm_bills_and_is_capped(tmp_path, cluster):
    slow = {"link.latency": "10 ms", "protocol.method": "raw", "protocol.calibration": {}, "shots": 1000}
    order = runner.rehearse(quasilink.load(DEVICE, slow | {"backend": "fake_torino"}), cluster)
    assert order["qpu_seconds"] == pytest.approx(2 + order["shots"] * (250e-6 + 0.01), rel=1e-3)
    with pytest.raises(ScenarioError, match=r"max_qpu_time: the run needs about 3\d s of QPU time, and may take 30 s"):
        attempt(tmp_path, slow | {"backend.max_qpu_time": "30 s"})
    attempt(tmp_path, slow | {"backend.max_qpu_time": "1 min"})
    assert [job["max_execution_time"] for job in offline_ibm.jobs(tmp_path / "ibm")] == [60]


def test_a_backend_is_copied_with_a_lock_of_its_own(tmp_path):
    backend = offline_ibm.backend(tmp_path)
    with pytest.raises(TypeError, match="lock"):
        cloudpickle.dumps(backend)
    assert pickle.loads(pickled(backend))._api_client.auth == backend._api_client.auth


def test_the_client_chooses_the_account(monkeypatch):
    class Service:
        def __init__(self, **arguments):
            self.backend = lambda name: (name, arguments)

    monkeypatch.setattr(qiskit_ibm_runtime, "QiskitRuntimeService", Service)
    assert Provider("ibm_fez", None).backend == ("ibm_fez", {"instance": None})
    assert Provider("ibm_fez", None, "the run's").backend == ("ibm_fez", {"instance": "the run's"})
    monkeypatch.setenv("QISKIT_IBM_INSTANCE", "the user's")
    assert Provider("ibm_fez", None, "the run's").backend == ("ibm_fez", {"instance": "the user's"})


QUEUED = """
import pathlib, sys, cloudpickle, offline_ibm, quasilink
cloudpickle.register_pickle_by_value(offline_ibm)
quasilink.run({scenario}, backend=offline_ibm.backend(pathlib.Path("ibm"), queue=1000), yes=True, out="out")
"""


@pytest.mark.slow
def test_waiting_shows_the_queue_and_ctrl_c_says_what_goes_on(tmp_path):
    script = f"import sys; sys.path.insert(0, {str(ROOT / 'tests')!r})" + QUEUED.format(scenario=DEVICE)
    with subprocess.Popen([sys.executable, "-c", script], cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        lines = [process.stderr.readline() for _ in range(2)]
        process.send_signal(signal.SIGINT)
        advice = process.stderr.read()
    assert lines == [f"job job-0 is queued; the device's queue holds {n} jobs\n" for n in (1000, 999)]
    assert "--out out --resume" in advice and 'QiskitRuntimeService().job("job-0").cancel()' in advice
    assert_estimates(attempt(tmp_path, queue=0), widest=0.07)
    assert submitted(tmp_path) == 2


@pytest.mark.slow
def test_the_dry_run_of_the_command_gives_the_qpu_time(tmp_path):
    done = command("run", "device", "--dry-run", "--set", "backend.name=fake_manila", cwd=tmp_path)
    assert " s of QPU time" in done.stdout
