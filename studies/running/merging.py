"""The summaries of a run's replicas as one. They are independent, so their variances add."""

import collections
import itertools
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from ...scenarios.model.scenario import Expect
from ..audit.expectations import unmet, weak_expectations

__all__ = ["merged_details", "merged_summary"]

Summary = Mapping[str, Any]

_ADDED = {"shots", "messages", "bytes", "pairs", "circuits", "jobs", "qpu_seconds", "virtual_seconds"}
_SQUARED = {"kappa", "hop_kappa"}  # each is a root mean square over shots
_AVERAGED = {"latency", "pairs_per_second", "load", "link_load", "bytes_per_shot"}
_LARGEST = {"memory_qubits", "circuit_variants"}
_TALLIED = _ADDED | _SQUARED | _AVERAGED | _LARGEST
_SELECTION = 0.4  # standard errors that a run near F = 1/d keeps of its choice of method
_APART = {"warnings", "bias_causes", "stretches", "expect", "notes", "first_mismatch_seconds"}


def _figure(figures: Sequence[Summary], weights: Sequence[float]) -> dict[str, float | None]:
    """The weights were fixed before the run. Weighting by each one's own error bar would bias the mean."""
    known = [(weight, own) for weight, own in zip(weights, figures, strict=True) if own["value"] is not None]
    total = sum(weight for weight, _ in known)
    if not known:
        return {"value": None, "stderr": None}
    return {
        "value": sum(weight * own["value"] for weight, own in known) / total,
        "stderr": math.hypot(*(weight * own["stderr"] for weight, own in known)) / total,
    }


def _number(rule: str, values: Sequence[float], weights: Sequence[float]) -> float:
    if rule in _ADDED:
        return sum(values)
    if rule in _LARGEST or len(set(values)) == 1:
        return max(values)
    power = 2 if rule in _SQUARED else 1
    mean = sum(weight * value**power for weight, value in zip(weights, values, strict=True)) / sum(weights)
    return float(mean ** (1 / power))


def _merged(parts: Sequence[Any], weights: Sequence[float], rule: str = "") -> Any:
    """Merge equal places of the summaries. A number goes by the `rule` of the nearest key above it that has one."""
    known = [(part, weight) for part, weight in zip(parts, weights, strict=True) if part is not None]
    if not known:
        return None
    parts, weights = zip(*known, strict=True)
    if isinstance(first := parts[0], dict):
        merged = {
            key: _merged([own.get(key) for own in parts], weights, key if key in _TALLIED else rule) for key in first
        }
        return merged | _figure(parts, weights) if "stderr" in first else merged
    if isinstance(first, list) and all(isinstance(entry, dict) for entry in first):
        return [_merged(alike, weights, rule) for alike in zip(*parts, strict=True)]
    return _number(rule, parts, weights) if rule and isinstance(first, int | float) else first


def _once_each(texts: Sequence[Sequence[str]]) -> Iterator[str]:
    """Yield the replicas' sentences. Of those that differ only in their figures, the first stands for all."""
    alike = collections.defaultdict[str, list[tuple[int, str]]](list)
    for replica, own in enumerate(texts):
        for text in own:
            alike[re.sub(r"\d[\d.,e+-]*", "", text)].append((replica, text))
    for said in alike.values():
        (replica, text), others = said[0], len(dict(said)) - 1
        if others + 1 == len(texts) and len({text for _, text in said}) * len(texts) == len(said):
            yield from dict.fromkeys(text for _, text in said)
        else:
            yield from (
                f"in replica {replica}{f' (and {others} more)' * bool(others)}: {own}"
                for n, own in said
                if n == replica
            )


def merged_summary(summaries: Sequence[Summary], weights: Sequence[float], expect: Expect | None) -> dict[str, Any]:
    """Virtual time is that of the replicas one after another."""
    summary = _merged([{key: own[key] for key in own.keys() - _APART} for own in summaries], weights)
    summary = {key: summary.get(key) for key in summaries[0] if key != "expect"}
    starts = list(itertools.accumulate((own["virtual_seconds"] for own in summaries), initial=0))
    timed = list(zip(starts, summaries, strict=False))
    summary |= {
        "shots_per_virtual_second": summary["shots"]["completed"] / starts[-1] if starts[-1] else None,
        "bias_causes": list(dict.fromkeys(cause for own in summaries for cause in own["bias_causes"])),
        "warnings": list(_once_each([own["warnings"] for own in summaries])),
        "notes": summaries[0]["notes"],
        "replicas": [
            {key: own[key] for key in ("shots", "virtual_seconds", "notes", "processes")} for own in summaries
        ],
    }
    if len({own["circuit_variants"] for own in summaries}) > 1:
        summary["warnings"].append(
            "only the replicas whose calibration read high used the interconnect, which can bias the estimates by up "
            f"to {_SELECTION * len(summaries) ** 0.5:.1f} standard errors; use method: wire-cut, or no replicas"
        )
    if "first_mismatch_seconds" in summary:
        began = (start + own for start, one in timed if (own := one["first_mismatch_seconds"]) is not None)
        summary["first_mismatch_seconds"] = next(began, None)
    stretches = [
        own | {"end_seconds": start + own["end_seconds"]} for start, one in timed for own in one.get("stretches", ())
    ]
    summary |= {"stretches": stretches} if stretches else {}
    if expect or "expect" in summaries[0]:  # a replica holds only the protocol's invariants
        breaches = _once_each([own.get("expect", {}).get("failures", ()) for own in summaries])
        failures = [*breaches, *unmet(expect or Expect(), summary)]
        summary["expect"] = {"passed": not failures, "failures": failures}
        summary["warnings"] += weak_expectations(expect or Expect(), summary)
    return summary


def _error_so_far(summaries: Sequence[Summary], weights: Sequence[float]) -> dict[str, Any]:
    estimates = _merged([own["estimates"] for own in summaries], weights[: len(summaries)])
    known = all(own["ideal"] is not None for own in estimates)
    return {
        "shots": sum(own["shots"]["completed"] for own in summaries),
        "virtual_seconds": sum(own["virtual_seconds"] for own in summaries),
        "error": sum(abs(own["value"] - own["ideal"]) for own in estimates) / len(estimates) if known else None,
        "stderr": sum(own["stderr"] for own in estimates) / len(estimates),
    }


def merged_details(
    details: Sequence[Summary], summaries: Sequence[Summary], weights: Sequence[float]
) -> dict[str, Any]:
    """The messages are the first replica's, and the error is followed from one replica to the next."""
    counts = range(1, len(summaries) + 1, len(summaries) // 16 + 1) if details[0]["convergence"] else ()
    return {
        **details[0],
        "convergence": [_error_so_far(summaries[:count], weights) for count in counts],
        "waits": {name: [wait for own in details for wait in own["waits"][name]] for name in details[0]["waits"]},
    }
