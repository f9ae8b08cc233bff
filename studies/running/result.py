"""What a run gives back."""

import functools
import shutil
import weakref
from pathlib import Path
from typing import Any

from ...core.errors import ScenarioError
from .store import INCOMPLETE, read_json, read_shots

__all__ = ["Result", "open_run"]


class Result:
    """A run's summary and its shots."""

    def __init__(self, folder: Path, summary: dict[str, Any], *, temporary: bool = False) -> None:
        self.summary = summary
        self.folder = None if temporary else folder
        """Where the run is stored, if it was given a place."""
        self._folder = folder
        if temporary:
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)

    @functools.cached_property
    def shots(self) -> Any:
        """Every single shot, as an Arrow table."""
        return read_shots(self._folder)

    def __repr__(self) -> str:
        return f"<quasilink run with seed {self.summary['seed']} and {len(self.summary['estimates'])} estimates>"


def open_run(folder: str | Path) -> Result:
    """Open a stored run. No code of the run is executed."""
    folder = Path(folder)
    if (folder / INCOMPLETE).exists():
        raise ScenarioError(
            f"{folder} is incomplete; finish it with --resume, or read the Parquet files in its shots folder"
        )
    if not (folder / "summary.json").exists():
        raise ScenarioError(f"{folder} is not a stored run: it has no summary.json")
    return Result(folder, read_json(folder / "summary.json"))
