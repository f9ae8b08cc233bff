"""The figures of a sweep: each swept key against what the runs showed."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter

from ..sweeps.tidy import magnitude, phrase, text
from .page import COLOURS, MARKERS, panels, shortened
from .wording import errors

__all__ = ["against", "series_name"]

Summary = Mapping[str, Any]
ClosedForm = Callable[[Mapping[str, Any]], tuple[float, float] | None]


def _share(key: str) -> Callable[[Summary], float | None]:
    return lambda summary: summary["shots"][key] / max(summary["shots"]["requested"], 1)


_ALWAYS: dict[str, Callable[[Summary], float | None]] = {
    "fidelity F": lambda summary: summary["fidelity"] and summary["fidelity"]["value"],
    "cost κ": lambda summary: summary["kappa"] if summary["circuit_variants"] else None,
    "mean absolute error": lambda summary: errors(summary)[0],
    "mean standard error": lambda summary: errors(summary)[1],
    "virtual time (s)": lambda summary: summary["virtual_seconds"],
}
_IF_THEY_VARY: dict[str, Callable[[Summary], float | None]] = {
    "shots per virtual second": lambda summary: summary["shots_per_virtual_second"],
    "share of shots mismatched": _share("mismatched"),
    "share of shots lost": _share("lost"),
    "bytes per shot": lambda summary: summary["bytes_per_shot"],
}


def series_name(point: Mapping[str, Any], leave_out: Sequence[str] = ()) -> str:
    """A key goes by its last word, with any list numbers after it."""
    words = ((re.sub(r".*\.(?=[^\d])", "", key), phrase(value)) for key, value in point.items() if key not in leave_out)
    return ", ".join(f"{key}: {value}" for key, value in words)


def _quantities(summaries: Sequence[Summary]) -> dict[str, Callable[[Summary], float | None]]:
    def varies(read: Callable[[Summary], float | None]) -> bool:
        values = [read(summary) or 0 for summary in summaries]
        return max(values) > 1.2 * min(values)

    own = {
        shortened(estimate["observable"]): lambda summary, n=n: summary["estimates"][n]["value"]
        for n, estimate in enumerate(summaries[0]["estimates"][:3])
        if all(s["circuit_variants"] is None and len(s["estimates"]) > n for s in summaries)
    }
    known = {name: read for name, read in (own | _ALWAYS).items() if any(read(s) is not None for s in summaries)}
    if all(
        summary["fidelity"] == summaries[0]["fidelity"] and not (summary["fidelity"] or {}).get("stderr")
        for summary in summaries
    ):
        known.pop("fidelity F", None)  # given, and the same everywhere
    return known | {name: read for name, read in _IF_THEY_VARY.items() if varies(read)}


def _wide(values: Sequence[float], ratio: float) -> bool:
    return bool(values) and min(values) > 0 and max(values) >= ratio * min(values)


def against(
    key: str, summaries: Sequence[Summary], closed_form: ClosedForm, partners: Sequence[str]
) -> tuple[Figure, str]:
    """Return a key's figure and its caption. `partners` move with it, seeds are averaged, and the rest make series."""
    values = list({text(summary["point"][key]): summary["point"][key] for summary in summaries}.values())
    numbers = magnitude(values)
    place = dict(zip(map(text, values), numbers[0] if numbers else range(len(values)), strict=True))
    spaced = list(place.values())  # a logarithmic axis suits values that were chosen in ratios
    logarithmic = key != "seed" and _wide(spaced, 30) and bool(np.median(spaced) < max(spaced) / 5)
    label = shortened(key if len(key) <= 32 else "…" + ".".join(key.split(".")[-2:]))
    series: dict[str, dict[float, list[Summary]]] = {}
    for summary in summaries:
        own = series.setdefault(series_name(summary["point"], (*partners, "seed")), {})
        own.setdefault(place[text(summary["point"][key])], []).append(summary)
    quantities = _quantities(summaries)
    rows = math.ceil(len(quantities) / 3)
    figure, every = panels(rows, 3, 9.5, 0.5 + 2.5 * rows)
    axes = dict(zip(quantities, every, strict=False))
    for spare in every[len(quantities) :]:
        spare.remove()
    drawn = False
    for number, (name, points) in enumerate(list(series.items())[: len(COLOURS)]):
        theory = _theory(key, points, numbers, logarithmic, closed_form)
        drawn |= bool(theory)
        for title, read in quantities.items():
            known = {
                x: found for x in sorted(points) if (found := [v for s in points[x] if (v := read(s)) is not None])
            }
            bars = [
                math.hypot(*(s["fidelity"]["stderr"] for s in points[x] if s["fidelity"])) * 1.96 / len(v)
                for x, v in known.items()
            ]
            curve = {"fidelity F": 1, "cost κ": 2}.get(title) if theory else None
            look = {
                "color": COLOURS[number],
                "marker": MARKERS[number],
                "linestyle": "-" if numbers and not curve else "",
            }
            axes[title].errorbar(
                list(known),
                [np.mean(v) for v in known.values()],
                bars if title == "fidelity F" else None,
                label=shortened(name, 70),
                **look,
            )
            if curve:
                axes[title].plot([t[0] for t in theory], [t[curve] for t in theory], color=COLOURS[number], linewidth=1)
    for title, own_axes in axes.items():
        own_axes.set(xlabel=label, ylabel=title, xscale="log" if logarithmic else "linear")
        shown = [value for summary in summaries if (value := quantities[title](summary)) is not None]
        if _wide(shown, 30):
            own_axes.set_yscale("log")
        elif title not in ("fidelity F", "cost κ") and min(shown) >= 0 and (_wide(shown, 2) or not _wide(shown, 1.1)):
            own_axes.set_ylim(0, 1.08 * max(shown) or 1)
        if not numbers:
            labels = [shortened(phrase(value), 30) for value in values]
            own_axes.set_xticks(list(place.values()), labels, rotation=30, ha="right")
            own_axes.set_xlim(-0.5, len(values) - 0.5)
        elif numbers[1] == "ppm":
            own_axes.set_xlabel(f"{label} (ppm)")
        elif numbers[1]:
            own_axes.xaxis.set_major_formatter(EngFormatter(numbers[1]))
            own_axes.locator_params("x", **{"numticks" if logarithmic else "nbins": 4})
    if len(series) > 1:
        figure.legend(*every[0].get_legend_handles_labels(), loc="outside upper center", ncols=min(len(series), 3))
    caption = (
        f"Against {key}. Bars on F are 95% intervals." + " The curves through F and κ are the closed form." * drawn
    )
    return figure, caption + f" Only the first {len(COLOURS)} of {len(series)} series are drawn." * (
        len(series) > len(COLOURS)
    )


def _theory(
    key: str,
    points: Mapping[float, Sequence[Summary]],
    numbers: tuple[list[float], str] | None,
    logarithmic: bool,
    closed_form: ClosedForm,
) -> list[tuple[float, float, float]]:
    """Return (x, F, κ) along a series: finely for a time, and else at its points."""
    if not numbers or key == "seed" or len(points) < 2:
        return []
    settings = {x: points[x][0]["point"] for x in sorted(points)[:: len(points) // 40 + 1]}
    if numbers[1] == "s":
        between = (np.geomspace if logarithmic else np.linspace)(min(points), max(points), 30)
        settings = {x: {**settings[min(points)], key: f"{x:.12f} s"} for x in between}
    forms = {x: closed_form(point) for x, point in settings.items()}
    return [(x, *form) for x, form in forms.items() if form] if all(forms.values()) else []
