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
    """The summary and the shots of a run, as `run` and `open_run` return them. A copy or a pickle keeps both.

    Args:
        folder: The folder that holds the run.
        summary: The run's summary, as in summary.json. It is kept as the attribute `summary`.
        temporary: Whether to remove the folder once the result is no longer used.

    Examples:
        >>> import quasilink
        >>> result = quasilink.run("quickstart", changes={"shots": 1000})
        >>> [estimate["observable"] for estimate in result.summary["estimates"]]
        ['X', 'Z', 'X', 'Z']
        >>> result.table.num_rows
        4
    """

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
        """The folder in which the run is stored, or None if it was given no `out`."""
        return self._storage.given

    @functools.cached_property
    def shots(self) -> Any:
        """An Arrow table with a row for each shot."""
        return read_shots(self._storage.path)

    @property
    def table(self) -> Any:
        """An Arrow table with a row for each estimate. It has the columns of a sweep's table."""
        return to_table([self.summary | {"point": {}}]).drop_columns(["point", "error"])

    def plot(self) -> Any:
        """Plot the estimates with their error bars and ideal values.

        Returns:
            A Matplotlib figure.
        """
        from quasilink.studies.report.notebook import plot_run

        return plot_run(self.summary)

    def _repr_html_(self) -> str:
        from quasilink.studies.report.notebook import run_html

        return run_html(self.summary)

    def __repr__(self) -> str:
        return f"<quasilink run with seed {self.summary['seed']} and {len(self.summary['estimates'])} estimates>"


class Summaries(list[dict[str, Any]]):
    """A list of summaries, one per point, as `sweep` and `compare` return them.

    Each has its `point`: the values of the swept keys. A point that failed has only that and `error`.

    Args:
        summaries: The summaries.
        folder: The folder that holds the sweep, or None for compared runs.
        temporary: Whether to remove the folder once the list is no longer used.

    Examples:
        >>> import quasilink
        >>> summaries = quasilink.compare(small=quasilink.run("quickstart", changes={"shots": 1000}))
        >>> len(summaries), summaries.table.num_rows
        (1, 4)
    """

    def __init__(self, summaries: Iterable[dict[str, Any]], folder: Path | None, *, temporary: bool = False) -> None:
        super().__init__(summaries)
        self._storage = Storage(folder, temporary=temporary) if folder else None

    @property
    def folder(self) -> Path | None:
        """The folder in which the sweep is stored, or None if it was given no `out`."""
        return self._storage.given if self._storage else None

    @property
    def summary(self) -> list[dict[str, Any]]:
        """The summaries as a plain list."""
        return list(self)

    @property
    def table(self) -> Any:
        """An Arrow table with a row for each estimate of each point."""
        return to_table(self)

    def plot(self, key: str | None = None) -> Any:
        """Plot a sweep against one of its keys, or the estimates of compared runs.

        Args:
            key: The dotted key for the horizontal axis. By default, the first that was swept.

        Returns:
            A Matplotlib figure.

        Raises:
            ScenarioError: If `key` was not swept.
        """
        from quasilink.studies.report.notebook import plot_summaries

        return plot_summaries(self, self._storage.path if self._storage else None, key)

    def _repr_html_(self) -> str:
        from quasilink.studies.report.notebook import summaries_html

        return summaries_html(self, compared=self._storage is None)


def open_run(folder: str | Path) -> Any:
    """Open a stored run or sweep. No code in the folder is executed.

    Args:
        folder: The folder that was given as `out`.

    Returns:
        A `Result` for a run, or `Summaries` for a sweep.

    Raises:
        ScenarioError: If the folder holds no finished run or sweep.

    Examples:
        >>> import quasilink
        >>> result = quasilink.run("quickstart", changes={"shots": 1000}, out="stored")
        >>> quasilink.open_run("stored").summary["estimates"] == result.summary["estimates"]
        True
    """
    summary = read_summary(Path(folder))
    return Summaries(summary, Path(folder)) if isinstance(summary, list) else Result(Path(folder), summary)
