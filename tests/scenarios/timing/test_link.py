import numpy as np
import pytest

from quasilink.scenarios.model.link import Direction
from quasilink.scenarios.timing.link import Link

MS = 10**9


def fates(keys, count=20_000, gap=10**6, size=100):
    link = Link(Direction.model_validate(keys), 1, "a", "b")
    return [
        (fate, [arrival - n * gap for arrival in arrivals])
        for n in range(count)
        for fate, arrivals in [link.carry(n * gap, size)]
    ]


def delays(keys, **options):
    return np.array([delay for _, entry in fates(keys, **options) for delay in entry]) / MS


@pytest.mark.parametrize(
    ("jitter", "median", "spread"),
    [
        ("2 ms", 2, 2 / 12**0.5),
        ({"normal": {"mean": "5 ms", "std": "1 ms"}}, 6, 1),
        ({"log-normal": {"median": "2 ms", "sigma": 0.5}}, 3, 2 * np.sqrt(np.exp(0.25) * np.expm1(0.25))),
    ],
)
def test_jitter_has_its_distribution(jitter, median, spread):
    drawn = delays({"jitter": jitter})
    assert drawn.min() >= 1
    assert (np.median(drawn), drawn.std()) == pytest.approx((median, spread), rel=0.03)


def test_measured_delays_are_replayed_in_order(tmp_path):
    (tmp_path / "d.csv").write_text("delay_ms\n3\n1\n2\n")
    assert delays({"distance": "200 km", "jitter": {"replay": str(tmp_path / "d.csv")}}, count=4).tolist() == [
        4,
        2,
        3,
        4,
    ]


def test_messages_queue_by_their_size():
    assert delays({"bandwidth": "1 Mbit/s"}, count=3, gap=MS // 2, size=125).tolist() == [2, 2.5, 3]


def test_faults_come_at_their_rates():
    outcomes = fates({"loss": 0.1, "corrupt": 0.2, "duplicate": 0.3, "reorder": 0.25})
    arrived = [entry for fate, entry in outcomes if fate == "delivered"]
    shares = [sum(fate == name for fate, _ in outcomes) / len(outcomes) for name in ("lost", "corrupted")]
    shares += [np.mean([len(entry) == 2 for entry in arrived]), np.mean([entry[0] == 2 * MS for entry in arrived])]
    assert shares == pytest.approx([0.1, 0.18, 0.3, 0.25], abs=0.012)


def test_bursts_have_their_mean_length():
    lost = "".join(
        "x" if fate == "lost" else " " for fate, _ in fates({"burst": {"start": 0.02, "length": 5}}, 100_000)
    )
    assert np.mean([len(burst) for burst in lost.split()]) == pytest.approx(5 / 0.98, rel=0.08)


def test_an_outage_drops_what_is_under_way():
    outcomes = fates({"outages": {"start": "2.5 ms", "end": "4 ms"}}, count=6, gap=MS)
    assert [fate for fate, _ in outcomes] == ["delivered"] * 2 + ["outage"] * 2 + ["delivered"] * 2
