"""Estimates and error bars, worked out again from the stored shots with pandas and the manual's formulas."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import KNOWN, MEMORY

PLUS = {"transfer": {"states": "+", "observables": "X"}, "shots": 6000, "protocol.calibration.shots": 5000}
JITTER = MEMORY | {"link": {"latency": "0.1 ms", "jitter": "10 ms"}, "interconnect": {}, "protocol.window": 100}


def kept(result, purpose):
    shots = result.shots.to_pandas()
    return shots[(shots.purpose == purpose) & ~shots.lost].assign(value=lambda s: 1 - 2.0 * (s.result % 2))


def calibrated(survived, d=2):
    """F and its variance, with one more failure imagined."""
    probability, count = survived.mean(), len(survived)
    return ((d + 1) * probability - 1) / d, ((d + 1) / d) ** 2 * (
        probability * (1 - probability) / count + 1 / count**2
    )


def weighted(data, weights, parts="part", bound=1):
    """The sum of the parts' means, and its variance with one more shot at the bound imagined in each."""
    groups = data.groupby(parts, observed=True).value
    weight = np.array([weights[part] for part in groups.mean().index])
    return weight @ groups.mean(), weight**2 @ (groups.var(ddof=0) / groups.size() + bound**2 / groups.size() ** 2)


def of_fidelity(data, fidelity, variance, bound=1):
    value, noise = weighted(data, {"twirl": 1 / fidelity, "d0": 1 - 1 / fidelity}, bound=bound)
    slope, _ = weighted(data, {"twirl": -1 / fidelity**2, "d0": 1 / fidelity**2})
    return value, noise + slope**2 * variance


def figure(entry):
    return pytest.approx((entry["value"], entry["stderr"] ** 2), rel=1e-6, abs=1e-15)


def student(freedom):
    return (stats.t.ppf(0.975, freedom) / stats.norm.ppf(0.975)) ** 2


def test_one_decomposition_with_lost_shots_several_states_and_a_sum(run):
    transfer = {"states": ["+", "1"], "observables": ["X", "0.5 - 2*Z"], "probabilities": True}
    result = run(PLUS | {"transfer": transfer, "interconnect.loss": 0.2, "protocol.batch": 700})
    summary, data = result.summary, kept(result, "data")
    fidelity, variance = calibrated(kept(result, "calibration").result == 0)
    assert (fidelity, variance) == figure(summary["fidelity"])
    assert summary["kappa"] == pytest.approx(2 / fidelity - 1) and summary["shots"]["completed"] == len(data)
    for state in (0, 1):
        x, z = (data[(data.state == state) & (data.basis == basis)] for basis in "XZ")
        of_x, of_sum = summary["estimates"][2 * state : 2 * state + 2]
        assert of_fidelity(x, fidelity, variance) == figure(of_x)
        value, noise = of_fidelity(z.assign(value=-2 * z.value), fidelity, variance, bound=2)
        assert (0.5 + value, noise) == figure(of_sum)
        assert weighted(x[(x.part == "twirl") & (x.variant == 0)], {"twirl": 1}) == figure(of_x["raw"])
        for bit, entry in enumerate(summary["probabilities"][2 * state : 2 * state + 2]):
            assert of_fidelity(z.assign(value=1.0 * (z.result == bit)), fidelity, variance) == figure(entry)


def test_qubits_in_parallel_share_a_calibration_and_are_averaged_by_pattern(run):
    transfer = {"qubits": 2, "states": "++", "observables": "XX"}
    result = run(PLUS | {"transfer": transfer, "protocol.grouping": "parallel"})
    probes = kept(result, "calibration").result.to_numpy(int)
    survived = 1 - ((probes & 1) + (probes >> 1)) / 2
    fidelity, variance = 1.5 * survived.mean() - 0.5, 2.25 * (survived.var() / 5000 + 1 / 10_000**2)
    data = kept(result, "data")
    data = data.assign(value=(-1.0) ** np.bitwise_count(data.result.to_numpy(int)))

    def at(f):
        one = {"twirl": 1 / f, "d0": 1 - 1 / f}
        return weighted(data, {(a, b): one[a] * one[b] for a, b in itertools.product(one, one)}, ["part_0", "part_1"])

    slope = (at(fidelity + 1e-6)[0] - at(fidelity - 1e-6)[0]) / 2e-6
    assert (at(fidelity)[0], at(fidelity)[1] + slope**2 * variance) == figure(result.summary["estimates"][0])
    assert result.summary["kappa"] == pytest.approx((2 / fidelity - 1) ** 2)


def test_stretches_count_by_their_shots_each_with_its_own_fidelity(run):
    result = run(PLUS | {"shots": 10_500, "protocol": {"batch": 1000, "calibration": {"shots": 800, "every": 4000}}})
    data, probes, summary = kept(result, "data"), kept(result, "calibration"), result.summary
    rows = []
    for (_, stretch), (_, probe) in zip(data.groupby("stretch"), probes.groupby("stretch"), strict=True):
        fidelity, variance = calibrated(probe.result == 0)
        inverse = 1 / fidelity - variance / fidelity**3  # without the curvature of 1/F
        value, noise = weighted(stretch, {"twirl": inverse, "d0": 1 - inverse})
        slope, _ = weighted(stretch, {"twirl": -1 / fidelity**2, "d0": 1 / fidelity**2})
        rows.append([len(stretch) / len(data), value, noise + slope**2 * variance, fidelity, variance, 2 * inverse - 1])
    share, values, variances, fidelities, of_fidelities, kappas = np.transpose(rows)
    assert (share @ values, share**2 @ variances) == figure(summary["estimates"][0])
    assert (share @ fidelities, share**2 @ of_fidelities) == figure(summary["fidelity"])
    assert summary["kappa"] == pytest.approx(np.sqrt(share @ kappas**2))
    assert [stretch["fidelity"]["value"] for stretch in summary["stretches"]] == pytest.approx(fidelities)
    assert [s["end_seconds"] for s in summary["stretches"]] == list(data.groupby("stretch").finished_ps.max() / 1e12)


