"""The report of a stored run, sweep or reproduction. Nothing in the folder is executed."""

import contextlib
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import pyarrow.parquet as pq
from matplotlib.figure import Figure

from ...core.errors import ScenarioError
from ...scenarios.model.loader import changed, load
from ...scenarios.model.ranges import is_together
from ...scenarios.model.scenario import Scenario
from ..plans.plan import ClosedForm, closed_form, plan
from ..running.compat import scenario_as_run
from ..running.storage import read_summary
from ..running.store import INCOMPLETE, read_json
from ..sweeps.sweep import point_folder
from ..sweeps.table import figures_of, text
from ..testing.exploration import replay_block
from . import diagram, run_figures, sequence, sweep_figures, tables
from .graph import network_figure
from .page import COLOURS, STYLE, Page

__all__ = ["Progress", "sweep_figure", "write_report"]

Progress = Callable[[int, int | None], None]
Filler = Callable[[Page, Path], None]

_CONVERGENCE = "The error as the data came in, with the whole calibration known from the start."
_ARROWS = "Rows are in order of virtual time. Dashed arrows are qubits, and # is the batch."
_HEAT_MAP_KEYS = 2
_MAX_SWEEP_WARNINGS = 50
_MAX_LISTING = 100_000  # characters of a scenario


def _scenario(folder: Path) -> Scenario | None:
    with contextlib.suppress(ScenarioError):
        return load(folder / "scenario.yaml")
    return None


def _messages(page: Page, details: Mapping[str, Any], nodes: Sequence[str]) -> None:
    page.heading("Messages")
    page.figure("sequence", sequence.as_figure(details["messages"], nodes), f"The first messages. {_ARROWS}")
    caption = "The first batches with a fault: a cross is a drop, and pink what was sent again, copied or held up."
    page.figure("trouble", sequence.as_figure(sequence.troubled(details), nodes), caption)


def _unfinished(page: Page, folder: Path) -> None:
    details = read_json(folder / "details.json") if (folder / "details.json").exists() else {}
    page.heading("This run did not finish")
    page.verbatim(details.get("failure", "It is still running, or it was killed before it could say why."))
    stored = sum(pq.ParquetFile(path).metadata.num_rows for path in (folder / "shots").glob("*.parquet"))
    page.paragraph(f"{stored:,} shots are stored. No estimates are given, since a part of a run can mislead.")
    if "failure" in details and "nodes" in details:
        failure = {"text": details["failure"], "time": details["time"]}
        figure = sequence.as_figure(sequence.leading_to_failure(details), details["nodes"], failure)
        page.figure("failure", figure, f"The batches with a fault, and the last messages. {_ARROWS}")
        _messages(page, details, details["nodes"])


def _exploration(page: Page, folder: Path) -> None:
    verdict = read_json(folder / "summary.json")
    page.warnings(verdict["warnings"])
    if verdict["failure"]:
        page.heading("These faults break it" if verdict["faults"] else "It fails without any fault")
        page.verbatim(replay_block(verdict))
        page.verbatim(verdict["failure"])
        details = read_json(folder / "failure" / "details.json")
        failure = {"text": verdict["failure"], "time": details["time"]}
        figure = sequence.as_figure(sequence.leading_to_failure(details), details["nodes"], failure)
        page.figure("failure", figure, f"The messages that led to it. {_ARROWS}")
    page.heading("What was tried" if verdict["failure"] else "Nothing failed")
    page.table(tables.covered(verdict["covered"]))


def _run(page: Page, folder: Path) -> None:
    if (folder / INCOMPLETE).exists():
        _unfinished(page, folder)
        return
    summary = read_summary(folder)
    details = read_json(folder / "details.json")
    page.warnings(
        [
            *(f"Expectation failed: {failure}" for failure in summary.get("expect", {}).get("failures", ())),
            *summary["warnings"],
        ]
    )
    page.heading("Estimates")
    page.table(tables.estimates(summary))
    page.figure("estimates", run_figures.estimates(figures_of(summary)), "The estimates, with their 95% intervals.")
    page.figure("convergence", run_figures.convergence({"error": details["convergence"]}), _CONVERGENCE)
    page.heading("The run")
    page.table(tables.facts(summary))
    if details.get("drawing"):
        page.figure("circuit", *diagram.as_figure(details["drawing"]))
    page.table(tables.cuts(summary))
    if summary.get("edges"):
        page.figure("network", *network_figure(summary))
        page.table(tables.edges(summary))
    page.figure(
        "stretches", run_figures.stretches(summary.get("stretches", ())), "Each calibration, with its 95% interval."
    )
    page.figure(
        "waits", run_figures.waits(details.get("waits", {})), "The waits, from up to 500 quantiles of each run."
    )
    if (notes := tables.notes(summary)).rows:
        page.heading("Notes")
        page.table(notes)
    _messages(page, details, list(summary["memory_qubits"]))
    if scenario := _scenario(folder):
        _prediction(page, scenario, summary)


