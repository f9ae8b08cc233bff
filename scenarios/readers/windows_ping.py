"""The output of ping on Windows, in any language. Its probes have no numbers, but each has one line.

A reply is known by its fields, and a router's error by beginning as the replies do. A timeout is a bare sentence. It
counts as one if its wording is known, or if the run's statistics leave exactly such lines to be the lost probes.
"""

import enum
import re
from typing import NamedTuple

from .probes import ADDRESS, TIME, LineError, Probes, Recording, Tally, numbered_lines, read_time

__all__ = ["FAILURES", "from_windows_ping"]

FAILURES = (
    "request timed out|general failure|destination (?:host|net|port) unreachable|ttl expired|hardware error"
    "|zeitüberschreitung der|allgemeiner fehler|zielhost nicht erreichbar|fehler bei der übertragung"
    "|transmit failed|délai d.attente de|défaillance générale|impossible de joindre|échec de la transmission"
    "|tiempo de espera agotado|error general|host de destino ina|richiesta scaduta|errore generale"
    "|esgotado o tempo|o pedido expirou|falha geral|time-out bij opdracht|algemene fout|upłynął limit czasu"
    "|vypršel časový limit|[iİ]stek zaman aşımına|превышен интервал ожидания|общий сбой|заданный узел недоступен"
    "|请求超时|一般故障|传输失败|要求等候逾時|要求がタイムアウト|一般エラー|요청 시간이 만료|일반 오류"
)
"""How the sentences about a lost probe begin."""

_TIMESTAMP = r"[\W\d]*+(?:T[\d:.,+-]++Z?\W*+)?(?:[AP]M\W++)?"  # which a script may put before each line
_FAILURE = re.compile(rf"(?i){_TIMESTAMP}(?:ping ?: )?(?:{FAILURES})")
_TTL_AFTER_TIME = re.compile(r"(?i)[=<] ?\d{1,9} ?([^\d\s=]{1,8}) TTL ?= ?\d")
_TALLY = re.compile(r"= ?(\d{1,9})[^\d=]{1,40}= ?(\d{1,9})[^\d=]{1,40}= ?(\d{1,9})")
# A prompt, a key that was pressed, the rest of the statistics, a rule, or a bare timestamp.
_NO_PROBE = re.compile(r"(?i)^(?:PS )?[a-z]:\\|^\^C$|^(?:control|ctrl|strg)\W|%|=.*=|^[\W\d]*$")
_SIZE = re.compile(r"(?<![\w.:/-])\d{1,5}(?![\d.:/-])", re.ASCII)
_WORD = re.compile(r"[^\W\d]+")
_WORDS_BEFORE_ADDRESS = 2


class _Kind(enum.Enum):
    REPLY = enum.auto()
    LOSS = enum.auto()
    UNKNOWN = enum.auto()


class _Line(NamedTuple):
    number: int
    kind: _Kind
    text: str = ""
    delay: int | None = None


def _reply_time(line: str) -> re.Match[str] | None:
    """Return the time of a reply: the only one on a line that names its sender, or over IPv4 a TTL."""
    times = list(TIME.finditer(line))
    if len(times) != 1:
        return None
    before = line[: times[0].start()]
    return times[0] if _TTL_AFTER_TIME.search(line) or (":" in before and ADDRESS.search(before)) else None


def _opening(line: str) -> tuple[str, ...] | None:
    """Return the words around the sender's address, such as `Reply from`, if a colon and more follow them."""
    if not (address := ADDRESS.search(line)):
        return None
    after, _, rest = line[address.end() :].partition(":")
    before = _WORD.findall(line[: address.start()])[-_WORDS_BEFORE_ADDRESS:]
    return (*before, *_WORD.findall(after)) if rest else None


def _tally(number: int, line: str) -> Tally | None:
    if not (counts := _TALLY.search(line)):
        return None
    sent, received, lost = map(int, counts.groups())
    return Tally(sent, received, number) if sent == received + lost > 0 else None