def test_many_batches_that_differ_give_the_error_by_their_scatter(run):
    result = run(PLUS | JITTER | {"shots": 50_000, "protocol.batch": 1000, "protocol.calibration.shots": 45_000})
    data, probes = kept(result, "data"), kept(result, "calibration")
    of_batches = 1.5 * (probes.result == 0).groupby(probes.batch).mean() - 0.5
    fidelity, variance = of_batches.mean(), of_batches.var() / 45 * student(44)
    assert result.summary["fidelity"] == pytest.approx({"value": fidelity, "stderr": variance**0.5}, rel=1e-3)
    parts = data.groupby("part", observed=True).value
    weights = np.where(data.part == "twirl", 1 / fidelity, 1 - 1 / fidelity)
    pulls = (weights * (data.value - parts.transform("mean")) / parts.transform("size")).groupby(data.batch).sum()
    slope, _ = weighted(data, {"twirl": -1 / fidelity**2, "d0": 1 / fidelity**2})
    exact = np.sqrt((pulls**2).sum() * 50 / 49 * student(49) + slope**2 * variance)
    assert result.summary["estimates"][0]["stderr"] == pytest.approx(exact, rel=1e-3)


@pytest.mark.parametrize("batches", [4, 20])
def test_few_batches_that_differ_give_the_error_by_their_waits(run, batches):
    changes = PLUS | JITTER | {"shots": 1000 * batches, "protocol.batch": 1000, "protocol.calibration.shots": 3000}
    result = run(changes)
    data, probes = kept(result, "data"), kept(result, "calibration")

    def fidelities(shots):
        wait = (shots.finished_ps - shots.sent_ps).groupby(shots.batch).first() / 1e9
        return (1 + 2 * np.exp(-wait / 10) + np.exp(-wait / 20)) / 4

    freedom = batches + 1
    between = ((batches - 1) * fidelities(data).var() + 2 * fidelities(probes).var()) / freedom * student(freedom)
    fidelity, variance = calibrated(probes.result == 0)
    _, noise = of_fidelity(data, fidelity, variance + between / 3 + between / batches)
    assert result.summary["fidelity"]["stderr"] == pytest.approx(np.sqrt(variance + between / 3), rel=0.03)
    assert result.summary["estimates"][0]["stderr"] == pytest.approx(np.sqrt(noise), rel=0.03)


def test_batches_that_contradict_their_waits_give_the_error_by_their_scatter(run):
    damage = {"faults": {"action": "alter", "kind": "outcome", "field": "outcomes", "xor": 1, "nth": [3, 9]}}
    result = run(PLUS | KNOWN | damage | {"shots": 20_000, "protocol.batch": 1000})
    of_batches = [of_fidelity(batch, 0.8, 0)[0] for _, batch in kept(result, "data").groupby("batch")]
    assert result.summary["estimates"][0]["stderr"] == pytest.approx(
        stats.sem(of_batches) * student(19) ** 0.5, rel=0.03
    )


def test_corrected_readout_weights_both_parts_and_the_flipped_results(run):
    nodes = {"sender": {"readout": 0.03}, "receiver": {"readout": {"zero": 0.02, "one": 0.1}}}
    result = run(PLUS | {"nodes": nodes, "protocol.readout": "corrected", "shots": 20_000})
    data, probes = kept(result, "data"), kept(result, "calibration")
    survived = (probes.result == 0).groupby(probes.part, observed=True)
    misread = result.shots["misread_receiver_qubit_0"].drop_null().to_numpy()
    counts = np.array([*survived.size()[["twirl", "d0", "reference"]], len(misread)])
    measured = np.array([*survived.mean()[["twirl", "d0", "reference"]], misread.mean()])

    def at(quantities):
        channel, d0 = (2 * quantities[:2] - 1) / (2 * quantities[2] - 1)
        first, p = (1 - d0) / (channel - d0), quantities[3]
        parts, flips = {"twirl": first, "d0": 1 - first}, {False: (1 - p) / (1 - 2 * p), True: -p / (1 - 2 * p)}
        weights = {(part, flip): parts[part] * flips[flip] for part, flip in itertools.product(parts, flips)}
        return weighted(data, weights, ["part", "turned_receiver_qubit_0"])

    slopes = np.array([(at(measured + step)[0] - at(measured - step)[0]) / 2e-6 for step in 1e-6 * np.eye(4)])
    of_calibration = slopes**2 @ (measured * (1 - measured) / counts + 1 / counts**2)
    assert (at(measured)[0], at(measured)[1] + of_calibration) == figure(result.summary["estimates"][0])
    assert result.summary["readout"]["errors"]["receiver"]["value"] == misread.mean()
