"""Whatever happens to the runner, its disk, the device or the account: each job is paid once, and can be fetched."""

import json
import shutil
import signal
import subprocess
import sys
import threading

import offline_ibm
import pytest
from device_support import DEVICE, attempt, submitted
from qiskit_ibm_runtime.fake_provider import FakeManilaV2
from support import ROOT, assert_estimates, stable

import quasilink
from quasilink import RunError, ScenarioError
from quasilink.nodes.broker.errors import BrokerError
from quasilink.nodes.broker.journal import Journal

# The runner meets its failure at one of the three records of its job: the tag, the id, and the tag's removal.
RUNNER = """
import errno, os, pathlib, signal, sys, time
sys.path.insert(0, {tests!r})
import device_support
from quasilink.studies.running import store

step, failure = int(sys.argv[1]), sys.argv[2]
save, write, records = store.Folder.save_job, pathlib.Path.write_bytes, []

def full(path, content):
    raise OSError(errno.ENOSPC, "full")

def save_job(folder, key, value):
    records.extend([key] if key.startswith("submitting:") or ":" not in key else [])
    if len(records) == step and failure == "disk full":
        pathlib.Path.write_bytes = full
    elif len(records) == step:
        if failure == "killed after":
            save(folder, key, value)
        time.sleep(2)  # it is suspended, and the broker is not
        os.kill(os.getpid(), signal.SIGKILL)
    save(folder, key, value)

store.Folder.save_job = save_job
device_support.attempt(pathlib.Path(), {{"protocol.calibration": {{"fidelity": 0.9}}}})
"""


def test_a_job_waits_until_its_record_is_saved():
    sent, events = [], []
    journal = Journal(sent.append, confirmed=True)
    journal.save("submitting:a", "tag")
    journal.save("layout:", "0")
    waiting = threading.Thread(target=lambda: (journal.wait_until_saved(), events.append("submitted")))
    waiting.start()
    for saved in (1, 2):
        waiting.join(0.05)
        events.append(f"saved {saved}")
        journal.confirm(saved)
    waiting.join()
    assert events == ["saved 1", "saved 2", "submitted"] and len(sent) == 2
    journal.save("submitting:b", "tag")
    journal.close()
    with pytest.raises(BrokerError, match="not submitted"):
        journal.wait_until_saved()


@pytest.mark.slow
@pytest.mark.parametrize("failure", ["killed before", "killed after", "disk full"])
@pytest.mark.parametrize("step", [1, 2, 3])
def test_a_job_is_paid_once_wherever_its_runner_dies(tmp_path, step, failure):
    call = [sys.executable, "-c", RUNNER.format(tests=str(ROOT / "tests")), str(step), failure]
    done = subprocess.run(call, cwd=tmp_path, capture_output=True, text=True, timeout=200)
    if failure == "disk full":
        assert "No space left on device. No job is submitted until its record is saved" in done.stderr
    else:
        assert done.returncode == -signal.SIGKILL, done.stderr
    assert submitted(tmp_path) == (0 if step == 1 else 1)
    summary = attempt(tmp_path, {"protocol.calibration": {"fidelity": 0.9}})
    assert submitted(tmp_path) == 1 and summary["shots"]["completed"] == 1500
    assert not [key for key in json.loads((tmp_path / "out/jobs.json").read_text()) if key.startswith("submitting")]


@pytest.fixture(scope="module")
def unfetched(tmp_path_factory):
    """A run whose two jobs are paid for, and whose last could not be fetched."""
    folder = tmp_path_factory.mktemp("unfetched")
    with pytest.raises(RunError, match="job-1 could not be fetched"):
        attempt(folder, fates={1: "Unreachable"})
    offline_ibm.arrange(folder / "ibm", fates={})
    return folder


def copied(folder, tmp_path):
    return shutil.copytree(folder, tmp_path / "copy")


def first_qubit(folder):
    (layout,) = (value for key, value in json.loads((folder / "out/jobs.json").read_text()).items() if "layout" in key)
    return int(layout.split()[0].split("=")[1])


