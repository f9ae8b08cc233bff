"""What runs and sweeps give back."""

import functools
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

from quasilink.studies.running.storage import Storage, StoredRun, read_summary
from quasilink.studies.running.store import read_shots
from quasilink.studies.sweeps.table import to_table

__all__ = ["Result", "Summaries", "open_run"]


class Result:
    """A run's summary and its shots. A copy or a pickle of it keeps both."""

    def __init__(self, folder: Path, summary: dict[str, Any], *, temporary: bool = False) -> None:
        self.summary = summary
        self._storage = Storage(folder, temporary=temporary)

    @classmethod
    def _of(cls, stored: StoredRun) -> Self:
        result = cls.__new__(cls)
        result.summary = stored.summary
        result._storage = stored.storage
        return result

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
        from quasilink.studies.report.notebook import plot_run

        return plot_run(self.summary)

    def _repr_html_(self) -> str:
        from quasilink.studies.report.notebook import run_html

        return run_html(self.summary)

    def __repr__(self) -> str:
        return f"<quasilink run with seed {self.summary['seed']} and {len(self.summary['estimates'])} estimates>"


class Summaries(list[dict[str, Any]]):
    """A list of summaries, each with its `point`. One that failed has only that and `error`."""

    def __init__(self, summaries: Iterable[dict[str, Any]], folder: Path | None, *, temporary: bool = False) -> None:
        super().__init__(summaries)
        self._storage = Storage(folder, temporary=temporary) if folder else None

    @property
    def folder(self) -> Path | None:
        """Where the sweep is stored, if it was given a place."""
        return self._storage.given if self._storage else None

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The same, as a plain list."""
        return list(self)

    @property
    def table(self) -> Any:
        """An Arrow table with a row for each estimate of each point."""
        return to_table(self)

    def plot(self, key: str | None = None) -> Any:
        """Return a Matplotlib figure against a swept key, by default the first. Compared runs show their estimates."""
        from quasilink.studies.report.notebook import plot_summaries

        return plot_summaries(self, self._storage.path if self._storage else None, key)

    def _repr_html_(self) -> str:
        from quasilink.studies.report.notebook import summaries_html

        return summaries_html(self, compared=self._storage is None)


def open_run(folder: str | Path) -> Any:
    """Open a stored run as a `Result`, or a stored sweep as the list that `sweep` returns. No code is executed."""
    summary = read_summary(Path(folder))
    return Summaries(summary, Path(folder)) if isinstance(summary, list) else Result(Path(folder), summary)