class _Reader:
    """Reads a file line by line. `openings` are the words with which its replies begin."""

    def __init__(self, openings: set[tuple[str, ...] | None]) -> None:
        self.recording = Recording()
        self._openings = openings - {None}
        self._lines: list[_Line] = []  # since the last heading or statistics
        self._counted = Tally(0, 0)  # at the last statistics, after which Ctrl+Break lets a run go on
        self._headed = False

    def read(self, number: int, line: str) -> None:
        if time := _reply_time(line):
            delay = read_time(number, time[2], time[3])
            self._lines.append(_Line(number, _Kind.REPLY, delay=delay // 2 if time[1] == "<" else delay))
            if address := ADDRESS.search(line):
                self.recording.hosts[address[0]] = None
        elif unit := _TTL_AFTER_TIME.search(line):
            raise LineError(number, f'a reply\'s time has the unknown unit "{unit[1]}"; save the file as UTF-8')
        elif tally := _tally(number, line):
            self.end(tally)
        elif line.endswith(":"):
            if (address := ADDRESS.search(line)) and _SIZE.search(line, address.end()):
                self.end()
                self._counted = Tally(0, 0)
                self._headed = True
        elif _opening(line) in self._openings:
            cut_short = "=" in line or "<" in line or not line.endswith((".", "。"))
            self._lines.append(_Line(number, _Kind.UNKNOWN if cut_short else _Kind.LOSS, line))
        elif _FAILURE.match(line):
            self._lines.append(_Line(number, _Kind.LOSS, line))
        elif not _NO_PROBE.search(line) and (self._headed or self._lines):
            self._lines.append(_Line(number, _Kind.UNKNOWN, line))

    def _since_last(self, tally: Tally) -> Tally:
        """Return the count of the lines at hand. Statistics count from the heading, which may have been cut."""
        earlier = self._counted
        self._counted = tally
        known = sum(line.kind is not _Kind.UNKNOWN for line in self._lines)
        if tally.sent == known or tally.sent < earlier.sent or tally.received < earlier.received:
            return tally
        return Tally(tally.sent - earlier.sent, tally.received - earlier.received, tally.line)

    def _timeouts(self, tally: Tally) -> set[str]:
        """Return the unknown sentences that the statistics show to be lost probes."""
        unknown = [line.text for line in self._lines if line.kind is _Kind.UNKNOWN]
        missing = tally.sent - (len(self._lines) - len(unknown))
        replies = sum(line.kind is _Kind.REPLY for line in self._lines)
        errors = sum(ADDRESS.search(line.text) is not None and "=" not in line.text for line in self._lines)
        if tally.received > replies + errors:  # a reply is missing, and may be among them
            return set()
        sentences = [text for text in unknown if text.endswith((".", "。"))]
        return next((set(texts) for texts in (unknown, sentences) if len(texts) == missing), set())

    def end(self, tally: Tally | None = None) -> None:
        """Add the lines at hand to the recording."""
        tally = tally and self._since_last(tally)
        timeouts = self._timeouts(tally) if tally else set()
        probes = [line for line in self._lines if line.kind is not _Kind.UNKNOWN or line.text in timeouts]
        delays = [line.delay for line in probes]
        if tally:
            error_replies = sum(ADDRESS.search(line.text) is not None for line in probes)
            self.recording.check(delays, tally, error_replies)
        if not tally or tally.sent != len(delays):
            self.recording.unread_lines += {line.number for line in self._lines} - {line.number for line in probes}
        self.recording.delays += delays
        self._lines = []
        self._headed = False


def from_windows_ping(text: str, _: str | None) -> Probes | None:
    """Return the round trips of one run or several, or None if the text is not this tool's."""
    if "=" not in text and "<" not in text:
        return None
    lines = list(numbered_lines(text))
    replies = [line for _, line in lines if _reply_time(line) or _TTL_AFTER_TIME.search(line)]
    if not replies:
        all_lost = any(_tally(*line) for line in lines) and any(line.endswith(":") for _, line in lines)
        return Probes("ping", [None], True) if all_lost and ADDRESS.search(text) and "%" in text else None
    reader = _Reader(set(map(_opening, replies)))
    for number, line in lines:
        reader.read(number, line)
    reader.end()
    bounds = (time[2] for line in replies if (time := TIME.search(line)) and time[1] == "<")
    if bound := next(bounds, None):
        return reader.recording.probes("ping", f"a time below {bound} ms was taken as half of that")
    return reader.recording.probes("ping")
