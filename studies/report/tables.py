"""Summaries and plans as tables of text, the same in the terminal and in a report."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.units import SECOND, format_qpu_time, format_time
from ...theory.observables import letters_of
from ..sweeps.table import figures_of, phrase

__all__ = [
    "Grid",
    "abridged",
    "costs",
    "covered",
    "cuts",
    "edges",
    "errors",
    "estimates",
    "facts",
    "hops",
    "notes",
    "order",
    "planned_estimates",
    "points",
    "shown",
    "side_by_side",
]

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


def _kappa(kappa: float | None) -> str:
    return "" if kappa is None else f"{kappa:.3f}" if kappa < 1000 else f"{kappa:.3g}"


def _seconds(seconds: float | None) -> str:
    return "" if seconds is None else format_time(seconds * SECOND)


def _without_empty_columns(heading: Sequence[str], rows: Sequence[Sequence[str]], labels: int) -> Grid:
    kept = [place for place in range(len(heading)) if any(row[place] for row in rows)]
    return Grid([heading[p] for p in kept], [[row[p] for p in kept] for row in rows], sum(p < labels for p in kept))


def abridged(observable: str) -> str:
    """Write a wide Pauli string by its letters and their qubits, and a long sum by its first terms."""

    def by_qubits(string: re.Match[str]) -> str:
        return "·".join(f"{letter}{qubit}" for qubit, letter in letters_of(string[0]).items()) or "I"

    short = re.sub(r"[IXYZ]{17,}", by_qubits, observable)
    return short if len(short) <= 72 else f"{short[:70].rstrip()} …"


def _likeliest_first(entries: Sequence[Summary]) -> Sequence[Summary]:
    """Only if they are so many that the table may be cut short."""
    return entries if len(entries) <= 16 else sorted(entries, key=lambda entry: (entry["state"], -entry["value"]))


def estimates(summary: Summary) -> Grid:
    def kappa(estimate: Summary) -> str:
        return _kappa(estimate.get("kappa")) if summary.get("cuts") else ""

    rows = [
        [e.get("label", ""), abridged(e["observable"]), _figure(e), _fixed(e["ideal"]), _figure(e["raw"]), kappa(e)]
        for e in summary["estimates"]
    ]
    for key, symbol in (("probabilities", "P({})"), ("counts", "P(c = {})")):
        many = any(p["state"] for p in summary.get(key, ()))
        rows += [
            [f"state {p['state']}" if many else "", symbol.format(p["bits"]), _figure(p), _fixed(p["ideal"]), "", ""]
            for p in _likeliest_first(summary.get(key, ()))
        ]
    return _without_empty_columns(["state", "observable", "estimate", "ideal", "uncorrected", "its κ"], rows, 2)


def planned_estimates(plan: Summary) -> Grid:
    """For a circuit, whose estimates each pay only for the cuts that reach them."""
    rows = [[abridged(e["observable"]), _kappa(e["kappa"]), f"{e['stderr']:.3g}"] for e in plan["estimates"]]
    return Grid(["observable", "its κ", "standard error"], rows if plan.get("cuts") else [], 1)


def cuts(summary: Summary) -> Grid:
    def row(cut: Summary) -> list[str]:
        where = f"wire {cut['wire']}, after its gate {cut['after']}"
        how = cut.get("method", "")
        if cut.get("kind") == "gate":
            gates = f"{cut['gates']} gates, the first" if cut["gates"] > 1 else "gate"
            where = f"{gates} on {cut['wires'][0]} and {cut['wires'][1]}"
            how = f"remote gate{f', {how}' if how else ''}" if cut["way"] == "remote" else how or cut["way"]
        ends = f"{cut['source']} → {cut['target']}"
        costs = [_kappa(cut.get("hop_kappa")), _figure(cut.get("fidelity"))]
        return [str(cut["hop"]), where, ends, how, cut.get("why", ""), *costs]

    heading = ["cut", "what", "crosses", "how", "why", "κ", "F"]
    return _without_empty_columns(heading, list(map(row, summary.get("cuts", ()))), 5)


def _division(summary: Summary) -> list[list[str]]:
    if "fragments" not in summary:
        return []
    proof = {True: ", proven fewest", False: ", not proven fewest", None: ""}[summary["cuts_proven_fewest"]]
    widths = ", ".join(str(fragment["qubits"]) for fragment in summary["fragments"])
    rows = [["cuts", f"{len(summary['cuts'])}{proof}; fragments of {widths} wires"]]
    if idle := summary.get("idle"):
        rows.append(["corrected waits", f"{idle['waits']}, at κ = {_kappa(idle['kappa'])}"])
    return rows


def _routes(summary: Summary) -> list[list[str]]:
    """Those that go by repeaters."""
    return [["route", " → ".join(route)] for route in summary.get("routes", ()) if len(route) > 2]


def _share(share: float | None) -> str:
    return "" if share is None else f"{share:.0%}"


def edges(summary: Summary) -> Grid:
    def row(edge: Summary) -> list[str]:
        rate = edge["pairs_per_second"]
        pairs = [f"{edge['pairs']:,}", f"{rate:,.{0 if rate > 99 else 3}f}"] if edge["pairs"] and rate else ["", ""]
        messages = f"{edge['messages']:,}" if edge["messages"] else ""
        loads = _share(edge["load"]), messages, _share(edge["link_load"])
        return [" – ".join(edge["between"]), _fixed(edge["fidelity"]), *pairs, *loads]

    heading = ["edge", "F as made", "pairs", "per second", "load of its source", "messages", "load of its link"]
    return _without_empty_columns(heading, list(map(row, summary.get("edges", ()))), 1)


def order(device: Summary) -> str:
    """Say what a compiled run submits."""
    qubits = f" on qubits {', '.join(map(str, device['qubits']))}" if device["qubits"] else ""
    text = f"{device['circuits']:,} circuits, {device['shots']:,} shots, {device['jobs']} jobs"
    text += f" for {device['backend']}{qubits}"
    if "qpu_seconds" in device:
        text += f": {format_qpu_time(device['qpu_seconds'])} of QPU time"
    if "instance" in device:
        text += (
            f", billed to the instance {device['instance'] or '(unknown)'} on the plan {device['plan'] or '(unknown)'}"
        )
    left = device.get("qpu_seconds_left")
    return text if left is None else f"{text}, which has {format_qpu_time(left)} left"


def facts(summary: Summary) -> Grid:
    shots = summary["shots"]
    messages = summary["messages"]
    rows = []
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
        cost = summary["kappa"]
        variants = summary["circuit_variants"]
        count = f"{variants:,}" if variants < 10**12 else f"over 10^{len(str(variants)) - 1}"
        shots_more = f"{cost**2:.2f}" if cost < 1000 else f"{cost**2:.3g}"
        words = f"{_kappa(cost)} ({shots_more} times the shots), {count} circuit variant{'s' * (variants > 1)}"
        rows.append(["cost κ of all cuts" if summary.get("cuts") else "cost κ", words])
    rows += [["biased by", ", ".join(causes)]] if (causes := summary.get("bias_causes")) else []
    rows += _division(summary) + _routes(summary)
    if readout := summary.get("readout"):
        misread = ", ".join(f"{node} {chance['value']:.2%}" for node, chance in readout["errors"].items())
        rows.append(["corrected readout", f"misread by {misread}; at κ = {_kappa(readout['kappa'])}"])
    counts = [
        f"{shots[key]:,} {key}"
        for key in ("completed", "lost", "mismatched", "calibration", "tuning", "readout")
        if shots.get(key)
    ]
    rows.append(["shots", ", ".join(counts) or "none recorded"])
    counts = [f"{messages[key]:,} {key}" for key in ("sent", "dropped", "retransmitted") if messages[key]]
    size = f"; {summary['bytes_per_shot']:.3g} bytes per shot" if counts and summary["bytes_per_shot"] else ""
    rows.append(["messages", (", ".join(counts) or "none") + size])
    if latency := summary["latency"]["transfer"] or summary["latency"]["message"]:
        rows.append(["latency", ", ".join(f"{key} {_seconds(value)}" for key, value in latency.items())])
    rows += [["delays", meaning] for meaning in summary.get("delay_files", ())]
    rate = summary["shots_per_virtual_second"]
    rows.append(
        [
            "virtual time",
            _seconds(summary["virtual_seconds"]) + (f" ({rate:,.{0 if rate > 99 else 2}f} shots/s)" if rate else ""),
        ]
    )
    rows.append(["memory qubits", ", ".join(f"{node} {count:,}" for node, count in summary["memory_qubits"].items())])
    if batching := summary.get("batching"):
        rows.append(["under way", f"at most {batching['window']:,} × {batching['batch']:,} shots"])
    if "device" in summary:
        rows.append(["compiled", order(summary["device"])])
    if "replicas" in summary:
        rows.append(["replicas", f"{len(summary['replicas'])}; their virtual times and counts are added up"])
    rows.append(["processes", ", ".join(f"{name} {pid}" for name, pid in summary["processes"].items())])
    rows.append(["seed", f"{summary['seed']} (ran in {summary['wall_seconds']:.2f} s)"])
    return Grid(["", ""], rows, 2)


def notes(summary: Summary) -> Grid:
    """What a protocol has noted. The decomposition's own notes are in the figures already."""
    rows = [
        [node, name, text if len(text := phrase(value)) <= 200 else f"{text[:198]} …"]
        for node, own in summary["notes"].items()
        for name, value in own.items()
        if not re.fullmatch(r"(agreed fidelity|agreed measured|tuning) \d+", name)
    ]
    return Grid(["node", "note", "value"], rows, 3)


