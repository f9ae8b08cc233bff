"""A stored folder holds every input, and `--resume` notices a change in any."""

import shutil

import pytest
from support import ROOT

import quasilink
from quasilink import ScenarioError


@pytest.fixture
def folder(tmp_path):
    """The inputs of a sweep over two programs, of which one has an include; and `stored`, that sweep in format 1."""
    return shutil.copytree(ROOT / "tests" / "data" / "sweep-v1", tmp_path / "work")


def values(summaries):
    return [summary["estimates"][0]["value"] for summary in summaries]


def sweep(scenario, out, **options):
    return quasilink.sweep(scenario, out=out, workers=1, **options)


def test_a_sweep_holds_its_swept_and_included_files_and_notices_their_change(folder):
    (folder / "g.inc").write_text('// include "absent.inc";\ninclude "../deeper.inc";')
    (folder.parent / "deeper.inc").write_text("gate g a { x a; }")
    assert values(sweep(folder / "sweep.yaml", folder / "out")) == [1, -1]
    assert values(sweep(folder / "sweep.yaml", folder / "out", resume=True)) == [1, -1]
    for path, text in (
        (folder.parent / "deeper.inc", "gate g a { z a; }"),
        (folder / "b.qasm", (folder / "a.qasm").read_text()),
    ):
        path.write_text(text)
        with pytest.raises(ScenarioError, match=r"differs in inputs/b\.qasm"):
            sweep(folder / "sweep.yaml", folder / "out", resume=True)
    alone = shutil.move(folder / "out", folder.parent / "alone")
    shutil.rmtree(folder)
    assert values(sweep(alone / "scenario.yaml", folder)) == [1, -1]


def test_a_program_in_the_scenario_is_stored_with_its_includes(folder, run, monkeypatch):
    monkeypatch.chdir(folder)
    scenario = {
        "seed": 1,
        "shots": 20,
        "circuit": {"qasm": (folder / "b.qasm").read_text(), "node_qubits": 2, "observables": "ZZ"},
    }
    run(None, scenario, folder / "out")
    (folder / "g.inc").write_text("gate g a { id a; }")
    with pytest.raises(ScenarioError, match=r"differs in circuit\.qasm"):
        run(None, scenario, folder / "out", resume=True)
    assert values([run(None, folder / "out" / "scenario.yaml").summary]) == [-1]


def test_a_sweep_of_the_first_release_opens_resumes_and_notices_a_changed_file(folder):
    stored = folder / "stored"
    assert values(sweep(folder / "sweep.yaml", stored, resume=True)) == [1, -1]
    assert "circuit.file" in quasilink.report(stored).read_text()
    for unfinished in (stored, stored / "points" / "0001"):
        (unfinished / "INCOMPLETE").touch()
        (unfinished / "summary.json").unlink()
    assert values(sweep(folder / "sweep.yaml", stored, resume=True)) == [1, -1]
    (folder / "b.qasm").write_text((folder / "a.qasm").read_text())
    with pytest.raises(ScenarioError, match=r"differs in inputs/b\.qasm"):
        sweep(folder / "sweep.yaml", stored, resume=True)


def test_a_program_that_includes_itself_is_refused(folder, run):
    (folder / "g.inc").write_text('include "g.inc";')
    with pytest.raises(ScenarioError, match=r"g\.inc"):
        run({"circuit.file": "b.qasm"}, folder / "sweep.yaml")
