"""Puts someone else's receiver or sender through the rules of the wire protocol, against our node at the other end."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

import numpy as np

from ...core.errors import RunError
from ...core.units import SECOND, format_time
from ...scenarios.experiment.feasibility import prepare
from ...scenarios.model.loader import load
from ...scenarios.model.scenario import Expect
from ...sim.faults import ObservedMessage
from ...sim.handshake import answer_to_start
from ...sim.processes import Cluster
from ..audit.expectations import unmet
from ..running.runner import emulate

__all__ = ["Role", "Verdict", "check_node"]

Summary = Mapping[str, Any]
Role = Literal["receiver", "sender"]

_BATCHES = 12  # of data in the scenario below
_FIDELITY = 0.8
_SMALL_WINDOW = 2
_TUNED_FIDELITY = 0.95  # the least that tuning must reach
_FIDELITY_ROUNDING = 1e-6
_ALLOWED_ERRORS = 5  # standard errors
_PROBLEMS_SHOWN = 3
_SCENARIO = {
    "seed": 1,
    "shots": 2000,
    "transfer": {"states": [{"theta": 1.0, "phi": 0.8}, "r"], "observables": ["X", "Y", "Z"]},
    "interconnect": {"kind": "teleport", "noise": {"depolarizing": {"fidelity": _FIDELITY}}},
    "protocol": {"batch": 1000, "window": 4, "timeout": "5 ms", "calibration": {"fidelity": _FIDELITY}},
    "time_limit": "300 ms",
    "patience": "10 s",
}


class Verdict(NamedTuple):
    """Whether a node kept one rule of the wire protocol, and if not, why."""

    rule: str
    text: str
    passed: bool
    reason: str


class _Run(NamedTuple):
    """What a rule's run produced."""

    summary: Summary
    observed_messages: list[ObservedMessage]
    shots: list[Any]  # Arrow tables


class _Rule(NamedTuple):
    """One rule, the changes to the scenario that test it, and what a correct node then leads to."""

    name: str
    text: str
    changes: dict[str, Any]
    messages: int | None  # that a correct node leads to, in all
    lost: int = 0
    more: Callable[[_Run], Iterator[str]] = lambda _: iter(())  # yields the problems that only this rule looks for


def _beyond_window(run: _Run) -> Iterator[str]:
    unacknowledged = 0
    for message in sorted(run.observed_messages, key=lambda message: message.time):
        unacknowledged += {"outcome": 1, "ack": -1}.get(message.kind, 0)
        if unacknowledged > _SMALL_WINDOW:
            yield f"batch {message.batch} began while a whole window of {_SMALL_WINDOW} was unacknowledged"
            return


def _too_soon(run: _Run) -> Iterator[str]:
    starts = sorted(message.time for message in run.observed_messages if message.kind == "outcome")
    if (gap := int(np.diff(starts).min())) < SECOND // 1000:
        yield f"two batches began {format_time(gap)} apart, and the period is 1 ms"


def _wrong_share(run: _Run) -> Iterator[str]:
    parts = np.concatenate([table["part"].to_numpy() for table in run.shots])
    share = np.mean(parts == "d0")
    wanted = (1 - _FIDELITY) / (2 - _FIDELITY)
    if abs(share - wanted) > _ALLOWED_ERRORS * (wanted / len(parts)) ** 0.5:
        yield f"{share:.1%} of the shots were D₀, and at F = {_FIDELITY} that should be {wanted:.1%}"


def _untuned(run: _Run) -> Iterator[str]:
    if (fidelity := run.summary["fidelity"]["value"]) < _TUNED_FIDELITY:
        yield f"F is {fidelity:.3f} after tuning, and it could be 1"


def _fault(action: str, kind: str, **keys: object) -> dict[str, Any]:
    return {"faults": {"action": action, "kind": kind, **keys}}


