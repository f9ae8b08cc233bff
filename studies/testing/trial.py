"""One run of a scenario under some faults: whether it failed, and which messages it sent."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from ...core.errors import NoAnswerError, RunError, ScenarioError, TimeLimitError
from ...scenarios.experiment.feasibility import prepare
from ...scenarios.model.loader import load
from ...scenarios.model.scenario import Scenario
from ...sim.faults import ObservedMessage
from ...sim.processes import Cluster
from ..audit.expectations import missed_estimates, weak_expectations
from ..running.runner import emulate
from ..sweeps.worker_pool import PortableScenario, unpacked

__all__ = ["Attempt", "Faults", "Trial", "attempt"]

Faults = Sequence[Mapping[str, Any]]
"""As in a scenario."""


class Attempt(NamedTuple):
    """A task for a worker: a scenario, and the changes that add the faults."""

    scenario: PortableScenario
    changes: Mapping[str, object]


class Trial(NamedTuple):
    """The result of one attempt. `failure` is None if the run passed."""

    failure: str | None
    observed_messages: Sequence[ObservedMessage] = ()
    endless: bool = False  # it failed by passing the time limit
    by_chance: bool = False  # an estimate missed its value, and did not with another seed
    weak_expectations: bool = False  # an expectation passed only with an error bar that means little


def _once(cluster: Cluster, scenario: Scenario) -> tuple[Trial, bool]:
    """Run a scenario once. Return the trial, and whether its only failures are estimates that missed their values."""
    experiment = prepare(scenario)
    observed_messages = list[ObservedMessage]()
    try:
        summary = emulate(experiment, cluster.provide(experiment), observed_messages=observed_messages)
    except RunError as error:
        if isinstance(error, NoAnswerError):  # it is still busy
            cluster.close()
        return Trial(str(error), observed_messages, endless=isinstance(error, TimeLimitError)), False
    failures = summary.get("expect", {}).get("failures", [])
    expect = scenario.expect
    trial = Trial(
        "\n".join(failures) or None,
        observed_messages,
        weak_expectations=bool(expect and any(weak_expectations(expect, summary))),
    )
    return trial, bool(expect and failures == list(missed_estimates(expect, summary)))


def attempt(cluster: Cluster, task: Attempt) -> Trial | ScenarioError:
    """Run a scenario under some faults. Return the trial, or the error if the scenario is invalid.

    Among a thousand runs an estimate may miss by chance, so it counts as a failure only if it misses with another seed
    too.
    """
    try:
        scenario = load(unpacked(task.scenario), task.changes)
        trial, statistical = _once(cluster, scenario)
        if trial.failure and statistical:
            again, _ = _once(cluster, load(scenario, {"seed": (scenario.seed or 0) + 1}))
            return trial if again.failure else trial._replace(failure=None, by_chance=True)
        return trial
    except ScenarioError as error:
        return error
