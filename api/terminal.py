"""What the commands print."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from quasilink.core.text import printable
from quasilink.studies.report import diagram, sequence, tables
from quasilink.studies.report.tables import Grid
from quasilink.studies.running.store import read_json

__all__ = ["print_exploration", "print_grid", "print_plan", "print_run", "print_sweep", "print_warnings"]

_MOST_ROWS = 40


def _console() -> Console:
    return Console(highlight=False, markup=False, emoji=False, width=None if sys.stdout.isatty() else 200)


def print_grid(grid: Grid, most: int | None = None) -> None:
    table = Table(box=box.SIMPLE_HEAD, show_header=any(grid.heading), show_edge=False, pad_edge=False)
    for place, heading in enumerate(grid.heading):
        table.add_column(Text(printable(heading)), justify="left" if place < grid.labels else "right", overflow="fold")
    for row in grid.rows[:most]:
        table.add_row(*(Text(printable(cell)) for cell in row))
    console = _console()
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))
    if most and len(grid.rows) > most:
        print(f"… and {len(grid.rows) - most} more rows, which are stored")
    print()


def print_warnings(warnings: Iterable[str]) -> None:
    sys.stdout.flush()
    for warning in dict.fromkeys(warnings):
        print(f"warning: {printable(warning)}", file=sys.stderr)


def print_run(summary: Mapping[str, Any]) -> None:
    for words in (tables.estimates, tables.notes, tables.cuts, tables.edges, tables.facts):
        if (grid := words(summary)).rows:
            print_grid(grid, _MOST_ROWS)


def print_exploration(verdict: Mapping[str, Any], folder: Path) -> None:
    from quasilink.studies.testing.exploration import replay_block

    print_grid(tables.covered(verdict["covered"]))
    if not verdict["failure"]:
        print("Nothing failed.")
        return
    details = read_json(folder / "failure" / "details.json")
    lines = sequence.as_lines(sequence.leading_to_failure(details, 20), details["nodes"])
    heading = "To replay the failure, put this in the scenario" if verdict["faults"] else "It fails without any fault"
    print(printable("\n".join([*lines, "", verdict["failure"], "", f"{heading}:", "", replay_block(verdict)])))


def print_sweep(summaries: Sequence[Mapping[str, Any]]) -> None:
    print_grid(tables.points(summaries), 100)


def print_plan(plan: Mapping[str, Any]) -> None:
    if "drawing" in plan:
        print(diagram.as_text(plan["drawing"]), end="\n\n")
    for grid in (tables.cuts(plan), tables.costs(plan), tables.planned_estimates(plan), tables.hops(plan)):
        if grid.rows:
            print_grid(grid)
