"""What the readers of network tools share: numbered probes, and the check against a tool's own count.

Times are in picoseconds, and None stands for a probe that was lost.
"""

import re
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from ...core import units

__all__ = [
    "ADDRESS",
    "MILLISECONDS",
    "TIME",
    "Answer",
    "LineError",
    "Probes",
    "Recording",
    "Run",
    "Tally",
    "choose",
    "numbered_lines",
    "read_time",
]

MILLISECONDS = "msec|ms|мсек|мс|毫秒|ミリ秒|მწმ|mts"
"""The unit in the languages of ping."""
TIME = re.compile(rf"(?i)([=<]) ?(\d{{1,12}}(?:[.,]\d{{1,12}})?) ?({MILLISECONDS}|usec|[uμ]s)(?![a-z])")
"""A field such as `=12.5 ms` or `<1ms`, whatever its name."""
ADDRESS = re.compile(
    r"(?a)(?<![\d.])\d{1,3}(?:\.\d{1,3}){3}(?!\.?\d)"
    r"|(?<![\w:])(?=[\da-fA-F:]{0,39}::|(?:[\da-fA-F]{1,4}:){7})[\da-fA-F:]{2,39}[\da-fA-F](?:%\w+)?"
)
"""An IPv4 or IPv6 address."""

_LONGEST_LINE = 1000  # characters; no line about one probe is longer
_MAX_PROBES = 2**23
_MAX_OVERTAKEN = 1024  # the most later probes that may be answered before an earlier one
_MAX_OVERTAKEN_AT_START = 8  # the same for a probe from before an excerpt's first line
_MAX_GAP_AT_WRAP = 4096  # in an excerpt, a longer gap across the wrap is taken for a new run
_MAX_NAMED = 10


class LineError(ValueError):
    """A problem on one line of a file."""

    def __init__(self, line: int, problem: str) -> None:
        super().__init__(problem)
        self.line = line


class Probes(NamedTuple):
    """The times that a file holds, in the order in which the probes were sent."""

    source: str
    delays: list[int | None]
    round_trips: bool
    remarks: Sequence[str] = ()  # each makes a warning


class Tally(NamedTuple):
    """A tool's own count of a run's probes."""

    sent: int
    received: int
    line: int | None = None


class Answer(NamedTuple):
    """What one line says about a numbered probe."""

    number: int
    delay: int | None
    timed: bool = True  # false for a reply whose time is missing, which is neither a delay nor a loss


def numbered_lines(text: str) -> Iterator[tuple[int, str]]:
    """Yield the lines that may tell of a probe, with their numbers and with single spaces."""
    for number, line in enumerate(text.split("\n"), 1):
        words = " ".join(line.split())
        if 0 < len(words) <= _LONGEST_LINE and not words.startswith("#"):
            yield number, words


def read_time(line: int, amount: str, unit: str = "ms") -> int:
    """Read a time that a tool printed on a line. Raises LineError."""
    if re.fullmatch(MILLISECONDS, unit.lower()):
        unit = "ms"
    try:
        return units.duration(f"{amount.replace(',', '.')} {unit}".strip())
    except ValueError as error:
        raise LineError(line, str(error)) from None


def choose(names: Collection[str], column: str | None, what: str) -> str:
    """Return the name that `column` asks for, or the only one. Either half will do for `name (address)`."""
    wanted = None if column is None else column.strip().lower()
    fitting = [name for name in names if wanted in (None, name.lower())]
    fitting = fitting or [name for name in names if wanted in name.lower().removesuffix(")").split(" (")]
    if len(fitting) != 1:
        raise ValueError(f"its {what} are {', '.join(list(names)[:_MAX_NAMED])}; name one with `column`")
    return fitting[0]


@dataclass
class Recording:
    """The probes of a file's runs, one run after another, with what is doubtful about them."""

    delays: list[int | None] = field(default_factory=list)
    disagreements: list[str] = field(default_factory=list)
    unread_lines: list[int] = field(default_factory=list)
    hosts: dict[str, None] = field(default_factory=dict)  # an ordered set

    def make_room(self, probes: int) -> None:
        """Refuse numbers that imply more probes than a file can list."""
        if len(self.delays) + probes > _MAX_PROBES:
            raise ValueError(f"its numbers count over {_MAX_PROBES:,} probes, and so nearly all of them are missing")

    def check(self, delays: Sequence[int | None], tally: Tally, error_replies: int = 0) -> None:
        """Compare a run with the tool's count, which may include `error_replies` among the received."""
        answered = sum(delay is not None for delay in delays)
        if len(delays) != tally.sent or not answered <= tally.received <= answered + error_replies:
            place = f" on line {tally.line}" if tally.line else ""
            self.disagreements.append(
                f"the tool counts {tally.sent:,} probes sent and {tally.received:,} received{place}, "
                f"but the replay has {len(delays):,} probes and {answered:,} replies"
            )

    def probes(self, source: str, *remarks: str, round_trips: bool = True) -> Probes:
        """Return the result, with a remark on each kind of doubt."""
        doubts = self.disagreements[:1]
        if len(self.disagreements) > 1:
            doubts.append(f"the counts differ in {len(self.disagreements):,} runs in all")
        if lines := self.unread_lines:
            doubts.append(f"{len(lines):,} lines were not understood and were left out, the first on line {min(lines)}")
        if len(self.hosts) > 1:
            doubts.append(f"it mixes the replies of several hosts: {', '.join(list(self.hosts)[:_MAX_NAMED])}")
        return Probes(source, self.delays, round_trips, [*doubts, *remarks])


