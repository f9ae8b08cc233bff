"""Summaries and plans as tables of text, the same in the terminal and in a report."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.units import SECOND, spell_time
from ..sweeps.tidy import phrase

__all__ = ["Grid", "costs", "cuts", "errors", "estimates", "facts", "hops", "order", "points"]

Summary = Mapping[str, Any]


class Grid(NamedTuple):
    heading: Sequence[str]
    rows: Sequence[Sequence[str]]
    labels: int  # so many columns at the left are words, and the rest figures


def _fixed(value: float | None, digits: int = 4) -> str:
    return "" if value is None else f"{round(value, digits) + 0.0:.{digits}f}"


def _figure(figure: Mapping[str, Any] | None) -> str:
    if not figure or figure["value"] is None:
        return ""
    if not figure["stderr"]:
        return _fixed(figure["value"])
    digits = min(max(4, -math.floor(math.log10(figure["stderr"]))), 8)
    return f"{_fixed(figure['value'], digits)} ± {_fixed(figure['stderr'], digits)}"


def _seconds(seconds: float | None) -> str:
    return "" if seconds is None else spell_time(seconds * SECOND)


def _without_empty_columns(heading: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> Grid:
    kept = [place for place in range(len(heading)) if any(row[place] for row in rows)]
    return Grid([heading[p] for p in kept], [[row[p] for p in kept] for row in rows], sum(p < labels for p in kept))


def estimates(summary: Summary) -> Grid:
    rows = [
        [e.get("label", ""), e["observable"], _figure(e), _fixed(e["ideal"]), _figure(e["raw"])]
        for e in summary["estimates"]
    ]
    many = any(p["state"] for p in summary.get("probabilities", ()))
    rows += [
        [f"state {p['state']}" if many else "", f"P({p['bits']})", _figure(p), _fixed(p["ideal"]), ""]
        for p in summary.get("probabilities", ())
    ]
    return _without_empty_columns(["state", "observable", "estimate", "ideal", "raw link"], rows, 2)


def cuts(summary: Summary) -> Grid:
    rows = [
        [
            str(c["wire"]),
            f"gate {c['after']}",
            f"{c['source']} → {c['target']}",
            c.get("method", ""),
            _figure(c.get("fidelity")),
        ]
        for c in summary.get("cuts", ())
    ]
    return _without_empty_columns(["cut wire", "after its", "crosses", "method", "F of its hop"], rows, 4)


def _division(summary: Summary) -> list[list[str]]:
    if "fragments" not in summary:
        return []
    proof = {True: ", proven fewest", False: ", not proven fewest", None: ", as given"}[summary["cuts_proven_fewest"]]
    widths = ", ".join(str(fragment["qubits"]) for fragment in summary["fragments"])
    return [["cuts", f"{len(summary['cuts'])}{proof}; fragments of {widths} wires"]]


def order(device: Summary) -> str:
    """Say what a compiled run submits."""
    qubits = f" on qubits {', '.join(map(str, device['qubits']))}" if device["qubits"] else ""
    return (
        f"{device['circuits']:,} circuits, {device['shots']:,} shots, "
        f"{device['jobs']} jobs for {device['backend']}{qubits}"
    )


def facts(summary: Summary) -> Grid:
    shots, messages, rows = summary["shots"], summary["messages"], []
    if summary["fidelity"]:
        rows.append(
            [
                "fidelity F",
                _figure(summary["fidelity"])
                if summary["fidelity"]["stderr"]
                else f"{summary['fidelity']['value']:.4f}, as given",
            ]
        )
    if summary["circuit_variants"]:
        cost, variants = summary["kappa"], summary["circuit_variants"]
        rows.append(
            [
                "cost κ",
                f"{cost:.3f} ({cost**2:.2f} times the shots), {variants:,} circuit variant{'s' * (variants > 1)}",
            ]
        )
    rows += [["biased by", ", ".join(causes)]] if (causes := summary.get("bias_causes")) else []
    rows += _division(summary)
    counts = [
        f"{shots[key]:,} {key}"
        for key in ("completed", "lost", "mismatched", "calibration", "tuning")
        if shots.get(key)
    ]
    rows.append(["shots", ", ".join(counts) or "none recorded"])
    counts = [f"{messages[key]:,} {key}" for key in ("sent", "dropped", "retransmitted") if messages[key]]
    size = f"; {summary['bytes_per_shot']:.3g} bytes per shot" if counts and summary["bytes_per_shot"] else ""
    rows.append(["messages", (", ".join(counts) or "none") + size])
    if latency := summary["latency"]["transfer"] or summary["latency"]["message"]:
        rows.append(["latency", ", ".join(f"{key} {_seconds(value)}" for key, value in latency.items())])
    rate = summary["shots_per_virtual_second"]
    rows.append(
        [
            "virtual time",
            _seconds(summary["virtual_seconds"]) + (f" ({rate:,.{0 if rate > 99 else 2}f} shots/s)" if rate else ""),
        ]
    )
    rows.append(["memory qubits", ", ".join(f"{node} {count:,}" for node, count in summary["memory_qubits"].items())])
    if "device" in summary:
        rows.append(["compiled", order(summary["device"])])
    rows.append(["processes", ", ".join(f"{name} {pid}" for name, pid in summary["processes"].items())])
    rows.append(["seed", f"{summary['seed']} (ran in {summary['wall_seconds']:.2f} s)"])
    return Grid(["", ""], rows, 2)


def errors(summary: Summary) -> tuple[float | None, float | None]:
    """Return the mean distance of a run's estimates from their ideal values, and their mean standard error."""
    known = [e for e in summary["estimates"] or summary.get("probabilities", ()) if e["value"] is not None]
    off = [abs(e["value"] - e["ideal"]) for e in known if e["ideal"] is not None]
    return sum(off) / len(off) if off else None, sum(e["stderr"] for e in known) / len(known) if known else None


