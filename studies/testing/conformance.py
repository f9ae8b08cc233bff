"""Puts someone else's receiver through the rules of the wire protocol, against our sender."""

from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from ...core.errors import RunError
from ...scenarios.blueprint.feasibility import prepare
from ...scenarios.model.loader import load
from ...scenarios.model.scenario import Expect
from ...sim.cluster import Cluster
from ...sim.probe import answer_to_start
from ..running.runner import emulate
from .expectations import unmet

__all__ = ["Verdict", "check_receiver"]

Summary = Mapping[str, Any]

_BATCHES = 12
_SCENARIO = {
    "seed": 1,
    "shots": 2000,
    "transfer": {"states": [{"theta": 1.0, "phi": 0.8}, "r"], "observables": ["X", "Y", "Z"]},
    "interconnect": {"kind": "teleport", "noise": {"depolarizing": {"fidelity": 0.8}}},
    "protocol": {"batch": 1000, "window": 4, "timeout": "5 ms", "calibration": {"fidelity": 0.8}},
    "time_limit": "300 ms",
    "patience": "10 s",
}


class Verdict(NamedTuple):
    rule: str
    text: str
    passed: bool
    reason: str


class _Rule(NamedTuple):
    name: str
    text: str
    changes: dict[str, Any]
    messages: int | None  # that a correct receiver leads to, in all
    lost: int = 0


def _fault(action: str, kind: str, **keys: object) -> dict[str, Any]:
    return {"faults": {"action": action, "kind": kind, **keys}}


_RULES = (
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


def _problems(rule: _Rule, summary: Summary) -> Iterator[str]:
    yield from unmet(Expect(within=5, mismatched=0), summary)
    if summary["shots"]["lost"] != rule.lost:
        yield f"{summary['shots']['lost']} shots were lost, and {rule.lost} should be"
    if summary["messages"]["sent"] != rule.messages:
        yield f"{summary['messages']['sent']} messages were sent in all, and {rule.messages} should be"
    answered = summary["notes"].get("sender", {}).get("agreed fidelity 0")
    if answered is not None and abs(answered - summary["fidelity"]["value"]) > 1e-6:
        yield f"it answered F = {answered:.4f}, and its own record gives {summary['fidelity']['value']:.4f}"


def check_receiver(
    address: str, token_file: Path | None, ca_file: Path | None, broker: str | None = None
) -> list[Verdict]:
    """Return a verdict on each rule. Raises `RunError` if nothing answers at the address."""
    access = {"token_file": token_file, "ca_file": ca_file}
    places = {"nodes.receiver": access | {"address": address}} | (
        {"broker": access | {"address": broker}} if broker else {}
    )
    base = load(_SCENARIO, places)
    verdicts = []

    def judge(name: str, text: str, problem: Callable[[], str]) -> None:
        try:
            reason = problem()
        except RunError as error:
            reason = str(error)
        verdicts.append(Verdict(name, text, not reason, reason))

    with Cluster() as cluster:
        receiver = cluster.provide(prepare(base))["receiver"]
        receiver.connect()

        def refuses(token: str, version: int, wanted: str) -> str:
            status = answer_to_start(receiver, token, version)
            return "" if status == wanted else f"it ended the stream with {status}"

        def run(rule: _Rule) -> str:
            blueprint = prepare(load(base, rule.changes))
            return "; ".join(list(_problems(rule, emulate(blueprint, cluster.provide(blueprint))))[:3])

        judge("token", "refuse a wrong token with UNAUTHENTICATED", lambda: refuses("wrong", 1, "UNAUTHENTICATED"))
        judge(
            "version",
            "refuse another version with FAILED_PRECONDITION",
            lambda: refuses(receiver.token, 999, "FAILED_PRECONDITION"),
        )
        for rule in _RULES:
            judge(rule.name, rule.text, lambda rule=rule: run(rule))  # type: ignore[misc]
    return verdicts
