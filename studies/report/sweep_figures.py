"""The figures of a sweep: each swept key against what the runs showed, and two keys as a heat map."""

import itertools
import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure

from ...core.units import SECOND, format_time
from ..plans.plan import ClosedForm
from ..sweeps.table import phrase
from .axes import LOGARITHMIC_RATIO, Axis, spans_ratio
from .page import COLOURS, MARKERS, Z_95, panels, shortened
from .tables import errors, shown

__all__ = ["against", "heat_map", "series_name"]

Summary = Mapping[str, Any]
Theory = Callable[[Mapping[str, Any]], ClosedForm | None]
Curve = Mapping[float, ClosedForm]

_FIDELITY = "fidelity F"
_KAPPA = "cost κ"
_FLAT = 1.05  # a quantity without an error bar is drawn if it varies by more than this ratio
_MAX_CUSTOM_ESTIMATES = 6
_GREY = "#555555"


class _Quantity(NamedTuple):
    """A number that can be read from a summary, and plotted against a swept key."""

    read: Callable[[Summary], float | None]
    stderr: Callable[[Summary], float] | None = None
    ratio: float = _FLAT

    def mean(self, summaries: Sequence[Summary]) -> tuple[float, float]:
        """Return the quantity's mean over some seeds, and half its 95% interval. NaN where it is not known."""
        known = [(value, summary) for summary in summaries if (value := self.read(summary)) is not None]
        if not known:
            return math.nan, 0
        bar = Z_95 * math.hypot(*(self.stderr(summary) for _, summary in known)) if self.stderr else 0
        return sum(value for value, _ in known) / len(known), bar / len(known)

    def varies(self, summaries: Sequence[Summary]) -> bool:
        values = [value for summary in summaries if (value := self.read(summary)) is not None]
        if self.stderr and values:
            noise = max(self.mean([summary])[1] for summary in summaries)
            return max(values) - min(values) > 2 * noise + 1e-12
        return bool(values) and max(values) > self.ratio * min(values) + 1e-12


def _share(key: str) -> _Quantity:
    return _Quantity(lambda summary: summary["shots"][key] / max(summary["shots"]["requested"], 1), ratio=1.2)


_QUANTITIES = {
    _FIDELITY: _Quantity(
        lambda summary: summary["fidelity"] and summary["fidelity"]["value"],
        lambda summary: summary["fidelity"]["stderr"],
    ),
    _KAPPA: _Quantity(lambda summary: summary["kappa"] if summary["circuit_variants"] else None),
    "mean absolute error": _Quantity(lambda summary: errors(summary)[0]),
    "mean standard error": _Quantity(
        lambda summary: errors(summary)[1] if summary["circuit_variants"] else None, ratio=1.15
    ),
    "virtual time (s)": _Quantity(lambda summary: summary["virtual_seconds"]),
    "shots per virtual second": _Quantity(lambda summary: summary["shots_per_virtual_second"], ratio=1.2),
    "share of shots mismatched": _share("mismatched"),
    "share of shots lost": _share("lost"),
    "bytes per shot": _Quantity(lambda summary: summary["bytes_per_shot"], ratio=1.2),
}


def series_name(point: Mapping[str, Any], leave_out: Sequence[str] = ()) -> str:
    """Name a point by its swept values. A key goes by its last word, with any list indices after it."""
    words = (
        (re.sub(r".*\.(?=[^\d])", "", key), phrase(value))
        for key, value in shown(point).items()
        if key not in leave_out
    )
    return ", ".join(value if key == "description" else f"{key}: {value}" for key, value in words)


def _custom_estimate(name: str) -> _Quantity:
    def entry(summary: Summary) -> Summary:
        return next((estimate for estimate in summary["estimates"] if estimate["observable"] == name), {"value": None})

    return _Quantity(lambda summary: entry(summary)["value"], lambda summary: entry(summary)["stderr"])