class Run:
    """Puts a run's numbered answers in order, and adds them to a recording when the run ends.

    A number that is missing was lost. A number that comes again begins another run, so the caller leaves out the
    replies that the tool marks as duplicates.

    Args:
        recording: Where finished runs go.
        wrap: The number at which the tool counts from 0 again, if it does.
        lowest: The lowest number with which the tool may begin.
    """

    def __init__(self, recording: Recording, wrap: int | None = None, lowest: int = 0) -> None:
        self._recording = recording
        self._wrap = wrap
        self._lowest = lowest
        self._reset()

    def _reset(self) -> None:
        self.first: int | None = None  # the number of the first probe; None in what may be an excerpt
        self._answers: dict[int, Answer] = {}
        self._late: list[Answer] = []  # the last lines, if they have rising numbers below the highest
        self._low = 0
        self._high = 0

    def __len__(self) -> int:
        return len(self._answers)

    def _unwrapped(self, number: int) -> int:
        if self._wrap is None or not self._answers:
            return number
        ahead = (number - self._high) % self._wrap
        behind = self._wrap - ahead
        whole = self.first is not None
        if behind <= _MAX_OVERTAKEN and (behind <= self._high or not whole):
            return self._high - behind
        wraps = number < self._high % self._wrap
        if wraps and ahead > (self._wrap // 2 if whole else _MAX_GAP_AT_WRAP):
            return self._high - behind
        return self._high + ahead

    def has_reply(self, number: int) -> bool:
        """Say whether a probe of this run has been answered."""
        known = self._answers.get(self._unwrapped(number))
        return known is not None and known.delay is not None

    def add(self, answer: Answer, *, final: bool = True) -> None:
        """Take in a line. Unless losses are `final`, more lines about a probe may follow the report of its loss."""
        number = self._unwrapped(answer.number)
        repeated = number in self._answers if final else self.has_reply(answer.number)
        too_early = self.first is None and number < self._low - _MAX_OVERTAKEN_AT_START
        if self._answers and (repeated or too_early or number < self._high - _MAX_OVERTAKEN):
            self._restart(answer.number)
            number = answer.number
        self._store(number, answer)

    def _store(self, number: int, answer: Answer) -> None:
        if not self._answers:
            self._low = self._high = number
        if number >= self._high or (self._late and number < self._late[-1].number):
            self._late = []
        if number < self._high and number not in self._answers:
            self._late.append(answer._replace(number=number))
        self._answers[number] = answer
        self._low = min(self._low, number)
        self._high = max(self._high, number)

    def _restart(self, number: int) -> None:
        """Begin another run. What looked like late answers just before were its first lines.

        In 2, 3, 4, 1, 2, the 1 passes for a late answer until the second 2 shows that another run began with it.
        """
        opening = [answer for answer in self._late if 0 <= answer.number < number]
        for answer in opening:
            del self._answers[answer.number]
        first = min(self._answers) if self.first is None else self.first
        self.end()
        if first <= 1:
            self.first = first
        for answer in opening:
            self._store(answer.number, answer)

    def _first_number(self, tally: Tally | None, replies: int) -> int:
        low = min(self._answers, default=1)
        first = self.first
        if first is None and tally and replies == tally.received:  # no reply is missing, so it is no excerpt
            first = self._lowest
        if first is None:
            return low
        if tally and self._answers:
            first = max(first, self._high + 1 - tally.sent)
        return min(first, low)

    def end(self, tally: Tally | None = None) -> None:
        """Add the run to the recording. Only its `tally` can tell of probes that were lost at its end."""
        answers = self._answers
        replies = sum(answer.delay is not None or not answer.timed for answer in answers.values())
        first = self._first_number(tally, replies)
        numbers = range(first, self._high + 1) if answers else range(0)
        self._recording.make_room(len(numbers))
        nothing_lost = tally is not None and tally.sent == tally.received
        delays: list[int | None] = []
        for number in numbers:
            if (answer := answers.get(number)) is None:
                if not nothing_lost:
                    delays.append(None)
            elif answer.timed:
                delays.append(answer.delay)
        if tally:
            if answers or not tally.received:
                unlisted = min(tally.sent - len(numbers), tally.sent - tally.received - delays.count(None))
                self._recording.make_room(len(delays) + unlisted)
                delays += [None] * unlisted
            self._recording.check(delays, tally)
        self._recording.delays += delays
        self._reset()

    def discard(self) -> None:
        """Forget the run's answers."""
        self._reset()
