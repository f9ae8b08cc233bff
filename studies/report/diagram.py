"""A divided circuit with its nodes and cuts: as text for the terminal, and as a figure.

Both draw what `circuits.drawing` laid out. A cut has the number of its hop, as in the table of cuts.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from matplotlib.figure import Figure

__all__ = ["as_figure", "as_text"]

Drawing = Mapping[str, Any]

_TEXT_WIRES = 24
_TEXT_COLUMNS = 24
_FIGURE_WIRES = 60
_FIGURE_COLUMNS = 60
_SYMBOLS = {"measure": "M", "reset": "|0⟩", "if": "if"}


def _shown(drawing: Drawing, most: int) -> list[int]:
    """Return all wires, or if they are too many the first of those at a cut."""
    wires = [wire for wire, home in enumerate(drawing["homes"]) if home is not None]
    if len(wires) <= most:
        return wires
    cut = sorted({wire for mark in drawing["marks"] if mark.get("hops") for wire in mark["wires"]})
    return (cut or wires)[:most]


def _marks(drawing: Drawing, wires: Sequence[int], most: int) -> Iterator[tuple[int, Mapping[str, Any]]]:
    """Yield the marks that touch some wires, in columns that leave none empty."""
    touching = [mark for mark in drawing["marks"] if set(wires).intersection(mark["wires"])]
    columns = sorted({mark["column"] for mark in touching})[:most]
    yield from ((columns.index(mark["column"]), mark) for mark in touching if mark["column"] in columns)


def _left_out(drawing: Drawing, wires: Sequence[int], marks: Sequence[tuple[int, Mapping[str, Any]]]) -> str:
    last = max((mark["column"] for _, mark in marks), default=0)
    later = any(mark["column"] > last and set(wires).intersection(mark["wires"]) for mark in drawing["marks"])
    sentences = ["Plain one-qubit gates are left out."]
    if len(wires) < len(drawing["homes"]):
        sentences.append(f"Of {len(drawing['homes'])} wires, {len(wires)} are shown.")
    if later:
        sentences.append("The circuit goes on.")
    return " ".join(sentences)


def _label(mark: Mapping[str, Any]) -> str:
    first, *others = mark["hops"]
    return f"{first}+" if others else str(first)


def as_text(drawing: Drawing) -> str:
    """Draw a divided circuit in text, with a line for each wire and a last line that explains the marks."""
    wires = _shown(drawing, _TEXT_WIRES)
    marks = list(_marks(drawing, wires, _TEXT_COLUMNS))
    cells = [dict.fromkeys(wires, "─") for _ in range(max((column + 1 for column, _ in marks), default=0))]
    for column, mark in marks:
        low = min(mark["wires"])
        high = max(mark["wires"])
        cells[column].update({wire: "│" for wire in wires if low < wire < high})
        for wire in set(wires).intersection(mark["wires"]):
            if mark["kind"] == "move":
                cells[column][wire] = f"[{_label(mark)}]→node{mark['target']}"
            elif mark.get("hops"):
                cells[column][wire] = f"[{_label(mark)}]"
            else:
                cells[column][wire] = _SYMBOLS.get(mark["kind"], {low: "┬", high: "┴"}.get(wire, "┼"))
    widths = [max(map(len, column.values())) + 1 for column in cells]
    names = {wire: f"node{drawing['homes'][wire]} q{wire}" for wire in wires}
    lines = [
        f"{name:<{max(map(len, names.values()))}} ─"
        + "".join(column[wire].center(width - 1, "─") + "─" for column, width in zip(cells, widths, strict=True))
        for wire, name in names.items()
    ]
    return "\n".join([*lines, f"[n] is cut n. {_left_out(drawing, wires, marks)}"])


def as_figure(drawing: Drawing) -> tuple["Figure", str]:
    """Return a figure of a divided circuit, and its caption."""
    from .page import COLOURS, panels

    wires = _shown(drawing, _FIGURE_WIRES)
    marks = list(_marks(drawing, wires, _FIGURE_COLUMNS))
    row = {wire: place for place, wire in enumerate(wires)}
    end = max((column + 1 for column, _ in marks), default=1)
    figure, (axes,) = panels(1, 1, min(2.5 + 0.4 * end, 11), 0.6 + 0.27 * len(wires))
    box = {"boxstyle": "round,pad=0.2", "facecolor": "white", "edgecolor": "#222222"}

    def draw_wire(wire: int, start: float, node: int) -> None:
        axes.plot([start, end], [row[wire]] * 2, color=COLOURS[node % len(COLOURS)], linewidth=2.5, zorder=1)

    ends_on = {wire: drawing["homes"][wire] for wire in wires}
    for wire in wires:
        draw_wire(wire, -1, ends_on[wire])
    for column, mark in marks:
        rows = [row[wire] for wire in mark["wires"] if wire in row]
        if mark["kind"] == "move":
            ends_on[mark["wires"][0]] = mark["target"]
            draw_wire(mark["wires"][0], column, mark["target"])
        elif mark["kind"] == "gate":
            style = ":" if mark["hops"] else "-"
            axes.plot([column] * len(rows), rows, "o", color="#222222", linestyle=style, markersize=4, linewidth=1)
        if text := _label(mark) if mark.get("hops") else _SYMBOLS.get(mark["kind"]):
            axes.text(column, min(min(rows) + 0.5, max(rows)), text, ha="center", va="center", fontsize=7, bbox=box)
    for wire, node in ends_on.items():
        axes.text(end + 0.1, row[wire], f"node{node}", va="center", fontsize=8)
    axes.set_yticks(range(len(wires)), [f"node{drawing['homes'][wire]}  q{wire}" for wire in wires], fontsize=8)
    axes.set(xticks=[], xlim=(-1, end), ylim=(len(wires) - 0.5, -0.5), frame_on=False)
    axes.tick_params(length=0)
    axes.grid(False)
    caption = "The circuit, with each wire in its node's colour. A number marks a cut, and a dotted gate is cut. "
    return figure, caption + _left_out(drawing, wires, marks)