def _quantities(series: Sequence[Sequence[Summary]]) -> tuple[dict[str, _Quantity], list[str]]:
    """Return the quantities to draw, and the names of those that are flat. Custom estimates are always drawn."""
    summaries = list(itertools.chain(*series))
    of_custom_protocols = (summary for summary in summaries if not summary["circuit_variants"])
    names = dict.fromkeys(entry["observable"] for summary in of_custom_protocols for entry in summary["estimates"])
    custom = {shortened(name): _custom_estimate(name) for name in list(names)[:_MAX_CUSTOM_ESTIMATES]}
    known = {name: quantity for name, quantity in _QUANTITIES.items() if any(map(quantity.read, summaries))}
    drawn = custom | {name: quantity for name, quantity in known.items() if any(map(quantity.varies, series))}
    return drawn or known, [name for name in known if drawn and name not in drawn]


def _grid(count: int, height: float) -> tuple[Figure, list[Any]]:
    columns = 2 if count in (2, 4) else min(count, 3) or 1
    rows = max(math.ceil(count / columns), 1)
    figure, all_axes = panels(rows, columns, (5, 8.5, 9.5)[columns - 1], 0.5 + height * rows)
    for spare in all_axes[count:]:
        spare.remove()
    return figure, all_axes[:count]


def _curve(axis: Axis, point: Mapping[str, Any], theory: Theory) -> Curve:
    """Return the closed form along a series, if there is one all along it."""
    if not axis.numeric or axis.key == "seed" or axis.low == axis.high:
        return {}
    curve = {}
    for place, value in axis.finely().items():
        if (form := theory({**point, axis.key: value})) is None:
            return {}
        curve[place] = form
    return curve


def _mark_break_even(axes: Mapping[str, Any], axis: Axis, curves: Sequence[tuple[str, Curve]]) -> str:
    """Mark where the interconnect no longer beats the classical cut, and return what the caption says of it."""
    forms = [next(iter(curve.values())) for _, curve in curves]
    fidelities = {form.break_even_fidelity for form in forms} - {None}
    if _FIDELITY not in axes or len(fidelities) != 1:
        return ""
    fidelity = fidelities.pop() or 0
    look = {"linestyle": ":", "linewidth": 1}
    axes[_FIDELITY].axhline(fidelity, color=_GREY, **look)
    place = {"xytext": (3, 2), "textcoords": "offset points", "fontsize": 7.5, "color": _GREY}
    axes[_FIDELITY].annotate("break-even", (0, fidelity), xycoords=("axes fraction", "data"), **place)
    latencies = [(colour, form.break_even_latency) for (colour, _), form in zip(curves, forms, strict=True)]
    within = [
        (colour, latency)
        for colour, latency in latencies
        if axis.key == "link.latency" and latency and axis.low <= latency <= axis.high
    ]
    for colour, latency in within:
        for name in {_FIDELITY, _KAPPA} & axes.keys():
            axes[name].axvline(latency, color=colour, **look)
    times = ", ".join(dict.fromkeys(format_time(float(f"{latency:.3g}") * SECOND) for _, latency in within))
    since = f", from a latency of {times}," if times else ""
    return f" Below the dotted F = {fidelity:g}{since} the classical cut is cheaper."


def _draw_y_axis(panel: Any, title: str, quantity: _Quantity, summaries: Sequence[Summary]) -> None:
    """Label a panel's y axis. It is logarithmic for values that span decades, and starts at 0 if they vary much."""
    panel.set_ylabel(title)
    values = [value for summary in summaries if (value := quantity.read(summary)) is not None]
    if spans_ratio(values, LOGARITHMIC_RATIO):
        panel.set_yscale("log")
    elif title != _KAPPA and not quantity.stderr and spans_ratio(values, 2):
        panel.set_ylim(0, 1.08 * max(values))