@pytest.mark.slow
def test_paid_jobs_are_fetched_whatever_has_become_of_the_device(unfetched, tmp_path):
    expected = attempt(copied(unfetched, tmp_path / "as it was"))
    assert_estimates(expected, widest=0.07)
    for name, state in (("dead", {"dead": [first_qubit(unfetched)], "rep_delay": 4e-3}), ("gone", {"retired": True})):
        folder = copied(unfetched, tmp_path / name)
        summary = attempt(folder, billed={0: 2, 1: 3}, **state)
        assert stable(summary) == stable(expected) | {"device": expected["device"] | {"qpu_seconds": 5}}
        assert submitted(folder) == 2


@pytest.mark.slow
def test_no_job_goes_to_a_qubit_that_has_stopped_working(unfetched, tmp_path):
    folder, qubit = copied(unfetched, tmp_path), first_qubit(unfetched)
    with pytest.raises(RunError, match="job-1 failed"):
        attempt(folder, fates={1: "Failed"})
    with pytest.raises(
        RunError, match=f"none can be submitted now: .*qubit {qubit} of ibm_offline.* is not operational"
    ):
        attempt(folder, dead=[qubit])
    assert submitted(folder) == 2


@pytest.mark.slow
def test_another_instance_is_named_beside_the_runs_own(unfetched, tmp_path):
    folder = copied(unfetched, tmp_path)
    with pytest.raises(ScenarioError, match=r"under the instance our-lab \(crn:.*this is teaching \(crn:"):
        attempt(folder, instance=offline_ibm.OTHER_CRN)
    assert submitted(folder) == 2 and attempt(folder)["shots"]["completed"] == 1500


@pytest.mark.slow
def test_a_cancelled_job_counts_towards_the_qpu_time(unfetched, tmp_path):
    folder = copied(unfetched, tmp_path)
    with pytest.raises(RunError, match="job-1 was cancelled"):
        attempt(folder, {"backend.max_qpu_time": "1 min"}, fates={1: "Cancelled"}, billed={0: 3, 1: 56, 2: 4})
    with pytest.raises(RunError, match=r"max_qpu_time: the run needs about (1.0 min|6\d s)"):
        attempt(folder, {"backend.max_qpu_time": "1 min"})
    assert submitted(folder) == 2
    assert attempt(folder, {"backend.max_qpu_time": "70 s"})["device"]["qpu_seconds"] == 3 + 56 + 4
    assert offline_ibm.jobs(folder / "ibm")[-1]["max_execution_time"] == 70 - 56 - 3


@pytest.mark.slow
def test_jobs_are_sized_by_the_devices_own_repetition_delay(tmp_path):
    slow = {"protocol.method": "raw", "protocol.calibration": {}, "shots": 4000}
    summary = attempt(tmp_path, slow, rep_delay=1.0)  # at 250 us, one job of 12,000 executions
    seconds = [offline_ibm.least_seconds(job, 1.0) for job in offline_ibm.jobs(tmp_path / "ibm")]
    assert len(seconds) == summary["device"]["jobs"] > 1 and max(seconds) < offline_ibm.LONGEST_JOB


@pytest.mark.slow
def test_low_level_instructions_are_counted_as_ibm_does(unfetched):
    from quasilink.nodes.broker.compiled.devices.device import instructions_of

    for job in offline_ibm.jobs(unfetched / "ibm"):
        items = offline_ibm._program(job)[1].items
        qubits = range(FakeManilaV2().num_qubits)
        ours = [sum(item.size() * dict(instructions_of(item.circuit)).get(q, 0) for item in items) for q in qubits]
        assert max(ours) == offline_ibm.instructions(job) > 100


@pytest.mark.slow
def test_a_job_with_too_many_instructions_is_not_submitted(tmp_path):
    deep = {"interconnect.swaps": 2000, "transfer.states": {"haar": 70}, "protocol.calibration": {"fidelity": 0.9}}
    with pytest.raises(RunError, match=r"low-level instructions, and IBM allows 26,800,000"):
        quasilink.dry_run(DEVICE, changes=deep | {"shots": 100}, backend=offline_ibm.backend(tmp_path / "ibm"))
