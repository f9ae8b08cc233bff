"""Ordinary samples from signed ones."""

import numpy as np
import pytest

from quasilink.theory.decompositions.resampling import SignedSamples, nearest_distribution, resampled

SHOTS = 4000
KAPPA = 2


def signed(rng, width, bits):
    """Samples of 1.5 P − 0.5 Q. The parity of `bits` is odd in 40% of P and 80% of Q, and so in 20% of all."""
    is_negative = rng.random(SHOTS) < 0.25
    strings = rng.random((SHOTS, width)) < 0.5
    is_odd = rng.random(SHOTS) < np.where(is_negative, 0.8, 0.4)
    strings[:, bits[0]] = (strings[:, bits[1:]].sum(1) + is_odd) % 2
    distinct, numbers = np.unique(strings, axis=0, return_inverse=True)
    weights = np.bincount(numbers, np.where(is_negative, -1.0, 1.0))
    return SignedSamples(distinct, weights / weights.sum(), KAPPA / np.sqrt(SHOTS))


def parity(strings, bits):
    return 1 - 2 * (strings[:, bits].sum(1) % 2)


def test_few_strings_get_the_nearest_probabilities():
    strings = np.array([[0, 0], [0, 1], [1, 0], [1, 1]], bool)
    probabilities = nearest_distribution(SignedSamples(strings, np.array([0.6, 0.45, 0.01, -0.06]), stderr=1))
    assert probabilities == pytest.approx([0.575, 0.425, 0, 0])


@pytest.mark.parametrize(
    ("width", "bits"),
    [
        (3, [0, 2]),
        (14, [13]),
        (14, [1, 4, 5, 9, 12]),
        (30, [3, 7, 29]),
        (30, list(range(30))),
        (80, [79]),
        (80, [2, 70]),
    ],
)
def test_a_parity_is_kept_even_where_no_string_is_seen_twice(width, bits):
    """Dropping the negative strings would leave a mean parity of 0.2."""
    rng = np.random.default_rng(width)
    samples = signed(rng, width, bits)
    strings = resampled(samples, SHOTS, rng)
    assert parity(strings, bits).mean() == pytest.approx(0.6, abs=3 * samples.stderr)
    others = np.delete(strings, bits, axis=1)
    assert others.mean(0) == pytest.approx(0.5, abs=2 * samples.stderr)


def test_the_negative_weight_is_the_sum_of_the_negative_quasiprobabilities():
    assert SignedSamples(np.eye(3, dtype=bool), np.array([1.3, -0.1, -0.2]), 1).negative_weight == pytest.approx(0.3)


def test_equal_weights_give_the_very_samples():
    strings = np.unique(np.random.default_rng(1).random((300, 70)) < 0.5, axis=0)
    drawn = resampled(SignedSamples(strings, np.full(300, 1 / 300), 0.05), 300, np.random.default_rng(2))
    assert (np.unique(drawn, axis=0) == strings).all()
    assert (drawn != strings).any()


def test_one_bit_with_a_negative_weight_is_certain():
    samples = SignedSamples(np.array([[False], [True]]), np.array([-0.05, 1.05]), 0.02)
    assert resampled(samples, 10, np.random.default_rng(1)).all()
