"""Error bars, targets and predictions, against runs."""

import numpy as np
import pytest
from support import BASE, KNOWN, MEMORY, assert_estimates, assert_near, waited, warns

import quasilink
from quasilink.scenarios.blueprint.feasibility import prepare
from quasilink.studies.running.runner import emulate


def scores(cluster, base, changes, seeds):
    for seed in range(seeds):
        blueprint = prepare(quasilink.load(base, changes | {"seed": seed}))
        yield [
            (e["value"] - e["ideal"]) / e["stderr"] for e in emulate(blueprint, cluster.provide(blueprint))["estimates"]
        ]


def test_intervals_cover_95_percent_under_jitter_loss_and_a_short_calibration(cluster):
    protocol = {"batch": 100, "window": 100, "period": "0 s", "retransmit": False, "calibration": {"shots": 2000}}
    link = {"latency": "4 ms", "jitter": "6 ms", "loss": 0.1}
    changes = {"protocol": protocol, "link": link, "shots": 400, "transfer.states": {"haar": 2}}
    changes |= {"nodes.receiver": {"t1": "60 ms", "t2": "30 ms"}, "interconnect.noise.0.depolarizing.fidelity": 0.95}
    assert 0.93 <= np.mean(np.abs(list(scores(cluster, BASE, changes, 180))) < 1.96) <= 0.97


def test_intervals_of_factorised_classical_cuts_cover_95_percent(cluster):
    qasm = 'include "qelib1.inc"; qreg q[3]; ry(0.9) q; cx q[0],q[1]; rx(0.5) q; cx q[1],q[2]; ry(0.4) q;'
    observables = ["ZZZ", "XXX", "YYY + 0.5*IYI", "ZXY", "XYZ", "YZX"]
    base = {
        "circuit": {"qasm": qasm, "node_qubits": 2, "observables": observables},
        "protocol": {"method": "wire-cut", "batch": 9000},
    }
    assert 0.93 <= np.mean(np.abs(list(scores(cluster, base, {"shots": 1500}, 150))) < 1.96) <= 0.97


def test_a_target_error_is_reached_with_about_the_planned_shots(run):
    summary = run({"target_error": 0.004, "protocol.calibration.shots": 100_000}).summary
    plan = quasilink.plan(BASE, target_error=0.004)
    assert_estimates(summary, widest=0.004)
    assert summary["shots"]["completed"] == pytest.approx(plan["shots"]["data"], rel=0.15)
    assert summary["shots"]["calibration"] == pytest.approx(plan["shots"]["calibration"], rel=0.15)
    assert warns(run({"target_error": 0.001, "max_shots": 50_000}).summary, "was not reached")


@pytest.mark.parametrize(
    ("changes", "tolerance"),
    [
        (MEMORY, 0.01),
        (MEMORY | {"interconnect": {"noise": {"amplitude_damping": {"gamma": 0.3}}, "delay": "0.4 ms"}}, 0.01),
        ({"link.bandwidth": "1 Mbit/s", "protocol.coordination": "shared-counter"}, 0.03),
        ({"protocol.batch": 400, "protocol.window": 20, "link": {"loss": 0.1, "jitter": "1 ms"}}, 0.2),
        (MEMORY | {"interconnect.generation": {"rate": "100 kHz", "success": 0.1, "herald_delay": "1 ms"}}, 0.1),
        (
            {"transfer": {"qubits": 2, "states": "0+", "observables": "ZX - 0.5*XI"}, "protocol.grouping": "parallel"},
            0.01,
        ),
    ],
)
def test_the_plan_predicts_the_run(run, changes, tolerance):
    plan, summary = quasilink.plan(BASE, changes=changes), run(changes).summary
    assert_near(summary["fidelity"], plan["fidelity"])
    assert summary["kappa"] == pytest.approx(plan["kappa"], rel=0.03)
    assert summary["virtual_seconds"] == pytest.approx(plan["virtual_seconds"], rel=tolerance)
    stderr = max(estimate["stderr"] for estimate in summary["estimates"])
    assert 0.8 * plan["stderr"] < stderr < (1.05 if tolerance < 0.1 else 1.4) * plan["stderr"]


def test_the_interconnect_stops_paying_at_the_break_even_latency(run):
    (hop,) = quasilink.plan(BASE, changes=MEMORY)["hops"]
    latency = hop["break_even_latency"] * 1000
    assert hop["beats_wire_cut"] and waited(0.8, latency) == pytest.approx(0.5)
    before, after = (
        run(MEMORY | {"link.latency": f"{latency * factor} ms", "shots": 10}).summary for factor in (0.9, 1.1)
    )
    assert before["kappa"] < 3 == after["kappa"]
    assert quasilink.plan(BASE)["hops"][0]["break_even_latency"] is None


def test_the_plan_bounds_the_bias_that_a_run_shows(run):
    changes = KNOWN | {
        "interconnect": {"noise": {"random": {"fidelity": 0.8, "angle": 0.4}}},
        "protocol.twirl": "pauli-mixing",
    }
    (hop,) = quasilink.plan(BASE, changes=changes)["hops"]
    worst = max(abs(estimate["value"] - estimate["ideal"]) for estimate in run(changes).summary["estimates"])
    assert 0.02 < worst < hop["bias_bound"] <= hop["chi_bound"] / 0.8
    assert hop["smallest_exact_twirl"] == "two-design"
