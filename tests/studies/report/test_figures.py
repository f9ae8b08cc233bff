"""What the figures show, read from Matplotlib's own objects."""

import numpy as np
import pytest
from support import BASE, MEMORY, waited

import quasilink
from quasilink.studies.plans.plan import closed_form
from quasilink.studies.report import run_figures, sweep_figures
from quasilink.studies.report.axes import in_words
from quasilink.studies.sweeps.table import magnitude


def point(fidelity, seconds=1.0, **keys):
    shots = {"requested": 10, "lost": 0, "mismatched": 0}
    estimate = {"observable": "X", "state": 0, "value": fidelity, "stderr": 0.01, "ideal": 1}
    return {
        "point": keys,
        "fidelity": {"value": fidelity, "stderr": 0.001},
        "kappa": 2 / fidelity - 1,
        "circuit_variants": 15,
        "estimates": [estimate],
        "shots": shots,
        "virtual_seconds": seconds,
        "shots_per_virtual_second": 10 / seconds,
        "bytes_per_shot": 1,
    }


def drawn(key, values, fidelities):
    points = [point(fidelity, **{key: value}) for value, fidelity in zip(values, fidelities, strict=True)]
    figure, caption = sweep_figures.against(
        key, points, lambda entry: closed_form(quasilink.load(BASE, MEMORY | entry)), [key]
    )
    figure.canvas.draw()
    return {axes.get_ylabel(): axes for axes in figure.axes}, caption


@pytest.mark.slow
def test_the_break_even_is_marked_and_flat_panels_are_left_out():
    panels, caption = drawn("link.latency", ["1 ms", "16 ms"], [0.75, 0.43])
    assert panels.keys() == {"fidelity F", "cost κ", "mean absolute error"} and "flat: mean standard error" in caption
    level, upright = (line for line in panels["fidelity F"].lines if line.get_linestyle() == ":")
    assert level.get_ydata()[0] == 0.5 and waited(0.8, 1000 * upright.get_xdata()[0]) == pytest.approx(0.5, abs=1e-4)
    assert panels["cost κ"].get_xlabel() == "latency of the link"


@pytest.mark.slow
def test_a_closed_form_is_smooth_against_any_key():
    panels, _ = drawn("interconnect.noise.0.depolarizing.fidelity", [0.6, 0.9], [0.57, 0.84])
    swept, shown = max(panels["fidelity F"].lines, key=lambda line: len(line.get_xdata())).get_data()
    assert len(swept) == 30 and shown == pytest.approx([waited(fidelity, 1) for fidelity in swept], abs=1e-6)


def test_swept_attenuations_are_numbers():
    assert magnitude(["0.2 dB/km", "0.001 dB/m"]) == ([0.2, 1], "dB/km")


@pytest.mark.slow
def test_lengths_are_in_kilometres():
    panels, _ = drawn("link.distance", ["100 km", "1000 km", "2000 km"], [0.8, 0.6, 0.5])
    assert "1000 km" in [label.get_text() for label in panels["cost κ"].get_xticklabels()]
    assert in_words("nodes.receiver.t2") == "T2 of the receiver"


def test_a_heat_map_has_a_cell_for_each_point():
    points = [point(0.5 + x / 10 + y / 100, a=x, b=y) for x in (3, 1, 2) for y in (1, 2)]
    figure, _ = sweep_figures.heat_map(["a", "b"], points)
    (axes,) = (axes for axes in figure.axes if axes.get_title() == "fidelity F")
    assert np.allclose(axes.collections[0].get_array(), [[0.61, 0.71, 0.81], [0.62, 0.72, 0.82]])


def test_a_protocols_own_estimates_have_their_error_bars():
    points = [point(value, n=n) | {"circuit_variants": None, "fidelity": None} for n, value in enumerate((0.6, 0.9))]
    figure, _ = sweep_figures.against("n", points, lambda _: None, ["n"])
    bars = figure.axes[0].collections[0].get_segments()
    assert figure.axes[0].get_ylabel() == "X" and np.ptp(bars[0][:, 1]) == pytest.approx(2 * 1.96 * 0.01)


def test_each_estimate_is_named_and_the_waits_have_a_histogram(run, tmp_path):
    import json

    result = run({"link.jitter": "2 ms", "protocol.batch": 200, "shots": 4000}, out=tmp_path)
    (axes,) = run_figures.estimates(result.summary["estimates"]).axes
    assert [label.get_text()[-1] for label in axes.get_yticklabels()] == list("XYZ")
    for axes in run_figures.waits(json.loads((tmp_path / "details.json").read_text())["waits"]).axes:
        assert 1e-3 <= axes.patches[0].get_x() < 1.1e-3 and 2.8e-3 < axes.patches[-1].get_x() < 3e-3
    assert run_figures.waits({"message": [5, 5]}) is None
