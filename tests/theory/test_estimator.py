import numpy as np
import pytest

from quasilink.theory.estimator import Counts, Factor, Figure, calibrate, estimate
from quasilink.theory.observables import group, parse_observable


def counts(twirled, d0, fidelity=0.7, value=0.6):
    """Exactly the expected outcomes of each part."""
    means = value * (4 * fidelity - 1) / 3, -value / 3
    shots = [n * (1 + sign * m) / 2 for n, m in zip((twirled, d0), means, strict=True) for sign in (1, -1)]
    return Counts(
        np.zeros(4, int), np.zeros(4, int), np.array([0, 0, 1, 1]), np.array([1.0, -1, 1, -1]), np.array(shots)
    )


@pytest.mark.parametrize("d0", [3000, 2100, 50])
def test_losing_shots_of_one_part_biases_nothing(d0):
    assert estimate(counts(10_000, d0), [Factor(0.7)], 1, 1, 1).value[0] == pytest.approx(0.6, abs=1e-12)


def test_a_wrong_fidelity_scales_the_value_and_its_error_enters_the_bar():
    linear = estimate(counts(1e9, 1e9), [Factor(0.65, "c")], 1, 1, 1)
    assert linear.value[0] == pytest.approx(0.6 * (4 * 0.7 / 0.65 - 1) / 3)
    slope = 0.6 * 4 * 0.7 / 0.65**2 / 3
    assert linear.stderr({"c": Figure(0.65, 0.01)}, False)[0] == pytest.approx(0.01 * slope, rel=1e-3)


def test_an_estimate_is_never_clipped():
    assert estimate(counts(1000, 1000, value=1), [Factor(0.6)], 1, 1, 1).value[0] > 1.1


def test_a_part_without_shots_widens_the_bar_by_all_it_could_add():
    alone = Counts(*(column[:2] for column in counts(1e9, 0)))
    assert estimate(alone, [Factor(0.7)], 1, 1, 1).stderr({}, False)[0] == pytest.approx(1 / 0.7 - 1, rel=1e-3)


def test_batches_that_differ_widen_the_bar():
    block, value, shots = np.arange(100), np.tile([1.0, 0.0], 50), np.full(100, 400)
    assert calibrate(block, value, shots, 1, False).stderr == pytest.approx(1.5 * 0.0025, rel=0.01)
    assert calibrate(block, value, shots, 1, True).stderr == pytest.approx(1.5 * 0.05, rel=0.03)


def test_sums_are_read_in_any_case_and_spacing():
    assert parse_observable(" 0.5*xx -2.5e-1 * Z I+II + xx") == {"XX": 1.5, "ZI": -0.25, "II": 1}


@pytest.mark.parametrize("text", ["", "XA", "X+ZZ", "0.5", "X 2 Z", "1 0*X", "nan*X", "1,5*X"])
def test_what_is_no_pauli_sum_is_refused(text):
    with pytest.raises(ValueError, match=r"observable|number"):
        parse_observable(text)


def test_terms_that_agree_on_every_qubit_are_measured_together():
    bases = group([parse_observable(text) for text in ("XX", "IZ", "ZI + 2*II")])
    assert (bases.labels, sorted(bases.cycle)) == (["XX", "ZZ"], [0, 1, 1])
    assert bases.terms[2] == {1: {"ZI": 1}}
