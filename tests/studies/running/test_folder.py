"""No result is lost: not to another run, and not on its way to another process."""

import concurrent.futures
import copy
import gc
import multiprocessing
import pickle
import shutil
import subprocess
import time

import pytest
from protocol_support import custom_scenario, two_nodes
from support import BASE, COMMAND, KNOWN, command, save

import quasilink
from quasilink import RunError, ScenarioError
from quasilink.studies.running.locking import locked

SMALL = KNOWN | {"shots": 100}
SLOW_TO_LOAD = """
import pathlib, time
pathlib.Path("loading").touch()
while not pathlib.Path("go").exists():
    time.sleep(0.02)
"""


def test_a_run_holds_its_folder_while_its_protocol_loads(run, tmp_path):
    scenario = save(tmp_path, custom_scenario(tmp_path, SLOW_TO_LOAD + two_nodes("node.record(0, 10, value=1)")))
    with subprocess.Popen([COMMAND, "run", scenario, "--out", "out"], cwd=tmp_path, stdout=subprocess.DEVNULL) as slow:
        try:
            while not (tmp_path / "loading").exists() and slow.poll() is None:
                time.sleep(0.02)
            with pytest.raises(ScenarioError, match="being written by another process"):
                run(SMALL, out=tmp_path / "out")
        finally:
            (tmp_path / "go").touch()
    assert slow.returncode == 0 and quasilink.open_run(tmp_path / "out").shots.num_rows == 10
    assert not list((tmp_path / "out").glob(".*"))


@pytest.mark.parametrize(
    "work",
    [
        lambda out: quasilink.run(BASE, out=out, resume=True),
        lambda out: quasilink.run(BASE, out=out, changes={"replicas": 2}),
        lambda out: quasilink.sweep(BASE, out=out, changes={"sweep": {"seed": [1, 2]}}),
        lambda out: quasilink.explore(BASE, out=out),
        lambda out: quasilink.dry_run(BASE, out=out, changes={"backend.mode": "compiled"}),
    ],
)
def test_nothing_writes_to_a_folder_that_is_held(tmp_path, work):
    with locked(tmp_path / "out"), pytest.raises(ScenarioError, match="being written by another process"):
        work(tmp_path / "out")


def test_a_refused_run_leaves_no_folder(tmp_path):
    done = command("run", "quickstart", "--set", "nodes.nobody.t2=1 ms", cwd=tmp_path)
    assert done.returncode == 2 and not list(tmp_path.iterdir())


@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda result: pickle.loads(pickle.dumps(result))])
def test_a_copy_of_a_result_keeps_its_shots(run, duplicate):
    twin = duplicate(run(SMALL))
    gc.collect()
    assert twin.shots.num_rows == 300 and twin.folder is None
    kept = twin._storage.path
    del twin
    gc.collect()
    assert not kept.exists()


def test_a_pickle_outlasts_its_folder(run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = run(SMALL, out=tmp_path.relative_to(tmp_path) / "out")
    monkeypatch.chdir(tmp_path.parent)
    pickled = pickle.dumps(result)
    assert pickle.loads(pickled).folder == tmp_path / "out"
    shutil.rmtree(tmp_path / "out")
    with pytest.raises(RunError, match="has been moved or removed"):
        _ = result.shots
    run(KNOWN | {"shots": 7}, out=tmp_path / "out")
    assert pickle.loads(pickled).shots.num_rows == 300


@pytest.mark.slow
def test_a_result_and_a_sweep_come_back_whole_from_a_worker():
    with concurrent.futures.ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        result = pool.submit(quasilink.run, BASE, changes=SMALL).result()
        points = pool.submit(quasilink.sweep, BASE, changes=SMALL | {"sweep": {"shots": [10, 20]}}, workers=1).result()
    assert result.shots.num_rows == 300 and len(points) == 2
    page = quasilink.report(points)
    assert quasilink.open_run(page.parent / "points/0001").shots.num_rows == 60
    shutil.rmtree(page.parent.parent)
