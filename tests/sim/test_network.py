"""Batches, faults, clocks and the interconnect in time, through real processes."""

import json
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import BLOCH, HOSTILE, KNOWN, MEMORY, assert_estimates, assert_near, stable, waited, warns

from quasilink import RunError

SMALL = KNOWN | {"shots": 1000, "protocol.batch": 100}  # 30 batches


@pytest.mark.parametrize(
    ("window", "latency", "ms"), [(1, "1 ms", 60), (8, "1 ms", 8.05), (100, "1 ms", 2.29), (8, "0 s", 0.29)]
)
def test_virtual_time_follows_window_and_period(run, window, latency, ms):
    summary = run(SMALL | {"protocol.window": window, "link.latency": latency}).summary
    assert summary["virtual_seconds"] == pytest.approx(ms / 1000)
    assert (summary["messages"]["sent"], summary["messages"]["delivered"]) == (60, 60)
    assert summary["memory_qubits"]["receiver"] == (100 * min(window, 30) if latency == "1 ms" else 100)
    assert summary["latency"]["transfer"]["p99"] == (0.001 if latency == "1 ms" else 0)
    assert summary["shots_per_virtual_second"] == pytest.approx(3000 / (ms / 1000))


def test_a_message_for_every_shot(run):
    summary = run(
        KNOWN | MEMORY | {"shots": 600, "protocol.batch": 1, "protocol.window": 1000, "link.jitter": "10 us"}
    ).summary
    assert summary["messages"]["sent"] == 3600
    assert_estimates(summary, BLOCH * (4 * waited(0.8, 1) / 0.8 - 1) / 3, 0.07)


@settings(max_examples=12)
@given(
    st.integers(0, 1000),
    st.fixed_dictionaries({key: st.floats(0, 0.4) for key in ("loss", "duplicate", "corrupt", "reorder")}),
    st.sampled_from(["direct", "teleport"]),
    st.sampled_from(["message", "shared-counter"]),
    st.sampled_from(["auto", "700 us"]),
)
def test_every_shot_is_handled_exactly_once(run, seed, link, kind, coordination, timeout):
    protocol = {"batch": 7, "window": 5, "timeout": timeout, "coordination": coordination, "calibration": {"shots": 20}}
    changes = {"seed": seed, "shots": 23, "link": link | {"jitter": "2 ms"}, "protocol": protocol}
    result = run(changes | {"interconnect": {"kind": kind}, "transfer.states": "0"})
    shots, messages = result.shots.to_pandas(), result.summary["messages"]
    assert shots.shot.tolist() == list(range(20 + 69))
    assert not (shots.lost | shots.mismatched).any()
    assert not shots.query("basis == 'Z' and part == 'twirl'").result.any()
    assert messages["sent"] + messages["duplicated"] == messages["delivered"] + messages["dropped"]


def test_the_same_seed_gives_the_same_shots_under_every_fault_and_under_load(run):
    changes = HOSTILE | MEMORY | {"interconnect.generation": {"rate": "1 MHz", "success": 0.1}}
    first = run(changes)
    spin = "import time\nend = time.time() + 60\nwhile time.time() < end: pass"
    loads = [subprocess.Popen([sys.executable, "-c", spin]) for _ in range(2)]
    try:
        again = run(changes)
    finally:
        for load in loads:
            load.kill()
            load.wait()
    assert first.shots.equals(again.shots)
    assert stable(first.summary) == stable(again.summary)
    assert first.summary["messages"]["retransmitted"] > 0 == first.summary["shots"]["lost"]
    assert_estimates(first.summary, BLOCH, 0.15)
    assert not first.shots.equals(run(changes | {"seed": 4}).shots)


def test_jitter_averages_the_fidelity(run):
    summary = run(MEMORY | {"link.jitter": "6 ms", "protocol.batch": 400, "protocol.window": 64}).summary
    assert_near(summary["fidelity"], waited(0.8, np.linspace(1, 7, 999)), 0.01)
    assert_estimates(summary, BLOCH)


def test_losing_only_the_d0_shots_biases_nothing_and_is_reported(run):
    protocol = {
        "coordination": "shared-counter",
        "retransmit": False,
        "batch": 10_000,
        "calibration": {"fidelity": 0.6},
    }
    interconnect = {"noise": {"depolarizing": {"fidelity": 0.6}}}
    result = run({"protocol": protocol, "interconnect": interconnect, "link.loss": 0.5, "shots": 200_000})
    assert_estimates(result.summary, BLOCH, 0.007)
    assert set(result.shots.to_pandas().query("lost").part) == {"d0"}
    assert result.summary["shots"]["lost"] + result.summary["shots"]["completed"] == 600_000
    assert warns(result.summary, "were lost")


