"""A line of qubits against state vectors: with the same random numbers, every shot must go the same way."""

import numpy as np
import pytest
from qiskit.quantum_info import Kraus, random_quantum_channel

from quasilink.core.gates import Gate
from quasilink.nodes.broker.errors import BrokerError
from quasilink.nodes.broker.joint_state import Noise
from quasilink.nodes.broker.live.factory import with_place
from quasilink.nodes.broker.live.mps import MpsState
from quasilink.nodes.broker.live.statevector import StatevectorState
from quasilink.nodes.broker.tables import Table
from quasilink.theory.decoherence import Decay
from quasilink.theory.noise import depolarizing

SHOTS = 40


def gates(draw, width):
    shapes = [("u", 1, 3), ("cx", 2, 0), ("rzz", 2, 1), ("swap", 2, 0), ("ccx", 3, 0)]
    drawn = (shapes[number] for number in draw.integers(min(2 * width - 1, 4 + (width > 2)), size=2 * width))
    return [
        Gate(name, tuple(draw.permutation(width)[:qubits].tolist()), tuple(draw.uniform(0, 3, params)))
        for name, qubits, params in drawn
    ]


def history(seed, lined):
    draw, random, state = np.random.default_rng(seed), np.random.default_rng(1), StatevectorState(SHOTS)
    held, seen = [], []
    for number in range(70):
        action, where = draw.integers(10), draw.integers(2, size=SHOTS)
        qubits = draw.permutation(held).tolist()
        if len(held) < 3 or (action < 2 and len(held) < 8):
            state.allocate(name := f"q{number}", 0)
            place = int(draw.integers(12))
            state = with_place(state, name, place) if lined and place < 9 else state
            held.append(name)
        elif action < 6:
            table = Table([gates(draw, min(draw.choice([1, 2, 2, 3, 6]), len(held))) for _ in range(2)])
            state.apply(table, qubits[: table.qubits], draw.integers(3, size=SHOTS) if number % 3 == 0 else None)
        elif action == 6:
            damping = np.array(Kraus(random_quantum_channel(2, rank=2, seed=draw)).data)
            noise = Noise(depolarizing(0.7, 2) if number % 2 else damping)
            state.apply_noise(noise, qubits[: noise.qubits], where, random)
        elif action == 7:
            state.wait(qubits[0], 400 * where, Decay(1000, 700), random)
        else:
            seen.append(state.measure(qubits[0], where if action == 8 else None, "", random))
            held = held if action == 8 else qubits[1:]
        if number == 40:
            state = state.take(np.arange(SHOTS)[::-1], SHOTS)
    assert isinstance(state, MpsState) == lined
    return [*seen, *(state.measure(qubit, None, "", random) for qubit in held)]


@pytest.mark.parametrize("seed", range(12))
def test_every_shot_goes_as_it_does_on_state_vectors(seed):
    assert np.array_equal(history(seed, True), history(seed, False))


def line(qubits, shots):
    state = StatevectorState(shots)
    for place in range(qubits):
        state.allocate(f"q{place}", 0)
        state = with_place(state, f"q{place}", place)
    return state, [f"q{place}" for place in range(qubits)]


def test_what_is_entangled_and_undone_takes_no_room():
    state, names = line(40, 1)
    layer = [Gate("u", (wire,), (1, 2, wire)) for wire in range(40)] + [Gate("cz", (w, w + 1)) for w in range(39)]
    undone = [gate._replace(params=(-1, -gate.params[2], -2)) if gate.params else gate for gate in layer[::-1]]
    state.apply(Table([(layer * 2 + undone * 2) * 4]), names, None)
    assert max(site.bond for site in state._chain.sites) <= 16
    assert not any(state.measure(name, None, "", np.random.default_rng(0)) for name in names)


def test_a_state_that_outgrows_the_memory_is_refused_and_not_truncated(monkeypatch):
    monkeypatch.setattr("quasilink.nodes.broker.live.mps.LIVE_AMPLITUDES", 1000)
    state, names = line(12, 1)
    pairs = [gate for wire in range(6) for gate in (Gate("h", (wire,)), Gate("cx", (wire, wire + 6)))]
    with pytest.raises(BrokerError, match="too entangled"):
        state.apply(Table([pairs]), names, None)
