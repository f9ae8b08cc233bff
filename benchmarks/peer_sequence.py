"""SeQUeNCe teleports |+⟩ over a 1 ms link and measures it in X. Prints shots per second."""

import sys
import time
from typing import Any

from sequence.components.circuit import Circuit
from sequence.components.optical_channel import ClassicalChannel
from sequence.kernel.event import Event
from sequence.kernel.process import Process
from sequence.kernel.timeline import Timeline
from sequence.message import Message
from sequence.topology.node import Node

HALF = 0.5**0.5
BELL = Circuit(2)
BELL.cx(0, 1)
BELL.h(0)
BELL.measure(0)
BELL.measure(1)
FINISH = {(z, x): Circuit(1) for z in (0, 1) for x in (0, 1)}
for (z, x), circuit in FINISH.items():
    for gate in [circuit.x] * x + [circuit.z] * z + [circuit.h, circuit.measure]:
        gate(0)


class Outcome(Message):
    def __init__(self, key: int, bits: tuple[int, int]) -> None:
        super().__init__(None, "receiver")
        self.key, self.bits = key, bits


class Sender(Node):
    def teleport(self) -> None:
        qubits = self.timeline.quantum_manager
        state, near, far = qubits.new([HALF, HALF]), qubits.new(), qubits.new()
        qubits.set([near, far], [HALF, 0, 0, HALF])
        seen = qubits.run_circuit(BELL, [state, near], self.get_generator().random())
        self.send_message("receiver", Outcome(far, (seen[state], seen[near])))


class Receiver(Node):
    zeros = 0

    def receive_message(self, source: str, message: Any) -> None:
        seen = self.timeline.quantum_manager.run_circuit(
            FINISH[message.bits], [message.key], self.get_generator().random()
        )
        self.zeros += 1 - seen[message.key]


shots, timeline = int(sys.argv[1]), Timeline()
sender, receiver = Sender("sender", timeline, seed=1), Receiver("receiver", timeline, seed=2)
ClassicalChannel("link", timeline, 0, delay=10**9).set_ends(sender, "receiver")
began = time.perf_counter()
for shot in range(shots):
    timeline.schedule(Event(shot * 10**7, Process(sender, "teleport", [])))
timeline.init()
timeline.run()
assert receiver.zeros == shots
print(shots / (time.perf_counter() - began))