def covered(counts: Summary) -> Grid:
    """What an exploration has tried."""
    rows = [["runs", f"{counts['runs']:,}; the clean one hands {counts['messages']:,} messages to links"]]
    for phase in (name for name in ("single faults", "pairs", "random") if name in counts):
        tried = counts[phase]["tried"]
        possible = counts[phase]["of"]
        words = f"all {tried:,}" if tried == possible else f"{tried:,}" + (f" of {possible:,}" if possible else "")
        rows.append([phase, words])
    if struck := [f"{count:,} {kind}" for kind, count in counts["faults"].items() if count]:
        rows.append(["withstood", ", ".join(struck)])
    return Grid(["", ""], rows, 2)


def errors(summary: Summary) -> tuple[float | None, float | None]:
    """Return the mean distance of a run's estimates from their ideal values, and their mean standard error."""
    figures = summary["estimates"] or [*summary.get("probabilities", ()), *summary.get("counts", ())]
    known = [e for e in figures if e["value"] is not None]
    off = [abs(e["value"] - e["ideal"]) for e in known if e["ideal"] is not None]
    return sum(off) / len(off) if off else None, sum(e["stderr"] for e in known) / len(known) if known else None


def shown(point: Summary) -> Summary:
    """A swept `description` stands for the lists and blocks that are swept with it."""
    return {key: own for key, own in point.items() if "description" not in point or not isinstance(own, dict | list)}


