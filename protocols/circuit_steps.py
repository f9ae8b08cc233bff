"""The steps of a node's fragment. The first field of each names its kind, in the task's JSON too.

A wire is a number: a qubit of the circuit, or beyond those a copy of a control. A bit is a measurement's place in the
shot's result.
"""

import typing
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ..core.gates import Gate

__all__ = [
    *(
        "Apply",
        "ReceiveCopy",
        "Condition",
        "Cut",
        "CatDisentangle",
        "ReceiveBit",
        "CatEntangle",
        "Measure",
        "Receive",
        "CorrectControl",
        "Reset",
    ),
    *(
        "IdlePeriod",
        "Send",
        "Step",
        "SendBit",
        "helper_seat",
        "node_name",
        "wire_seat",
        "step_from_json",
        "step_to_json",
    ),
]

Condition = Sequence[tuple[int, int]]
"""Bits, each with the value that it must have."""


class Apply(NamedTuple):
    """Gates, whose qubits are places in `wires`."""

    gates: list[Gate]
    wires: list[int]
    condition: Condition = ()


class Send(NamedTuple):
    """Wires leave by a hop."""

    send: int
    wires: list[int]


class Receive(NamedTuple):
    """Wires come by a hop."""

    receive: int
    wires: list[int]


class CatEntangle(NamedTuple):
    """The source of a gate's hop draws its variant, and gives the target a copy of the wire, if there is one."""

    lend: int
    wires: list[int]


class ReceiveCopy(NamedTuple):
    """The target learns the variant, and gets the copy as this wire, if there is one."""

    borrow: int
    wires: list[int]


class Cut(NamedTuple):
    """Either end takes its action of a cut gate: on its wire, and on the copy if it holds one."""

    cut: int
    wires: list[int]


class CatDisentangle(NamedTuple):
    """The target measures the copy, and tells the source."""

    give_back: int
    wires: list[int]


class CorrectControl(NamedTuple):
    """The source hears that, and mends the wire that it lent."""

    reclaim: int
    wires: list[int]


class Measure(NamedTuple):
    """A wire is measured into a bit, and goes on. Where the condition fails, the bit is `otherwise`, or 0."""

    measure: int
    wires: list[int]
    condition: Condition = ()
    otherwise: int | None = None


class Reset(NamedTuple):
    reset: bool
    wires: list[int]
    condition: Condition = ()


class SendBit(NamedTuple):
    """A bit goes to a node that needs it."""

    tell: int
    wires: list[int]
    peer: int


class ReceiveBit(NamedTuple):
    """A bit comes from the node that measured it."""

    hear: int
    wires: list[int]
    peer: int


Step = (
    Apply
    | Send
    | Receive
    | CatEntangle
    | ReceiveCopy
    | Cut
    | CatDisentangle
    | CorrectControl
    | Measure
    | Reset
    | SendBit
    | ReceiveBit
)

_BY_FIRST_FIELD = {kind._fields[0]: kind for kind in typing.get_args(Step)}


class IdlePeriod(NamedTuple):
    """After a step a wire waits for its next, and its decay is cancelled."""

    number: int
    step: int
    wire: int
    fidelity: float  # of the wait that is expected


def node_name(number: int) -> str:
    return f"node{number}"


def wire_seat(wire: int) -> str:
    """Name the physical qubit on which a wire begins."""
    return f"wire{wire}"


def helper_seat(hop: int, end: int) -> str:
    return f"helper{hop}.{end}"


def step_to_json(step: Step) -> dict[str, Any]:
    return {name: value for name, value in step._asdict().items() if value != step._field_defaults.get(name, ...)}


def step_from_json(data: Mapping[str, Any]) -> Step:
    fields = dict(data)
    if "gates" in data:
        fields["gates"] = [Gate(name, tuple(on), tuple(params)) for name, on, params in data["gates"]]
    step: Step = next(_BY_FIRST_FIELD[name] for name in data if name in _BY_FIRST_FIELD)(**fields)
    return step
