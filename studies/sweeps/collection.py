"""Several runs side by side: a sweep's points, or runs that are compared."""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

from ..running.storage import Storage
from .table import to_table

__all__ = ["Summaries"]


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
        from ..report.notebook import plot_summaries

        return plot_summaries(self, self._storage.path if self._storage else None, key)

    def _repr_html_(self) -> str:
        from ..report.notebook import summaries_html

        return summaries_html(self, compared=self._storage is None)