_OF_RECEIVERS = (
    _Rule("ordinary", "finish each shot correctly, record it, and acknowledge each batch once", {}, 2 * _BATCHES),
    _Rule(
        "duplicated",
        "handle a repeated message once, and acknowledge it again",
        _fault("duplicate", "outcome"),
        3 * _BATCHES,
    ),
    _Rule(
        "reordered",
        "match messages to qubits by batch",
        _fault("delay", "outcome", nth=[1, 2, 6], by="1 ms"),
        2 * _BATCHES,
    ),
    _Rule(
        "early",
        "keep a message that comes before its qubits",
        {"interconnect.delay": "2 ms", "interconnect.kind": "direct"},
        2 * _BATCHES,
    ),
    _Rule(
        "late",
        "acknowledge a message that comes after its copy",
        _fault("delay", "outcome", nth=2, by="20 ms"),
        2 * _BATCHES + 2,
    ),
    _Rule("lost", "wait for a message to be sent again", _fault("drop", "outcome", nth=3), 2 * _BATCHES + 1),
    _Rule(
        "lost-ack",
        "acknowledge again when its acknowledgement was lost",
        _fault("drop", "ack", nth=3),
        2 * _BATCHES + 2,
    ),
    _Rule(
        "best-effort",
        "give a batch up after the timeout when nothing is sent again",
        _fault("drop", "outcome", nth=3) | {"protocol.retransmit": False},
        2 * _BATCHES - 1,
        lost=1000,
    ),
    _Rule(
        "calibration",
        "answer the question `fidelity`, and again if it is repeated",
        _fault("drop", "answer", nth=1) | {"protocol.calibration": {"shots": 8000}},
        2 * (_BATCHES + 8) + 4,
    ),
)
_OF_SENDERS = (
    _Rule("ordinary", "send each shot correctly, record it, and send one message for each batch", {}, 2 * _BATCHES),
    _Rule(
        "direct", "transmit the qubits themselves if that is the kind", {"interconnect.kind": "direct"}, 2 * _BATCHES
    ),
    _Rule("share", "draw D₀ for its share of the shots", {}, None, more=_wrong_share),
    _Rule(
        "window",
        "keep within the window",
        {"protocol.window": _SMALL_WINDOW, "protocol.batch": 200},
        None,
        more=_beyond_window,
    ),
    _Rule("period", "start batches at least a period apart", {"protocol.period": "1 ms"}, None, more=_too_soon),
    _Rule("duplicated", "take a repeated acknowledgement as one", _fault("duplicate", "ack"), 2 * _BATCHES),
    _Rule("reordered", "match acknowledgements by batch", _fault("delay", "ack", nth=[1, 6], by="2 ms"), 2 * _BATCHES),
    _Rule("lost", "send the same message again after the timeout", _fault("drop", "outcome", nth=3), 2 * _BATCHES + 1),
    _Rule("lost-ack", "stop once a copy is acknowledged", _fault("drop", "ack", nth=3), 2 * _BATCHES + 2),
    _Rule(
        "best-effort",
        "go on after the timeout when nothing is to be sent again",
        _fault("drop", "outcome", nth=3) | {"protocol.retransmit": False},
        2 * _BATCHES - 1,
        lost=1000,
    ),
    _Rule(
        "calibration",
        "calibrate, and ask `fidelity` until it is answered",
        _fault("drop", "answer", nth=1) | {"protocol.calibration": {"shots": 8000}},
        2 * (_BATCHES + 8) + 4,
    ),
    _Rule(
        "tuning",
        "try the ten probes, and turn its halves by the best rotation",
        {
            "interconnect.noise": {"rotation": {"angle": 1.2, "axis": [1, 2, 2]}},
            "interconnect.tuning": {"shots": 4000},
            "protocol.calibration": {"shots": 4000},
        },
        None,
        more=_untuned,
    ),
)


def _problems(rule: _Rule, run: _Run) -> Iterator[str]:
    summary = run.summary
    yield from rule.more(run)
    yield from unmet(Expect(within=_ALLOWED_ERRORS, mismatched=0), summary)
    if summary["shots"]["lost"] != rule.lost:
        yield f"{summary['shots']['lost']} shots were lost, and {rule.lost} should be"
    if rule.messages not in (None, summary["messages"]["sent"]):
        yield f"{summary['messages']['sent']} messages were sent in all, and {rule.messages} should be"
    answered = summary["notes"].get("sender", {}).get("agreed fidelity 0")
    if answered is not None and abs(answered - summary["fidelity"]["value"]) > _FIDELITY_ROUNDING:
        yield f"it answered F = {answered:.4f}, and its own record gives {summary['fidelity']['value']:.4f}"


def check_node(
    address: str, token_file: Path | None, ca_file: Path | None, broker: str | None = None, role: Role = "receiver"
) -> list[Verdict]:
    """Return a verdict on each rule. Raises `RunError` if nothing answers at the address."""
    access = {"token_file": token_file, "ca_file": ca_file}
    places = {f"nodes.{role}": access | {"address": address}}
    if broker:
        places["broker"] = access | {"address": broker}
    base = load(_SCENARIO, places)
    verdicts = []

    def judge(name: str, text: str, problem: Callable[[], str]) -> None:
        try:
            reason = problem()
        except RunError as error:
            reason = str(error)
        verdicts.append(Verdict(name, text, not reason, reason))

    with Cluster() as cluster:
        node = cluster.provide(prepare(base))[role]
        node.connect()

        def refuses(token: str, version: int, wanted: str) -> str:
            status = answer_to_start(node, token, version)
            return "" if status == wanted else f"it ended the stream with {status}"

        def run(rule: _Rule) -> str:
            experiment = prepare(load(base, rule.changes))
            observed_messages = list[ObservedMessage]()
            shots = list[Any]()
            summary = emulate(
                experiment, cluster.provide(experiment), on_shots=shots.append, observed_messages=observed_messages
            )
            return "; ".join(list(_problems(rule, _Run(summary, observed_messages, shots)))[:_PROBLEMS_SHOWN])

        judge("token", "refuse a wrong token with UNAUTHENTICATED", lambda: refuses("wrong", 1, "UNAUTHENTICATED"))
        judge(
            "version",
            "refuse another version with FAILED_PRECONDITION",
            lambda: refuses(node.token, 999, "FAILED_PRECONDITION"),
        )
        for rule in _OF_SENDERS if role == "sender" else _OF_RECEIVERS:
            judge(rule.name, rule.text, lambda rule=rule: run(rule))  # type: ignore[misc]
    return verdicts
