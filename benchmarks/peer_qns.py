"""SimQN teleports |+⟩ over a 1 ms link and measures it in X. Prints shots per second."""

import sys
import time
from typing import Any

from qns.entity.cchannel.cchannel import ClassicChannel, ClassicPacket, RecvClassicPacket
from qns.entity.node.app import Application
from qns.entity.node.node import QNode
from qns.models.qubit.gate import CNOT, H, X, Z
from qns.models.qubit.qubit import Qubit
from qns.simulator.event import func_to_event
from qns.simulator.simulator import Simulator

halves: dict[int, Any] = {}
results: list[int] = []


def teleport(shot: int) -> None:
    state, near, halves[shot] = Qubit(), Qubit(), Qubit()
    H(state)
    H(near)
    CNOT(near, halves[shot])
    CNOT(state, near)
    H(state)
    link.send(ClassicPacket([shot, state.measure(), near.measure()], sender, receiver), receiver)


def finish(node: Any, event: Any) -> None:
    shot, z, x = event.packet.get()
    half = halves.pop(shot)
    for gate in [X] * x + [Z] * z + [H]:
        gate(half)
    results.append(half.measure())


shots = int(sys.argv[1])
simulator = Simulator(0, shots * 1e-5 + 1, accuracy=10**9)
sender, receiver, link, application = QNode("sender"), QNode("receiver"), ClassicChannel(delay=0.001), Application()
application.add_handler(finish, [RecvClassicPacket], [])
receiver.add_apps(application)
for node in (sender, receiver):
    node.add_cchannel(link)
    node.install(simulator)
began = time.perf_counter()
for number in range(shots):
    simulator.add_event(func_to_event(simulator.time(sec=number * 1e-5), teleport, shot=number))
simulator.run()
assert results == [0] * shots
print(shots / (time.perf_counter() - began))
