"""Predicts how long a stage takes and how long its qubits wait, from the links' and the sources' own random models."""

import functools
import heapq
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ...core.arrays import Integers, Reals
from ...protocols.task import Hop
from ..experiment.experiment import Experiment
from ..experiment.flow_control import sharing
from ..hardware.channel_model import Segment
from .link import IdlePath
from .pair_generation import Lag, PairGeneration, PairTimes, Route

__all__ = ["Timing", "drawn_lag", "predict_timing", "question_times"]

_BATCHES = 4000
_REPETITIONS = 1000  # of a short stage
_ATTEMPTS = 2000
_ACK_BYTES = 10


class Timing(NamedTuple):
    """A sample of batches on one hop, in picoseconds."""

    durations: Reals  # of the stage, in some repetitions
    round_trip: float
    needless: float  # copies of a batch's message that are sent while an earlier one is about to be acknowledged
    segments: list[Segment]  # with a row for each witness of each batch
    kept: Reals  # by batch and witness: the chance that a shot through the channel is not lost
    heard: Reals  # by batch: from the qubits' arrival to the message's
    purified: Reals | None = None  # by row: the eigenvalues, if the legs alone do not give them

    def of_batches(self, chosen: Integers) -> "Timing":
        rows = np.arange(self.kept.size).reshape(self.kept.shape)[chosen].ravel()
        segments = [
            segment._replace(near=segment.near[rows], far=segment.far[rows], drifted=segment.drifted[rows])
            for segment in self.segments
        ]
        return self._replace(segments=segments, kept=self.kept[chosen], heard=self.heard[chosen])


def drawn_lag(experiment: Experiment, chain: IdlePath) -> float:
    """Return the time until one message has come, however often it must be sent. Endless if it is given up."""
    batching = experiment.batching
    for attempt in range(_ATTEMPTS if batching.retransmit else 1):
        if arrivals := chain.carry(0):
            return attempt * batching.timeout + min(arrivals)
    return math.inf


def question_times(experiment: Experiment, source: str, target: str, samples: int) -> Reals:
    """Return a sample of the time until a question is answered. It is asked again after every timeout."""
    forth, back = (IdlePath(experiment.path(*ends)) for ends in ((source, target), (target, source)))
    timeout = experiment.batching.timeout

    def answered() -> float:
        soonest = math.inf
        for attempt in range(_ATTEMPTS):
            if attempt * timeout >= soonest:
                break
            for arrival in forth.carry(attempt * timeout):
                soonest = min([soonest, *back.carry(arrival)])
        return min(soonest, _ATTEMPTS * timeout)

    return np.array([answered() for _ in range(samples if experiment.timing_is_random else 1)], np.float64)


class _Lags:
    """Of the messages that repeaters and purification need. Their queues and outages are left out."""

    def __init__(self, experiment: Experiment, samples: int) -> None:
        self._experiment = experiment
        self._samples = samples
        self.of: Lag = functools.cache(self._drawn)
        self.lost = np.zeros(samples, np.bool_)

    def _drawn(self, source: str, target: str) -> Reals:
        path = self._experiment.path(source, target)
        chain = IdlePath(path)
        lags = np.resize(
            [drawn_lag(self._experiment, chain) for _ in range(1 if path.steady else min(self._samples, 997))],
            self._samples,
        )
        self.lost |= np.isinf(lags)
        return np.where(np.isinf(lags), self._experiment.batching.timeout, lags)


class _Exchange(NamedTuple):
    """One batch's message and acknowledgement."""

    start: float
    sent: float
    heard: float
    over: float
    needless: int


class _Transmitter:
    """The queue of a link's bandwidth. It is given the batches in order of their numbers, which is not that of time."""

    def __init__(self, transmission_time: float) -> None:
        self._transmission_time = transmission_time
        self._latest_ready = 0.0
        self._free = 0.0

    def leaves(self, ready: float) -> float:
        """Return when the last bit of a message leaves. One that is ready early does not wait for those that are late."""
        if ready < self._latest_ready:
            backlog = self._free - self._latest_ready
            self._free += self._transmission_time
            return ready + backlog
        self._latest_ready = ready
        self._free = max(self._free, ready) + self._transmission_time
        return self._free


