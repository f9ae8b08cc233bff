"""Searches for the faults that break a protocol, as the deterministic simulators of databases do."""

import collections
import contextlib
import itertools
import math
import random
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from ...core import units
from ...core.errors import RunError, ScenarioError
from ...core.randomness import derive_seed
from ...scenarios.experiment.feasibility import prepare
from ...scenarios.model.loader import dump, load, plain
from ...scenarios.model.scenario import Scenario
from ..running.runner import run
from ..running.store import Folder, claim
from ..sweeps.worker_pool import WorkerPool
from .fault_candidates import KINDS, FaultCandidate, FaultCandidates
from .trial import Attempt, Trial, attempt

__all__ = ["RUNS", "explore", "replay_block"]

RUNS = 1000  # if no budget is given
_ROUND = 16  # schedules that are tried side by side, however many workers there are
_PAIRS_SHARE = 0.55  # of what the single faults leave of the budget
_MAX_FAULTS = 6  # in one schedule
_MAX_MISSES = 200  # random draws in a row that give no new schedule, before the search ends

# How far a follow-up fault is from the last fault. Nearer ones are tried first, and drawn more often.
_UNRELATED_DISTANCE = 3
_SAME_BATCH_DISCOUNT = 1
_CAUSED_DISCOUNT = 2  # for a message that only the earlier faults brought about
_NODE_FAULT_PENALTY = 4
_ODDS_PER_DISTANCE = 3.0
_REPEATED_ACTION_ODDS = 5

# How often a schedule that passed is drawn to be extended.
_MIN_PRIORITY = 0.001
_FOLLOW_UP_BONUS = 4
_MAX_REWARDED_FOLLOW_UPS = 2
_SAME_ACTION_FACTOR = 4

Schedule = tuple[FaultCandidate, ...]


class _Budget:
    """So many runs, or so much wall time."""

    def __init__(self, given: int | str | None) -> None:
        self.runs = 0
        self._seconds = math.inf
        self._began = time.monotonic()
        self.most: float = math.inf
        try:
            self.most = units.count(RUNS if given is None else given)
        except ValueError:
            with contextlib.suppress(ValueError):
                self._seconds = units.duration(given) / units.SECOND
        if not 0 < min(self.most, self._seconds) < math.inf:
            raise ScenarioError(f'a budget of "{given}" is neither a number of runs nor a time such as "2 min"')

    @property
    def spent(self) -> float:
        return max(self.runs / self.most, (time.monotonic() - self._began) / self._seconds)


class _Tried(NamedTuple):
    """A schedule of faults, and the result of running it."""

    schedule: Schedule
    trial: Trial


def _round_robin(groups: Iterable[Iterable[Schedule]]) -> Iterator[Schedule]:
    """Take one of each group in turn, so that a budget that runs out has still touched them all."""
    return filter(None, itertools.chain.from_iterable(itertools.zip_longest(*groups)))


def _odds(distance: int, fault: FaultCandidate, last: FaultCandidate) -> float:
    """Return the relative probability of drawing a fault to follow the last."""
    odds = _ODDS_PER_DISTANCE**-distance
    return odds * _REPEATED_ACTION_ODDS if fault.action == last.action else odds


