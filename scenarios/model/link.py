"""The scenario's classical links, and the faults that are scripted on them."""

import functools
import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import model_validator

from ...core import units
from ...core.errors import ScenarioError
from ..readers.delays import Reading, read_delays
from .values import (
    Bandwidth,
    Changes,
    Count,
    Duration,
    File,
    Flag,
    Length,
    Many,
    Model,
    Number,
    Offset,
    Positive,
    Probability,
    Text,
    TimeUnit,
    Word,
    at,
)
from .words import Means, NoneIsZero, NoneOrUnlimited, Unlimited

__all__ = ["Direction", "Fault", "Jitter", "Link"]

FIBRE = 5000  # picoseconds per metre

_MAX_SIGMA = 3
_NORMAL_TAIL_SIGMAS = 3.3  # exceeded by at most 1 draw in 1000, even after negative ones are drawn again
_LOGNORMAL_TAIL_SIGMAS = 3.1  # exceeded by 1 draw in 1000


class Normal(Model):
    """A normal distribution, drawn again while negative."""

    mean: Duration
    """The mean, before negative draws are replaced."""
    std: Annotated[Duration, NoneIsZero]
    """Its standard deviation."""


class LogNormal(Model):
    """A distribution with a long tail."""

    median: Duration
    """Half of the draws are shorter."""
    sigma: Number
    """The standard deviation of its logarithm, from 0 to 3."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not 0 <= self.sigma <= _MAX_SIGMA:
            raise at(("sigma",), f"{self.sigma} is out of range: it must be from 0 to {_MAX_SIGMA}")
        return self


class Replay(Model):
    """Measured delays, used in their order and then again. A lone file name will do."""

    file: File
    """A CSV file, or the output of ping, fping, irtt, mtr, RIPE Atlas or tshark. It may be packed with gzip."""
    column: Text | None = None
    """The column, or the host or probe. Needed unless one is plainly meant."""
    unit: Annotated[Literal["s", "ms", "us", "ns", "ps"] | None, TimeUnit] = None
    """Needed unless the cells or the column's name (`delay_ms`) give it."""
    round_trip: Flag | None = None
    """Whether the times are there and back, and so are halved. If not given, the tool or the column's name says."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return {"file": value} if isinstance(value, str | Path) else value

    @functools.cached_property
    def reading(self) -> Reading:
        return read_delays(self.file, self.column, self.unit, self.round_trip)

    @model_validator(mode="after")
    def _check(self) -> Self:
        try:
            _ = self.reading
        except ScenarioError as error:
            raise ValueError(str(error)) from None
        return self


class Jitter(Model):
    """A random delay on top of the latency: one of these keys. A lone time means `uniform`."""

    uniform: Annotated[Duration | None, NoneIsZero] = None
    """From 0 to this."""
    normal: Normal | None = None
    lognormal: LogNormal | None = None
    replay: Replay | None = None

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        if not isinstance(value, dict | Jitter):
            units.duration(value)
            return {"uniform": value}
        return value

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum(kind is not None for kind in (self.uniform, self.normal, self.lognormal, self.replay)) != 1:
            raise ValueError("give one of uniform, normal, lognormal and replay")
        return self

    @property
    def longest(self) -> int:
        """The longest ordinary draw: the largest possible, or one that 1 in 1000 exceeds."""
        if self.normal:
            return self.normal.mean + round(_NORMAL_TAIL_SIGMAS * self.normal.std)
        if self.lognormal:
            return round(self.lognormal.median * math.exp(_LOGNORMAL_TAIL_SIGMAS * self.lognormal.sigma))
        if self.replay:
            return max(delay or 0 for delay in self.replay.reading.delays)
        return self.uniform or 0


class Burst(Model):
    """Loss in bursts, besides `loss`. A burst drops every message."""

    start: Probability
    """The probability that a message begins a burst."""
    length: Number
    """The mean number of messages in one, at least 1."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.length < 1:
            raise at(("length",), f"{self.length} is out of range: it must be at least 1")
        return self


class Reorder(Model):
    """Some messages are held back, so that later ones overtake them. A lone probability will do."""

    probability: Annotated[Probability, NoneIsZero]
    """The probability of being held back."""
    delay: Duration = units.duration("1 ms")
    """For how long."""

    @classmethod
    def shorthand(cls, value: Any) -> Any:
        return value if isinstance(value, dict | Reorder) else {"probability": value}