def points(summaries: Sequence[Summary]) -> Grid:
    keys, rows = list(summaries[0]["point"]), []
    for summary in summaries:
        row = [phrase(value) for value in summary["point"].values()]
        if "error" in summary:
            rows.append([*row, "failed", *[""] * 8])
            continue
        shots, own = summary["shots"], summary["circuit_variants"] is None
        row += [
            _figure(summary["fidelity"]),
            "" if own else _fixed(summary["kappa"], 3),
            *(_fixed(error, 5) for error in errors(summary)),
        ]
        row += ["; ".join(f"{e['observable']} {_figure(e)}" for e in summary["estimates"]) if own else ""]
        rows.append(
            [
                *row,
                *(f"{shots[key]:,}" if shots[key] else "" for key in ("lost", "mismatched")),
                _seconds(summary["virtual_seconds"]),
                ", ".join(summary.get("bias_causes", ())),
            ]
        )
    heading = [
        *keys,
        "F",
        "κ",
        "mean error",
        "mean stderr",
        "estimates",
        "lost",
        "mismatched",
        "virtual time",
        "biased by",
    ]
    return _without_empty_columns(heading, rows, len(keys))


def costs(plan: Summary) -> Grid:
    def column(cost: Summary) -> list[str]:
        shots = [f"{count:,}" if count < 1e15 else f"{count:.3g}" for count in cost["shots"].values()]
        return [f"{cost['kappa']:.4g}", f"{cost['stderr']:.3g}", *shots, _seconds(cost["virtual_seconds"])]

    names = [
        "κ",
        "largest standard error",
        "shots per state and observable",
        "data shots",
        "calibration shots",
        "virtual time",
    ]
    rows = [list(row) for row in zip(names, column(plan), column(plan["wire_cut"]), strict=True)]
    rows.append(
        ["Hoeffding's shots for any one estimate within that error, at 95%", f"{plan['hoeffding_shots']:,.0f}", ""]
    )
    rows += [[f"{name}: {value}", "", ""] for name, value in _division(plan)]
    return Grid(["predicted", "this scenario", "classical wire cut"], rows, 1)


def hops(plan: Summary) -> Grid:
    def row(hop: Summary) -> list[str]:
        name = f"{hop['source']} → {hop['target']}"
        if hop["fidelity"] is None:
            return [name, "", f"{hop['kappa']:.3f}", "is the wire cut", "", "", "", ""]
        latency = hop["break_even_latency"]
        return [
            name,
            _fixed(hop["fidelity"]),
            f"{hop['kappa']:.3f}",
            "yes" if hop["beats_wire_cut"] else "no",
            "never reached" if latency is None else _seconds(latency),
            hop.get("smallest_exact_twirl", ""),
            _fixed(hop.get("bias_bound")),
            _fixed(hop.get("chi_bound")),
        ]

    heading = [
        "hop",
        "F",
        "κ",
        "beats the wire cut",
        "break-even latency",
        "smallest exact twirl",
        "bias bound",
        "χ bound",
    ]
    return _without_empty_columns(heading, [row(hop) for hop in plan["hops"]], 1)
