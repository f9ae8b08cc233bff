import json
import os
import pty
import subprocess
import sys

import pytest
from support import BASE, COMMAND, command, save

import quasilink


@pytest.mark.slow
def test_json_is_all_of_stdout_and_two_runs_share_a_machine(tmp_path):
    call = [COMMAND, "run", "quickstart", "--json", "--set", "link.latency=5 ms", "--set", "shots=1e3"]
    runs = [subprocess.Popen(call, cwd=tmp_path, stdout=subprocess.PIPE) for _ in range(2)]
    first, second = (json.loads(run.communicate(timeout=100)[0]) for run in runs)
    assert first["estimates"] == second["estimates"]
    assert (first["shots"]["requested"], first["latency"]["message"]["p50"]) == (4000, 0.005)
    assert len(list(tmp_path.glob("runs/*/summary.json"))) == 2


def test_bad_input_is_status_2_without_a_traceback_or_a_folder(tmp_path):
    (tmp_path / "s.yaml").write_text("transfer: {states: '0', observables: Z}\nlink:\n  latancy: 1 ms\n")
    refused = command("run", "s.yaml", cwd=tmp_path)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert refused.stderr == 'error: s.yaml:3: link.latancy: unknown key; did you mean "latency"?\n'
    assert not (tmp_path / "runs").exists()
    assert "Traceback" in command("run", "quickstrat", "--verbose", cwd=tmp_path).stderr


def test_a_failed_expectation_is_status_1_with_the_seed_that_replays_it(tmp_path):
    expect = {"within": 4, "retransmitted": 0, "fidelity": 0.9, "virtual_time": "1 ms", "mismatched": 0}
    scenario = {key: value for key, value in BASE.items() if key != "seed"} | {"expect": expect}
    flags = "--set", "protocol.method=raw", "--set", "faults={action: drop, nth: 1}", "--json"
    failed = command("run", save(tmp_path, scenario), *flags, cwd=tmp_path)
    summary = json.loads(failed.stdout)
    assert (failed.returncode, len(summary["expect"]["failures"])) == (1, 6)
    assert f"--set seed={summary['seed']} replays" in failed.stderr


def test_a_terminal_gets_a_progress_bar_with_the_time_left(tmp_path):
    ours, theirs = pty.openpty()
    with subprocess.Popen(
        [COMMAND, "run", "quickstart"],
        cwd=tmp_path,
        stderr=theirs,
        stdout=subprocess.DEVNULL,
        env=os.environ | {"TERM": "xterm"},
    ):
        os.close(theirs)
        shown = b""
        with pytest.raises(OSError):  # when the terminal closes
            while chunk := os.read(ours, 4096):
                shown += chunk
            raise OSError
    os.close(ours)
    assert b"/500000" in shown and b"left" in shown


def test_a_script_needs_no_main_guard(tmp_path):
    (tmp_path / "sim.py").write_text(
        "import quasilink\nprint(quasilink.run('quickstart', changes={'shots': 10}).shots.num_rows)\n"
    )
    assert subprocess.check_output([sys.executable, "sim.py"], cwd=tmp_path, text=True, timeout=100) == "100040\n"


def test_help_imports_nothing_heavy():
    code = "import sys, quasilink.cli; print({'numpy', 'grpc', 'pydantic', 'qiskit', 'pyarrow'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_only_the_broker_imports_qiskit_for_a_transfer(tmp_path):
    code = "import sys, quasilink; quasilink.run('quickstart', changes={'shots': 10}); print('qiskit' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True, timeout=100) == "False\n"


def test_scenarios_are_listed_and_printed_and_the_schema_knows_every_key(tmp_path):
    assert "clock-drift" in command("scenarios", cwd=tmp_path).stdout
    (tmp_path / "mine.yaml").write_text(command("scenarios", "circuit", cwd=tmp_path).stdout)
    assert quasilink.load(tmp_path / "mine.yaml").circuit.node_qubits == 3
    assert set(json.loads(command("schema", cwd=tmp_path).stdout)["properties"]) == set(quasilink.Scenario.model_fields)


def test_every_public_name_is_there_and_documented():
    assert all(getattr(quasilink, name).__doc__ for name in quasilink.__all__)
    assert sorted(name for names in quasilink._HOMES.values() for name in names) == sorted(quasilink.__all__)
