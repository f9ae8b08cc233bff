"""What a run gives back."""

import functools
from pathlib import Path
from typing import Any

from ...core.errors import ScenarioError
from ..sweeps.collection import Summaries
from ..sweeps.table import to_table
from .storage import Storage
from .store import INCOMPLETE, read_json, read_shots

__all__ = ["Result", "open_run"]


class Result:
    """A run's summary and its shots. A copy or a pickle of it keeps both."""

    def __init__(self, folder: Path, summary: dict[str, Any], *, temporary: bool = False) -> None:
        self.summary = summary
        self._storage = Storage(folder, temporary=temporary)

    @property
    def folder(self) -> Path | None:
        """Where the run is stored, if it was given a place."""
        return self._storage.given

    @functools.cached_property
    def shots(self) -> Any:
        """Every single shot, as an Arrow table."""
        return read_shots(self._storage.path)

    @property
    def table(self) -> Any:
        """An Arrow table with a row for each estimate, and the columns of a sweep's."""
        return to_table([self.summary | {"point": {}}]).drop_columns(["point", "error"])

    def plot(self) -> Any:
        """Return a Matplotlib figure of the estimates, with their ideal values."""
        from ..report.notebook import plot_run

        return plot_run(self.summary)

    def _repr_html_(self) -> str:
        from ..report.notebook import run_html

        return run_html(self.summary)

    def __repr__(self) -> str:
        return f"<quasilink run with seed {self.summary['seed']} and {len(self.summary['estimates'])} estimates>"


def open_run(folder: str | Path) -> Any:
    """Open a stored run as a `Result`, or a stored sweep as the list that `sweep` returns. No code is executed."""
    folder = Path(folder)
    summary = read_json(folder / "summary.json") if (folder / "summary.json").exists() else None
    if isinstance(summary, list):  # with the points that failed, if any did
        return Summaries(summary, folder)
    if (folder / INCOMPLETE).exists():
        raise ScenarioError(
            f"{folder} is incomplete; finish it with --resume, or read the Parquet files in its shots folder"
        )
    if summary is None or "covered" in summary:
        raise ScenarioError(f"{folder} is not a stored run: it has no summary.json of one")
    return Result(folder, summary)