class _Search:
    """Tries single faults, then pairs, then random schedules, until one fails or the budget is spent."""

    def __init__(
        self, scenario: Scenario, pool: WorkerPool, budget: _Budget, progress: Callable[..., None] | None
    ) -> None:
        self._scenario = scenario
        self._pool = pool
        self._budget = budget
        self._progress = progress
        self._packed = pool.parcel(scenario)
        self._scenario_faults = plain(scenario)["faults"]
        self._limit: dict[str, str] = {}
        (self.clean,) = self._try([()])
        self._candidates = FaultCandidates(prepare(scenario), self.clean.trial.observed_messages)
        self._limit = {"time_limit": units.format_quantity(self._candidates.time_limit, units.TIME)}
        self._singles = self._candidates.of(self.clean.trial.observed_messages)
        self._in_clean_run = {candidate.identity for candidate in self._singles}
        self._seen: set[frozenset[object]] = set()
        self.passed: list[_Tried] = []
        self.covered: dict[str, Any] = {}

    def changes(self, schedule: Schedule) -> dict[str, Any]:
        return {"faults": [*self._scenario_faults, *(candidate.as_fault() for candidate in schedule)], **self._limit}

    def _try(self, schedules: Sequence[Schedule]) -> list[_Tried]:
        done = dict(self._pool.do(attempt, [Attempt(self._packed, self.changes(schedule)) for schedule in schedules]))
        self._budget.runs += len(schedules)
        if self._progress:
            self._progress(self._budget.runs, None if self._budget.most == math.inf else int(self._budget.most))
        tried = []
        for number, schedule in enumerate(schedules):
            if isinstance(trial := done[number], Exception):
                raise trial
            tried.append(_Tried(schedule, trial))
        return tried

    def _unseen(self, schedule: Schedule) -> bool:
        key = frozenset(candidate.identity for candidate in schedule)
        if key in self._seen:
            return False
        self._seen.add(key)
        return True

    def _phase(self, name: str, schedules: Iterable[Schedule], until: float, of: int | None = None) -> _Tried | None:
        """Try schedules until one fails, or so much of the budget is spent."""
        entry = self.covered.setdefault(name, {"tried": 0, "of": of})
        unseen = filter(self._unseen, schedules)
        while self._budget.spent < until:
            count = int(min(_ROUND, self._budget.most - self._budget.runs))
            if not (chosen := list(itertools.islice(unseen, count))):
                entry["of"] = entry["tried"]
                break
            entry["tried"] += len(chosen)
            for tried in self._try(chosen):
                if tried.trial.failure:
                    return tried
                self.passed.append(tried)
        return None

    def _follow_ups(self, tried: _Tried) -> list[tuple[int, FaultCandidate]]:
        """Return the faults that could follow a schedule, each with its distance from the last fault, nearest first."""
        last = tried.schedule[-1]
        struck = {candidate.about for candidate in tried.schedule}

        def distance(candidate: FaultCandidate) -> int:
            result = _UNRELATED_DISTANCE
            if "node" not in dict(candidate.about):
                if candidate.batch == last.batch:
                    result -= _SAME_BATCH_DISCOUNT
                if candidate.identity not in self._in_clean_run:
                    result -= _CAUSED_DISCOUNT
            if candidate.kind in ("pauses", "clock steps"):
                result += _NODE_FAULT_PENALTY
            return result

        candidates = self._candidates.of(tried.trial.observed_messages)
        later = (fault for fault in candidates if fault.time >= last.time and fault.about not in struck)
        return sorted(((distance(fault), fault) for fault in later), key=lambda both: both[0])

    def _at_random(self) -> Iterator[Schedule]:
        """Add one more fault to a schedule that passed. It is mostly one like the last, on a message near it."""
        draws = random.Random(derive_seed(self._scenario.seed or 0, "explore"))
        misses = 0
        while misses < _MAX_MISSES:
            parents = [tried for tried in self.passed if len(tried.schedule) < _MAX_FAULTS]
            if not parents:
                return
            weights = [self._priority(tried.schedule) for tried in parents]
            for parent in draws.choices(parents, weights, k=_ROUND):
                misses += 1
                if follow_ups := self._follow_ups(parent):
                    odds = [_odds(distance, fault, parent.schedule[-1]) for distance, fault in follow_ups]
                    ((_, chosen),) = draws.choices(follow_ups, odds)
                    schedule = (*parent.schedule, chosen)
                    if frozenset(candidate.identity for candidate in schedule) not in self._seen:
                        misses = 0
                    yield schedule

    def _priority(self, schedule: Schedule) -> float:
        """Return a schedule's weight for being extended. Faults that pile up on one exchange are the most telling."""
        if len(schedule) <= 1:
            return _MIN_PRIORITY
        caused = [
            fault for fault in schedule if fault.identity not in self._in_clean_run and "nth" in dict(fault.about)
        ]
        priority = 1 + _FOLLOW_UP_BONUS * min(len(caused), _MAX_REWARDED_FOLLOW_UPS)
        if len({fault.action for fault in schedule}) == 1:
            priority *= _SAME_ACTION_FACTOR
        return priority / 2.0 ** len(schedule) + _MIN_PRIORITY

    def failure(self) -> _Tried | None:
        """Return the first schedule that fails, or None if none does within the budget."""
        if self.clean.trial.failure:
            return self.clean
        by_kind = ([(fault,) for fault in self._singles if fault.kind == kind] for kind in KINDS)
        if found := self._phase("single faults", _round_robin(by_kind), 1, len(self._singles)):
            return found
        ranked = collections.defaultdict[int, list[list[Schedule]]](list)
        for tried in self.passed if self._budget.spent < 1 else ():
            for distance, follow_ups in itertools.groupby(self._follow_ups(tried), lambda both: both[0]):
                ranked[distance].append([(*tried.schedule, candidate) for _, candidate in follow_ups])
        pairs = [pair for distance in sorted(ranked) for pair in _round_robin(ranked[distance])]
        until = self._budget.spent + _PAIRS_SHARE * (1 - self._budget.spent)
        return self._phase("pairs", pairs, until, len(pairs)) or self._phase("random", self._at_random(), 1)

    def _first_failing(self, schedules: Iterable[Schedule]) -> _Tried | None:
        return next((tried for tried in self._try(list(schedules)) if tried.trial.failure), None)

    def shrunk(self, found: _Tried) -> _Tried:
        """Return the fewest of a failing schedule's faults that still fail, each as mild as it can be."""
        while found.schedule and (
            fewer := self._first_failing(itertools.combinations(found.schedule, len(found.schedule) - 1))
        ):
            found = fewer
        for place in range(len(found.schedule)):
            before = found.schedule[:place]
            (fault, *after) = found.schedule[place:]
            found = self._first_failing((*before, milder, *after) for milder in self._candidates.milder(fault)) or found
        return found


