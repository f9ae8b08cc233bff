"""The report of any stored folder: a run, a sweep, an exploration, or a reproduction of the paper."""

from pathlib import Path

from quasilink.core.errors import ScenarioError
from quasilink.studies.paper import figures
from quasilink.studies.report import writing
from quasilink.studies.report.page import Page
from quasilink.studies.running.store import INCOMPLETE, read_json

__all__ = ["write_report"]


def _fill_from_paper(page: Page, folder: Path) -> None:
    if (folder / INCOMPLETE).exists():
        raise ScenarioError(f"{folder} is incomplete; finish it with --resume")
    figures.fill(page, read_json(folder / "summary.json"))


def write_report(folder: Path, progress: writing.Progress | None = None) -> Path:
    """Write report.html and figures/ into a stored folder, and return the page's path."""
    return writing.write_report(folder, progress, {"paper": _fill_from_paper})