def points(summaries: Sequence[Summary]) -> Grid:
    keys = [key for key in summaries[0]["point"] if all(key in shown(own["point"]) for own in summaries)]
    rows = []
    for summary in summaries:
        row = [phrase(summary["point"][key]) for key in keys]
        if "error" in summary:
            rows.append([*row, "failed", *[""] * 8])
            continue
        shots = summary["shots"]
        own = summary["circuit_variants"] is None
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


def side_by_side(summaries: Sequence[Summary]) -> Grid:
    """The estimates of compared runs, with a column for each."""
    columns = [{(e.get("label", ""), e["observable"]): e for e in figures_of(summary)} for summary in summaries]
    names = dict.fromkeys(name for column in columns for name in column)
    rows = [[name[0], abridged(name[1]), *(_figure(column.get(name)) for column in columns)] for name in names]
    return _without_empty_columns(["state", "observable", *(summary["point"]["run"] for summary in summaries)], rows, 2)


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
    rows += [[f"{name}: {value}", "", ""] for name, value in _division(plan) + _routes(plan)]
    classical = "the same cuts with no interconnect" if plan.get("cuts") else "classical wire cut"
    return Grid(["predicted", "this scenario", classical], rows, 1)


def hops(plan: Summary) -> Grid:
    def row(hop: Summary) -> list[str]:
        name = f"{hop['source']} → {hop['target']}"
        if hop["fidelity"] is None:
            return [name, "", f"{hop['kappa']:.3f}", "uses no interconnect", "", "", "", ""]
        latency = hop.get("break_even_latency")
        return [
            name,
            _fixed(hop["fidelity"]),
            f"{hop['kappa']:.3f}",
            "yes" if hop["beats_wire_cut"] else "no",
            "never reached" if latency is None and "break_even_latency" in hop else _seconds(latency),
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
    return _without_empty_columns(heading, list(dict.fromkeys(tuple(row(hop)) for hop in plan["hops"])), 1)