def _warnings(search: _Search, scenario: Scenario, has_invariants: bool) -> Iterator[str]:
    if not scenario.expect and not has_invariants:
        yield "there is no `expect` block and no invariant, so only deadlocks and exceptions count as failures"
    if count := sum(tried.trial.weak_expectations for tried in [search.clean, *search.passed]):
        yield f"in {count} runs an error bar was so wide that its expectation meant little; give a `tolerance`"
    if count := sum(tried.trial.by_chance for tried in [search.clean, *search.passed]):
        yield f"in {count} runs an estimate missed its value, and did not with another seed; that was taken as chance"


def replay_block(verdict: Mapping[str, Any]) -> str:
    """Return the lines of a scenario that bring a failure about again."""
    faults = (dump(fault, inline=True) for fault in verdict["faults"])
    settings = "".join(f"{key}: {verdict[key]}\n" for key in ("seed", "time_limit") if key in verdict)
    return settings + ("faults:\n" + "".join(f"  - {fault}" for fault in faults) if verdict["faults"] else "")


def explore(
    scenario: Scenario,
    out: Path,
    *,
    budget: int | str | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: Callable[[int, int | None], None] | None = None,
) -> dict[str, Any]:
    """Return the `faults` that break a scenario and their `failure`, or None for both, and what was `covered`.

    A failing run is stored in the folder `failure` of `out`.
    """
    if scenario.backend.real or scenario.real_time:
        raise scenario.error(("real_time" if scenario.real_time else "backend",), "such a run cannot be replayed")
    if scenario.replicas:
        raise scenario.error(("replicas",), "faults are searched for in one short run; leave this key out")
    allowed = _Budget(budget)
    with claim(out, scenario, "exploration", resume=False) as folder:
        return _explore_into(folder, allowed, WorkerPool(workers, scheduler), progress)


def _explore_into(
    folder: Folder, allowed: _Budget, pool: WorkerPool, progress: Callable[[int, int | None], None] | None
) -> dict[str, Any]:
    scenario = folder.scenario
    out = folder.path
    has_invariants = bool(prepare(scenario).loaded.protocol.invariants)
    with pool, folder:
        search = _Search(scenario, pool, allowed, progress)
        found = search.failure()
        struck = collections.Counter(candidate.kind for tried in search.passed for candidate in tried.schedule)
        covered = {"runs": allowed.runs, "messages": len(search.clean.trial.observed_messages), **search.covered}
        verdict: dict[str, Any] = {"faults": None, "failure": None, "seed": scenario.seed}
        if found:
            found = search.shrunk(found)
            changes = search.changes(found.schedule)
            if scenario.time_limit or not found.trial.endless:
                del changes["time_limit"]
            verdict |= changes | {"failure": found.trial.failure}
            with contextlib.suppress(RunError):
                run(load(scenario, changes), pool.cluster, out / "failure")
        verdict["covered"] = covered | {"faults": {kind: struck[kind] for kind in KINDS}}
        verdict["warnings"] = list(_warnings(search, scenario, has_invariants))
        folder.write_json("summary.json", verdict)
    return verdict