def against(key: str, summaries: Sequence[Summary], theory: Theory, partners: Sequence[str]) -> tuple[Figure, str]:
    """Return a key's figure and its caption. `partners` move with it, seeds are averaged, and the rest make series."""
    axis = Axis(key, [summary["point"][key] for summary in summaries])
    series: dict[str, dict[float, list[Summary]]] = {}
    for summary in summaries:
        by_place = series.setdefault(series_name(summary["point"], (*partners, "seed")), {})
        by_place.setdefault(axis.place(summary["point"][key]), []).append(summary)
    quantities, flat = _quantities([list(itertools.chain(*points.values())) for points in series.values()])
    figure, all_axes = _grid(len(quantities), 2.5)
    axes = dict(zip(quantities, all_axes, strict=True))
    curves = list[tuple[str, Curve]]()
    for (name, points), colour, marker in zip(series.items(), COLOURS, MARKERS, strict=False):
        places = sorted(points)
        predicted = {_FIDELITY, _KAPPA} & axes.keys()
        curve = _curve(axis, points[places[0]][0]["point"], theory) if predicted else {}
        curves += [(colour, curve)] if curve else []
        for title, quantity in quantities.items():
            values, bars = np.array([quantity.mean(points[place]) for place in places]).T
            joined = axis.numeric and not (curve and title in predicted)
            look = {"color": colour, "marker": marker, "linestyle": "-" if joined else "", "label": shortened(name, 70)}
            axes[title].errorbar(places, values, bars if quantity.stderr else None, **look)
            if curve and title in predicted:
                forms = [form.fidelity if title == _FIDELITY else form.kappa for form in curve.values()]
                axes[title].plot(list(curve), forms, color=colour, linewidth=1)
    for title, panel in axes.items():
        axis.draw(panel)
        _draw_y_axis(panel, title, quantities[title], summaries)
    if len(series) > 1 and all_axes:
        figure.legend(*all_axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(series), 3))
    caption = f"Against {key}."
    if any(quantity.stderr for quantity in quantities.values()):
        caption += " Bars are 95% intervals."
    if curves:
        caption += " The curves through F and κ are the closed form."
    caption += _mark_break_even(axes, axis, curves)
    if flat:
        caption += f" Left out as flat: {', '.join(flat)}."
    if len(series) > len(COLOURS):
        caption += f" Only the first {len(COLOURS)} of {len(series)} series are drawn."
    return figure, caption


def heat_map(keys: Sequence[str], summaries: Sequence[Summary]) -> tuple[Figure, str]:
    """Return each quantity over two keys, with a cell for each point. Seeds are averaged."""
    across, up = (Axis(key, [summary["point"][key] for summary in summaries]) for key in keys)
    columns, rows = (sorted(axis.values, key=axis.place) for axis in (across, up))

    def at(*values: object) -> list[Summary]:
        return [summary for summary in summaries if tuple(summary["point"][key] for key in keys) == values]

    cells = [[at(x, y) for x in columns] for y in rows]
    quantities, _ = _quantities([summaries])
    figure, all_axes = _grid(len(quantities), 2.7)
    for axes, (title, quantity) in zip(all_axes, quantities.items(), strict=True):
        values = np.array([[quantity.mean(cell)[0] for cell in row] for row in cells])
        norm = LogNorm() if spans_ratio(values[~np.isnan(values)].tolist(), LOGARITHMIC_RATIO) else None
        figure.colorbar(axes.pcolormesh(values, norm=norm, cmap="viridis"), ax=axes)
        for drawn_axis, axis, swept in ((axes.xaxis, across, columns), (axes.yaxis, up, rows)):
            places = range(0, len(swept), len(swept) // 9 + 1)
            drawn_axis.set_ticks(
                [place + 0.5 for place in places], [shortened(phrase(swept[place]), 16) for place in places]
            )
            drawn_axis.set_label_text(axis.name)
        axes.tick_params("x", labelrotation=45)
        axes.set_title(title)
        axes.grid(False)
    return figure, f"Over {keys[0]} and {keys[1]}. A white cell has no value."
