"""A sweep as one table, with a row for each estimate of each point."""

import contextlib
import csv
import io
import json
from collections.abc import Iterable, Mapping, Sequence
from decimal import Decimal
from pathlib import Path
from typing import Any

from ...core import units
from ..running.store import write_file

__all__ = ["magnitude", "phrase", "text", "to_csv", "write_tables"]

_UNITS = (
    (units.TIME, units.SECOND, "s"),
    (units.LENGTH, 1, "m"),
    (units.RATE, 1, "Hz"),
    (units.BANDWIDTH, 1, "bit/s"),
    (units.DRIFT, Decimal("1e-6"), "ppm"),
)
_FIGURES = {
    "fidelity": ("fidelity", "value"),
    "fidelity_stderr": ("fidelity", "stderr"),
    "kappa": ("kappa",),
    **{f"shots_{key}": ("shots", key) for key in ("requested", "completed", "lost", "mismatched", "calibration")},
    **{f"messages_{key}": ("messages", key) for key in ("sent", "dropped", "retransmitted", "bytes")},
    **{f"latency_{key}": ("latency", "transfer", key) for key in ("p50", "p90", "p99")},
    **{
        key: (key,) for key in ("virtual_seconds", "shots_per_virtual_second", "bytes_per_shot", "wall_seconds", "seed")
    },
}


def text(value: object) -> str:
    """Write a swept value."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def phrase(value: object) -> str:
    """Write a swept value for a person to read, without JSON's brackets and quotes."""
    if isinstance(value, dict):
        return ", ".join(f"{key} {phrase(item)}" for key, item in value.items()) or "none"
    if isinstance(value, list):
        return " + ".join(map(phrase, value)) if any(isinstance(item, dict) for item in value) else text(value)
    return "off" if value is None else text(value)


def magnitude(values: Sequence[object]) -> tuple[list[float], str] | None:
    """Return swept values as numbers, with their SI unit, if all are numbers or quantities of one kind."""
    with contextlib.suppress(ValueError):
        return [units.number(value) for value in values], ""
    for dimension, size, unit in _UNITS:
        with contextlib.suppress(ValueError):
            return [float(units.quantity(value, dimension) / size) for value in values], unit
    return None


def to_csv(rows: Iterable[Iterable[object]]) -> str:
    """Write rows so that no spreadsheet takes text for a formula."""

    def safe(cell: object) -> object:
        return (
            f"'{cell}"
            if isinstance(cell, str) and (cell[:1] in ("\t", "\r") or cell.lstrip()[:1] in tuple("=+-@"))
            else cell
        )

    output = io.StringIO()
    csv.writer(output).writerows(map(safe, row) for row in rows)
    return output.getvalue()


def _dig(value: Any, path: Sequence[str]) -> Any:
    for key in path:
        value = value and value.get(key)
    return value


def write_tables(folder: Path, summaries: Sequence[Mapping[str, Any]]) -> None:
    """Write sweep.csv and sweep.parquet. A swept quantity has a second column, as a number in SI units."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    swept: dict[str, Sequence[object]] = {}
    for key in summaries[0]["point"]:
        values = [summary["point"][key] for summary in summaries]
        if all(type(value) in (int, float) for value in values) or all(type(value) is bool for value in values):
            swept[key] = values
            continue
        swept[key] = list(map(text, values))
        if numbers := magnitude(values):
            swept[f"{key} ({numbers[1] or 'number'})"] = numbers[0]
    rows = [
        {"point": number}
        | {key: values[number] for key, values in swept.items()}
        | {key: estimate.get(key) for key in ("state", "observable", "value", "stderr", "ideal")}
        | {name: _dig(summary, path) for name, path in _FIGURES.items()}
        | {"bias_causes": " ".join(summary.get("bias_causes", ()))}
        | {"warnings": " | ".join(summary.get("warnings", ())), "error": summary.get("error", "")}
        for number, summary in enumerate(summaries)
        for estimate in [
            *summary.get("estimates", ()),
            *(p | {"observable": f"P({p['bits']})"} for p in summary.get("probabilities", ())),
            *(p | {"observable": f"P(c = {p['bits']})"} for p in summary.get("counts", ())),
        ]
        or [{}]
    ]
    write_file(folder / "sweep.csv", to_csv([rows[0], *(row.values() for row in rows)]))
    sink = pa.BufferOutputStream()
    pq.write_table(pa.Table.from_pylist(rows), sink)
    write_file(folder / "sweep.parquet", sink.getvalue().to_pybytes())