class _Pipeline:
    """A hop's window of batches: over its sources, which may make them queue, and over its links."""

    def __init__(
        self,
        experiment: Experiment,
        hop: Hop,
        size: int,
        supply: PairGeneration,
        lags: _Lags,
        onward: float,
        flows: bool,
    ) -> None:
        """Its batches have `size` shots. With `flows`, the other hops draw on the same sources."""
        self._batching = experiment.batching
        self._supply = supply
        self._onward = onward + (experiment.node_settings(hop.target).measure_time or 0)
        self._forth, self._back = (IdlePath(experiment.path(*ends)) for ends in (hop.ends, hop.ends[::-1]))
        self._sending, self._passing = self._forth.sending(experiment.message_bytes(hop, size))
        self._acking = sum(self._back.sending(_ACK_BYTES))
        shared = sharing(experiment)
        segments = supply.course.segments
        own = hop.qubits * supply.course.pairs
        self._shares = [max(shared[frozenset(ends)] / own, 1) if flows else 1 for ends in segments]
        self._leads = np.array([lead + np.zeros(len(lags.lost)) for lead in supply.lead(lags.of)]).T
        # Every moment is the latest of the segments' beginnings, each with a time of its own added.
        alone = [
            supply.moments([0 if n == own else -np.inf for n in range(len(segments))], lags.of)
            for own in range(len(segments))
        ]
        self._to_send = np.array([moments.sent + supply.sending() for moments in alone]).T
        self._to_use = np.array([moments.usable for moments in alone]).T
        self._relayed_acks = np.zeros(
            len(lags.lost)
        )  # the source hears from each repeater when the target has answered it
        for repeater in hop.route[1:-1] if experiment.batching.retransmit else ():
            self._relayed_acks = np.maximum(
                self._relayed_acks, lags.of(hop.target, repeater) + lags.of(repeater, hop.source)
            )
        self._work = np.array([attempts.work for attempts in supply.attempts]).T
        self._slack = np.array([attempts.slack for attempts in supply.attempts])
        self.begins = np.zeros_like(self._work)
        """By batch and segment, from the batch's start."""

    def stage(self, batches: Sequence[int]) -> Iterator[_Exchange]:
        slots = [0.0] * min(self._batching.window, len(batches))
        start = -math.inf
        transmitter = _Transmitter(self._sending)
        sources = np.zeros(self._work.shape[1])
        queued = self._work.any()
        sending, using = ((self._leads + own).max(1).tolist() for own in (self._to_send, self._to_use))
        self.begins[batches] = self._leads[batches]
        for batch in batches:
            start = max(start + self._batching.period, heapq.heappop(slots))
            if queued:
                asked = start + self._leads[batch]
                others = self._work[batch] * (np.array(self._shares) - 1)
                self.begins[batch] = np.maximum(asked, sources - self._slack) + others / 2 - start
                sources = np.maximum(sources, asked) + self._work[batch] + others
                sending[batch], using[batch] = (
                    (self.begins[batch] + own[batch]).max() for own in (self._to_send, self._to_use)
                )
            ready = start + sending[batch]
            exchange = self._exchange(start, ready, transmitter.leaves(ready), start + using[batch])
            last_ack = max(exchange.heard, start + using[batch]) + self._relayed_acks[batch]
            if self._relayed_acks[batch]:
                exchange = exchange._replace(over=max(exchange.over, last_ack + self._onward))
            yield exchange
            if exchange.over == math.inf:
                return
            heapq.heappush(slots, exchange.over)

    def _exchange(self, start: float, sent: float, leaves: float, usable: float) -> _Exchange:
        batching = self._batching
        heard = math.inf
        over = math.inf
        needless = 0
        for attempt in range(_ATTEMPTS if batching.retransmit else 1):
            if sent + attempt * batching.timeout >= over:
                break
            needless += over < math.inf
            leaves = sent + attempt * batching.timeout + self._sending if attempt else leaves
            if arrivals := self._forth.carry(int(leaves + self._passing)):
                heard = min(heard, *arrivals)
                answered = max(min(arrivals), usable) + self._onward + self._acking
                over = min([over, *self._back.carry(int(answered))])
        if not batching.retransmit:
            over = min(over, sent + batching.timeout)
        return _Exchange(start, sent, heard, over, needless)


class _Unsupplied(PairGeneration):
    """The classical cut, which waits for nothing but its message."""

    def moments(self, begins: Sequence[object], lag: Lag) -> PairTimes:
        at_once = np.zeros(len(self.attempts[0].last))
        return PairTimes([at_once], [at_once], [], at_once, at_once, at_once)


def predict_timing(
    experiment: Experiment,
    hop: Hop,
    batches: int,
    size: int,
    classical: bool = False,
    onward: float = 0,
    flows: bool = False,
) -> Timing | None:
    """Predict a stage of so many batches of `size` shots. None if no shot gets through.

    `onward` is the time that later hops add to each round trip, and `flows` says that those run too.
    """
    batching = experiment.batching
    course = None if classical else experiment.course(hop)
    length = min(batches, _BATCHES)
    repetitions = min(_BATCHES // length, _REPETITIONS) if experiment.timing_is_random else 1
    count = repetitions * length
    kind = PairGeneration if course else _Unsupplied
    lags = _Lags(experiment, count)
    supply = kind(experiment, course or Route(hop.ends, paired=False), size, hop.qubits, count)
    pipeline = _Pipeline(experiment, hop, size, supply, lags, onward, flows)
    exchanges = [own for first in range(0, count, length) for own in pipeline.stage(range(first, first + length))]
    start, sent, heard, over, needless = np.array(exchanges, np.float64).T
    if np.isinf(over).any():
        return None
    ends = np.maximum.accumulate(over.reshape(-1, length), axis=1)
    pace = (ends[:, -1] - ends[:, length // 2 - 1]).mean() / (length - length // 2)
    durations = ends[:, -1] + (batches - length) * pace
    moments = supply.moments(list(pipeline.begins.T), lags.of)
    arrived = np.isfinite(heard) & ~lags.lost
    late = np.where(arrived, np.maximum(heard - np.maximum(sent, start + moments.landed[-1]), 0), 0)
    if not course:
        kept = arrived[:, None] * 1.0
        segments = list[Segment]()
        purified = None
    else:
        if not batching.retransmit:  # the receiver gives up one timeout after the qubits came
            arrived &= late <= batching.timeout
        finished = np.maximum(np.where(arrived, heard - start, 0), moments.usable)
        if experiment.finishes_on_arrival(hop):
            finished = moments.usable
            late = np.zeros_like(late)
        segments, kept, purified = supply.supplied(moments, finished)
        segments[0] = segments[0]._replace(measured=not hop.gate)
        kept = kept * arrived[:, None]
    if not kept.any():
        return None
    return Timing(durations, float(np.mean(over - sent)), float(needless.mean()), segments, kept, late, purified)