class Span(Model):
    """A span of virtual time."""

    exclusive = (("end", "duration"),)

    start: Duration = 0
    """When it begins."""
    end: Annotated[Duration | None, NoneOrUnlimited] = None
    """When it ends. Without `end` or `duration`, never."""
    duration: Annotated[Duration | None, Unlimited] = None
    """How long it lasts, instead of `end`."""

    @property
    def stop(self) -> float:
        """The end of the span in picoseconds, however it was given. Infinite if it has none."""
        if self.duration is not None:
            return self.start + self.duration
        return math.inf if self.end is None else self.end

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.stop <= self.start:
            raise ValueError("it must end after it starts")
        return self


class Direction(Model):
    """One direction of a link."""

    exclusive = (("latency", "distance"),)

    latency: Annotated[Duration, NoneIsZero] = units.duration("1 ms")
    """The least time that a message takes."""
    distance: Length | None = None
    """Instead of `latency`: a length of fibre, at 5 us/km."""
    jitter: Annotated[Jitter, NoneIsZero] = Jitter(uniform=0)
    bandwidth: Annotated[Bandwidth | None, NoneOrUnlimited] = None
    """Messages queue, and take time by their size. Unlimited if not given."""
    loss: Probability = 0
    """The probability that a message is dropped."""
    burst: Burst | None = None
    duplicate: Probability = 0
    """The probability that it arrives twice, each copy with its own jitter."""
    corrupt: Probability = 0
    """The probability that it is damaged, and so dropped by its checksum."""
    reorder: Reorder | None = None
    outages: Annotated[list[Span], Many] = []  # noqa: RUF012 - pydantic copies it
    """A message is dropped if it is under way during one of these."""

    @property
    def least(self) -> int:
        """The least delay in picoseconds, from `latency` or `distance`."""
        return self.latency if self.distance is None else round(self.distance * FIBRE)

    @property
    def longest(self) -> int:
        """The longest ordinary delay, without queueing."""
        return self.least + self.jitter.longest + (self.reorder.delay if self.reorder else 0)

    @property
    def steady(self) -> bool:
        """Whether every message takes the same time and arrives."""
        lost_probes = self.jitter.replay and None in self.jitter.replay.reading.delays
        drops = self.loss or self.burst or self.corrupt or self.outages or lost_probes
        return not (self.longest > self.least or self.bandwidth or drops)


class Link(Direction):
    """The classical link, the same in both directions unless `reverse` says otherwise."""

    reverse: Annotated[Direction | None, Changes] = None
    """The keys that differ from a later node back to an earlier one, such as from receiver to sender."""


_REQUIRED_KEYS = {"delay": {"by"}, "alter": {"field", "xor"}, "pause": {"node"}, "step": {"node", "by"}}


class Fault(Span):
    """A scripted fault. It hits the messages that match all of its keys and are sent within its span."""

    action: Annotated[Literal["drop", "delay", "duplicate", "alter", "pause", "step"], Word]
    """`pause` stops `node` for the span, and `step` sets its clock forward or back at `start`. They hit no message."""
    kind: Text | None = None
    """The kind of message, such as `outcome` or `ack`."""
    source: Text | None = None
    """The node that sends it."""
    target: Text | None = None
    """The node that it is for."""
    batch: Count | None = None
    """Its batch's number, from 0."""
    nth: Annotated[list[Positive], Many, Means("list the messages, or leave the key out for all")] = []  # noqa: RUF012 - pydantic copies it
    """Only these of the matching messages, counted from 1."""
    by: Offset | None = None
    """For `delay`: by how long. For `duplicate`: how much later the copy comes. For `step`: how far, with its sign."""
    field: Text | None = None
    """For `alter`: the field of bits to damage, unseen by the checksum, such as `variant` or `outcomes`."""
    xor: Positive | None = None
    """For `alter`: the bits to flip in every shot's value."""
    node: Text | None = None
    """For `pause` and `step`: the node."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        needs = _REQUIRED_KEYS.get(self.action, set())
        given = {key for key in ("by", "field", "xor", "node") if getattr(self, key) is not None}
        if "node" in needs:
            about_messages = ("kind", "source", "target", "batch", "nth")
            given |= {key for key in about_messages if getattr(self, key) not in (None, [])}
        if self.action == "pause" and self.stop == math.inf:
            raise ValueError("a pause needs an `end` or a `duration`")
        if self.action == "step":
            given |= {key for key in ("end", "duration") if getattr(self, key) is not None}
        elif (self.by or 0) < 0:
            raise at(("by",), "it must be 0 s or more")
        if self.action == "duplicate":
            given -= {"by"}
        if needs - given:
            raise ValueError(f"{self.action} needs {' and '.join(sorted(needs - given))}")
        if given - needs:
            raise at((min(given - needs),), f"it means nothing for {self.action}")
        return self