@pytest.mark.parametrize(
    "changes",
    [
        {"link.loss": 1},
        {"link.reverse.corrupt": 1},
        {"link.outages": {"start": "3 ms"}},
        {"link.loss": 1, "protocol.retransmit": False, "shots": 100},
    ],
)
def test_a_link_that_delivers_nothing_ends_the_run_with_the_reason(run, changes):
    with pytest.raises(RunError, match=r"the link from \w+ to \w+ deliver(s|ed) nothing.*(is 1|no end)"):
        run(SMALL | changes)


def test_an_outage_is_waited_out_and_a_time_limit_is_kept(run):
    outage = SMALL | {"link.outages": {"start": "1 ms", "duration": "100 ms"}}
    assert run(outage).summary["shots"]["completed"] == 3000
    with pytest.raises(RunError, match="time_limit"):
        run(outage | {"time_limit": "50 ms"})


def test_a_stream_slips_after_one_lost_message_and_a_counter_does_not(run):
    changes = SMALL | {"protocol.retransmit": False, "faults": {"action": "drop", "kind": "outcome", "nth": 3}}
    counter, stream = (run(changes | {"protocol.coordination": c}) for c in ("shared-counter", "shared-stream"))
    assert (counter.summary["shots"]["lost"], counter.summary["shots"]["mismatched"]) == (100, 0)
    assert set(stream.shots.to_pandas().query("mismatched").batch) == set(range(3, 30))
    assert stream.summary["first_mismatch_seconds"] == pytest.approx(0.00103)
    assert warns(stream.summary, "from virtual time 1.03 ms")


@pytest.mark.parametrize(
    ("changes", "slips"),
    [
        ({"nodes.receiver.clock_offset": "-49 us", "interconnect.delay": "330 us"}, False),
        ({"nodes.sender.clock_offset": "-51 us"}, True),
        ({"nodes.receiver.clock_drift": "2%"}, True),
        ({"nodes.receiver": {"clock_drift": "0.5%", "clock_offset": "-3 s"}, "protocol.clock_sync": "2 ms"}, False),
        # Synchronising is off by half the difference between the two directions.
        ({"link.reverse.latency": "1.09 ms", "protocol.clock_sync": "5 ms"}, False),
        ({"link.reverse.latency": "1.11 ms", "protocol.clock_sync": "5 ms"}, True),
    ],
)
def test_clock_slots_tolerate_half_a_period(run, changes, slips):
    summary = run(SMALL | {"protocol.coordination": "shared-clock", "protocol.period": "100 us"} | changes).summary
    assert summary["shots"]["mismatched"] > 1500 if slips else summary["shots"]["mismatched"] == 0


def test_heralded_pairs_take_a_geometric_time(run):
    generation = {"rate": "1 kHz", "success": 0.5, "distance": "20 km", "herald_delay": "1 ms"}
    changes = {"interconnect.generation": generation, "protocol.batch": 1, "protocol.window": 600, "shots": 200}
    sent = run(KNOWN | changes | {"protocol.period": "0 s"}).shots["sent_ps"].to_numpy() / 1e9
    chance = 0.5 * 10**-0.4
    assert sent.min() == 2
    assert sent.mean() == pytest.approx(1 + 1 / chance, abs=4 * np.sqrt((1 - chance) / 600) / chance)


def test_a_cutoff_discards_stale_qubits_and_so_raises_the_fidelity(run):
    changes = MEMORY | {
        "link.jitter": "8 ms",
        "nodes.receiver.cutoff": "3 ms",
        "protocol.batch": 400,
        "protocol.window": 64,
    }
    summary = run(changes).summary
    assert_near(summary["fidelity"], waited(0.8, np.linspace(1, 3, 99)), 0.015)
    assert_estimates(summary, BLOCH)
    assert 0.45 < summary["shots"]["lost"] / 60_000 < 0.7  # three quarters of the twirled shots


def test_drifting_noise_biases_an_estimate_unless_it_is_calibrated_again(run):
    drift = {"to": {"depolarizing": {"fidelity": 0.6}}, "over": "100 ms"}
    changes = {"interconnect.noise.0.depolarizing.fidelity": 0.95, "interconnect.drift": drift, "shots": 100_000}
    changes |= {"protocol.window": 2, "protocol.calibration.shots": 10_000}
    stale, fresh = run(changes).summary, run(changes | {"protocol.calibration.every": 20_000}).summary
    assert np.all([e["value"] for e in stale["estimates"]] < 0.92 * BLOCH)
    assert warns(stale, "drifts")
    assert_estimates(fresh, BLOCH, 0.007)
    fidelities = [stretch["fidelity"]["value"] for stretch in fresh["stretches"]]
    assert (len(fidelities), fresh["shots"]["calibration"]) == (15, 150_000)
    assert fidelities[0] > 0.94 and fidelities[-1] < 0.62


