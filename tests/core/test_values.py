import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from quasilink import Bits, RunError
from quasilink.core import units
from quasilink.core.bits import pack, unpack
from quasilink.core.fields import read_fields, write_fields
from quasilink.proto import bits_pb2, node_pb2


@given(st.integers(1, 63).flatmap(lambda w: st.tuples(st.just(w), st.lists(st.integers(0, 2**w - 1), min_size=1))))
def test_bits_survive_the_wire(case):
    pack(np.array(case[1]), case[0], message := bits_pb2.Bits())
    assert unpack(message).tolist() == case[1]


def test_bits_are_packed_as_the_contract_says_and_never_truncated():
    pack(np.array([1, 2, 3]), 2, message := bits_pb2.Bits())
    assert message.packed == bytes([0b00111001])
    for values in ([4, 0], [4], [-1, 0]):
        with pytest.raises(ValueError, match="2 bits"):
            pack(np.array(values), 2, message)


def test_fields_arrive_as_they_were_sent():
    sent = {"a": -3, "b": 0.5, "c": "é", "d": b"\0", "e": True, "f": [1, -2], "g": [0.5], "h": np.array([True, False])}
    write_fields(sent, (message := node_pb2.Message()).fields)
    for name, value in read_fields(message.fields).items():
        assert np.array_equal(value, sent[name])
        assert np.asarray(value).dtype == np.asarray(sent[name]).dtype


def test_a_handle_has_no_value_to_branch_on():
    joined = Bits(np.array([1]), 1) + Bits(np.array([2]), 2)
    assert (joined.values.tolist(), joined[2].values.tolist()) == ([5], [1])
    with pytest.raises(RunError, match="cannot stop for Python"):
        bool(Bits(np.zeros(1, int), 1, ("sender.m0",)))


@given(st.integers(-(2**62), 2**62))
def test_a_time_is_written_exactly(time):
    assert units.duration(units.format_quantity(time, units.TIME)) == time


@given(st.integers(0, 10**6), st.sampled_from(["us", "µs", "μs", "US"]), st.sampled_from(["", " ", "\u00a0", "\u202f"]))
def test_microseconds_in_every_spelling(amount, unit, gap):
    assert units.duration(f" {amount:_}{gap}{unit} ") == amount * 10**6


@given(st.text())
def test_any_text_is_a_finite_number_or_a_value_error(text):
    for read in (units.number, units.count, units.duration):
        try:
            assert np.isfinite(float(read(text)))
        except ValueError as error:
            assert str(error)


def test_numbers_as_people_type_them():
    assert [units.count(text) for text in ("1e5", "100_000", "100000.0")] == [100_000] * 3
    assert units.number("1%") == units.number("1 %") == 0.01
    assert units.quantity("1 Gbps", units.BANDWIDTH) == units.quantity("1000 mbit/s", units.BANDWIDTH) == 10**9


@pytest.mark.parametrize("text", ["1,000", "100.000", "1.5", "nan", ".inf", "1e999", "5 ms"])
def test_a_doubtful_count_is_refused(text):
    with pytest.raises(ValueError, match=r"number|could be|too large"):
        units.count(text)
