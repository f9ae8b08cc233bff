"""Results as a notebook shows them."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
from matplotlib.figure import Figure

from ...core.errors import ScenarioError
from ..sweeps.table import figures_of
from . import run_figures, sweep_figures, tables
from .page import STYLE, escape, table_html
from .writing import sweep_figure

__all__ = ["plot_run", "plot_summaries", "run_html", "summaries_html"]

Summary = Mapping[str, Any]

_MAX_ROWS = 40


def _html(grids: Iterable[tables.Grid], warnings: Iterable[str]) -> str:
    items = [f"<li>{escape(text)}</li>" for text in dict.fromkeys(warnings)][:_MAX_ROWS]
    shown = "".join(table_html(grid, _MAX_ROWS, "are in .table") for grid in grids)
    return f"<div>{shown}{'<b>Warnings</b><ul>' + ''.join(items) + '</ul>' if items else ''}</div>"


def run_html(summary: Summary) -> str:
    failures = (f"Expectation failed: {text}" for text in summary.get("expect", {}).get("failures", ()))
    grids = [
        tabulate(summary) for tabulate in (tables.estimates, tables.notes, tables.cuts, tables.edges, tables.facts)
    ]
    return _html(grids, [*failures, *summary["warnings"]])


def summaries_html(summaries: Sequence[Summary], *, compared: bool) -> str:
    notes = (
        f"{sweep_figures.series_name(summary['point'])}: {text}"
        for summary in summaries
        for text in summary.get("warnings", [summary.get("error")])
    )
    return _html([tables.points(summaries), *([tables.side_by_side(summaries)] if compared else [])], notes)


def plot_run(summary: Summary) -> Figure:
    with matplotlib.rc_context(STYLE):
        return run_figures.by_name({"estimate": figures_of(summary)})


def plot_summaries(summaries: Sequence[Summary], folder: Path | None, key: str | None) -> Figure:
    """Plot the sweep in `folder` against a swept key; or without a folder, the estimates of compared runs."""
    keys = list(summaries[0]["point"])
    done = [summary for summary in summaries if "error" not in summary]
    if key is not None and key not in keys:
        raise ScenarioError(f'"{key}" was not swept; use one of {", ".join(keys)}')
    if not done:
        raise ScenarioError(f"every point failed, the first with: {summaries[0]['error']}")
    with matplotlib.rc_context(STYLE):
        if folder is None:
            return run_figures.by_name({summary["point"]["run"]: figures_of(summary) for summary in done})
        return sweep_figure(folder, done, key or keys[0])[0]