def _prediction(page: Page, scenario: Scenario, summary: Mapping[str, Any]) -> None:
    """Add a run's plan. A custom protocol has none, and is not loaded for one."""
    with contextlib.suppress(ScenarioError):
        prediction = plan(scenario_as_run(scenario, summary))
        page.heading("Prediction and error analysis")
        page.warnings(warning for warning in prediction["warnings"] if warning not in summary["warnings"])
        page.table(tables.costs(prediction))
        page.table(tables.planned_estimates(prediction))
        page.table(tables.hops(prediction))


def _partners(scenario: Scenario | None, key: str) -> list[str]:
    """Return the swept keys that move together with one, and itself."""
    groups = [steps[0] for name, steps in (scenario.sweep if scenario else {}).items() if is_together(name)]
    return next((list(group) for group in groups if key in group), [key])


def _leads(scenario: Scenario | None, key: str, keys: Sequence[str]) -> bool:
    """Say whether a key is the first among `keys` of those that move together with it."""
    return key == next(partner for partner in _partners(scenario, key) if partner in keys)


def sweep_figure(folder: Path, summaries: Sequence[Mapping[str, Any]], key: str) -> tuple[Figure, str]:
    """Return a stored sweep's figure against one key, and its caption."""
    scenario = _scenario(folder)
    partners = _partners(scenario, key)

    def theory(point: Mapping[str, Any]) -> ClosedForm | None:
        with contextlib.suppress(ScenarioError):
            return closed_form(changed(scenario, point)) if scenario and len(partners) == 1 else None
        return None

    return sweep_figures.against(key, summaries, theory, partners)


def _sweep(page: Page, folder: Path) -> None:
    if not (folder / "summary.json").exists():
        raise ScenarioError(f"{folder} is incomplete; finish it with --resume")
    summaries = read_json(folder / "summary.json")
    done = {number: summary for number, summary in enumerate(summaries) if "error" not in summary}
    page.warnings(f"{sweep_figures.series_name(s['point'])} failed: {s['error']}" for s in summaries if "error" in s)
    page.heading("Figures")
    keys = [key for key in summaries[0]["point"] if len({text(summary["point"][key]) for summary in done.values()}) > 1]
    scenario = _scenario(folder)
    keys = [key for key in keys if key == "description" or "description" not in _partners(scenario, key)]
    for key in keys:
        page.figure(f"sweep-{key}", *sweep_figure(folder, list(done.values()), key))
    leading = [key for key in keys if key != "seed" and _leads(scenario, key, keys)]
    if len(leading) == _HEAT_MAP_KEYS:
        page.figure("heat-map", *sweep_figures.heat_map(leading, list(done.values())))
    if len(done) <= len(COLOURS):
        details = {n: read_json(point_folder(folder, n) / "details.json") for n in done}
        curves = {sweep_figures.series_name(done[n]["point"]): details[n]["convergence"] for n in done}
        page.figure("convergence", run_figures.convergence(curves), _CONVERGENCE)
    page.heading("Points")
    page.table(tables.points(summaries))
    notes = [
        f"{sweep_figures.series_name(summary['point'])}: {note}"
        for summary in done.values()
        for note in [*summary.get("expect", {}).get("failures", ()), *summary["warnings"]]
    ]
    if (left_out := len(notes) - _MAX_SWEEP_WARNINGS) > 0:
        notes = [*notes[:_MAX_SWEEP_WARNINGS], f"{left_out} more are in sweep.csv"]
    page.warnings(notes)


def write_report(folder: Path, progress: Progress | None = None, other_kinds: Mapping[str, Filler] = {}) -> Path:
    """Write report.html and figures/ into a stored folder, and return the page's path.

    `other_kinds` fills the page of a folder that is no run, sweep or exploration, by the kind in its manifest.
    """
    if not (folder / "manifest.json").exists():
        raise ScenarioError(f"{folder} is not a stored run or sweep: it has no manifest.json")
    try:
        manifest = read_json(folder / "manifest.json")
        kind = manifest["kind"]
        title = manifest["scenario"].get("description") or f"quasilink {kind}: {folder.absolute().name}"
        page = Page(folder, title, progress)
        with matplotlib.rc_context(STYLE):
            if kind in other_kinds:
                other_kinds[kind](page, folder)
            else:
                {"sweep": _sweep, "exploration": _exploration, "run": _run}[kind](page, folder)
                page.heading("Scenario")
                page.listing("scenario.yaml", (folder / "scenario.yaml").read_text(encoding="utf-8")[:_MAX_LISTING])
    except (KeyError, FileNotFoundError) as error:
        raise ScenarioError(f"{folder} is damaged: {getattr(error, 'filename', None) or error} is missing") from error
    return page.write()