def test_scripted_faults_hit_what_they_name(run):
    def faulty(*faults):
        return run(SMALL | {"protocol.window": 1, "protocol.timeout": "100 ms", "faults": list(faults)}).summary

    dropped = faulty({"action": "drop", "kind": "outcome", "nth": 3})
    assert (dropped["messages"]["retransmitted"], dropped["virtual_seconds"]) == (1, 0.16)
    assert faulty({"action": "delay", "kind": "ack", "start": "50 ms", "by": "3 ms"})["virtual_seconds"] == 0.075
    assert faulty({"action": "duplicate", "source": "sender", "batch": 4})["messages"]["duplicated"] == 1
    assert (
        faulty({"action": "pause", "node": "receiver", "start": "0.5 ms", "duration": "50 ms"})["virtual_seconds"]
        == 0.1095
    )
    assert warns(faulty({"action": "drop", "kind": "outcmoe"}), "hit no message")


@pytest.mark.slow
def test_a_long_queue_drains_into_a_paused_node(run):
    queue = {"protocol.batch": 1, "protocol.window": 3000, "protocol.period": "0 s", "protocol.timeout": "100 s"}
    link = {"link.latency": "1 us", "link.bandwidth": "1 Mbit/s"}
    pause = {"faults": {"action": "pause", "node": "receiver", "duration": "10 s"}}
    summary = run(SMALL | queue | link | pause).summary
    assert summary["shots"]["completed"] == 3000
    assert summary["virtual_seconds"] > 10


def test_a_paused_receivers_qubits_decay(run):
    pause = {"faults": {"action": "pause", "node": "receiver", "duration": "5 ms"}, "protocol.period": "0 s"}
    assert_near(run(MEMORY | pause).summary["fidelity"], waited(0.8, 5), 0.01)


def test_a_trace_holds_every_message_and_the_waits(run, tmp_path):
    summary = run(SMALL | {"link.loss": 0.2}, out=tmp_path / "run", trace=True).summary
    events = json.loads((tmp_path / "run" / "trace.json").read_text())["traceEvents"]
    begins, ends = ({e["id2"]["local"]: e for e in events if e["ph"] == phase} for phase in "be")
    assert begins.keys() == ends.keys() and all(begins[key]["ts"] <= ends[key]["ts"] for key in begins)
    assert sum(event["cat"] == "message" for event in begins.values()) == summary["messages"]["sent"]
    assert any(event["args"].get("for") == '"outcome" of batch 0 from sender' for event in begins.values())


def test_real_time_follows_the_wall_clock_and_says_when_it_cannot(run):
    changes = KNOWN | {"shots": 100, "protocol.batch": 100, "protocol.window": 1, "protocol.timeout": "1 h"}
    slow = run(changes | {"link.latency": "10 ms", "real_time.scale": 10}).summary
    assert slow["wall_seconds"] >= 0.6 and slow["virtual_seconds"] > 0.06
    assert warns(slow, "not reproducible")
    rushed = run(changes | {"shots": 5000, "protocol.window": 200, "real_time.scale": 1e-3}).summary
    assert warns(rushed, "fell behind")


def test_a_useless_late_copy_takes_no_time_and_meets_no_time_limit(run):
    late = {"faults": {"action": "delay", "kind": "outcome", "nth": 1, "by": "3 s"}, "time_limit": "1 s"}
    summary = run(SMALL | late | {"protocol.window": 1, "protocol.timeout": "5 ms"}).summary
    assert (summary["virtual_seconds"], summary["messages"]["delivered"]) == (0.065, 62)
    copied = run(
        SMALL | {"protocol.window": 100, "link": {"duplicate": 1, "reorder": {"probability": 1, "delay": "1 s"}}}
    )
    assert copied.summary["virtual_seconds"] == pytest.approx(0.00229)


def test_a_useless_copy_does_not_hold_up_the_next_session(run):
    late = {"faults": {"action": "delay", "kind": "outcome", "nth": 1, "by": "3 s"}, "protocol.timeout": "5 ms"}
    assert run(KNOWN | late | {"target_error": 0.005}).summary["virtual_seconds"] < 0.2


def test_qubits_that_cross_a_distance_in_no_time_are_pointed_out(run):
    far = SMALL | {"link.distance": "1000 km"}
    assert warns(
        run(far).summary,
        "cross 1000 km in no time; if they travel with them, give `fibre` instead, or set interconnect.delay: 5 ms",
    )
    assert not run(far | {"interconnect.delay": "5 ms"}).summary["warnings"]
    assert not run(far | {"protocol": {"method": "wire-cut"}, "interconnect": {}}).summary["warnings"]
