"""The one place where a user's file becomes text, and where a user's text is made safe to show."""

import codecs
import gzip
import io
import re
import unicodedata
import zlib
from pathlib import Path

from .errors import ScenarioError
from .limits import FILE_BYTES

__all__ = ["find_file", "printable", "read_log", "read_text", "without_wrapping"]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_FENCE = re.compile(r"```\w*")
_JSON_START = re.compile(r'\s*+(?:\[\s*+)?\{\s*+"')
_GZIP_MARK = b"\x1f\x8b"
# Those of consoles and of Windows. Any bytes are valid in a page of single bytes, so those come last.
_CODE_PAGES = ("cp932", "cp936", "cp949", "cp950", "cp850", "cp437", "cp866", "cp852", "cp857", "cp1251", "cp1250")
_MAX_SAMPLED_LINES = 200  # different ones, by which a code page is chosen
_MAX_SAMPLED_BYTES = 500  # of each
_NOT_WESTERN = re.compile("[^\x00-\x7f\xa0µ°€–—‘’“”À-ÿŠšŽžŒœ]|[À-ÿ]{3}")
# Line ends become one kind, odd spaces plain ones, and invisible marks nothing.
_NORMALISED_CHARACTERS = {0x0D: "\n", 0xA0: " ", 0x2009: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
# Control characters but for tab and newline, those that change the direction of writing, and what no file can encode.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return a user's text with each character that could drive a terminal or spoil a page written as its escape."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


def without_wrapping(text: str) -> str:
    """Blank out a Markdown fence around a whole text, and `//` comment lines in JSON. Lines keep their numbers."""
    lines = text.split("\n")
    filled = [number for number, line in enumerate(lines) if line.strip()]
    if filled and all(_FENCE.fullmatch(lines[number].strip()) for number in (filled[0], filled[-1])):
        lines[filled[0]] = lines[filled[-1]] = ""
    uncommented = "\n".join("" if line.lstrip().startswith("//") else line for line in lines)
    return uncommented if _JSON_START.match(uncommented) else "\n".join(lines)


def find_file(name: str | Path, folder: Path) -> Path:
    """Return the absolute path of a file in `folder`, trying both kinds of slash and both Unicode normal forms."""
    given = str(name).strip()
    for spelling in (given, given.replace("\\", "/")):
        for form in (spelling, unicodedata.normalize("NFC", spelling), unicodedata.normalize("NFD", spelling)):
            path = folder / Path(form).expanduser()
            try:
                if path.is_file():
                    return path.absolute()
            except OSError:
                break
    raise ValueError(f'there is no file "{folder / given}"')


def _decode_unicode(data: bytes) -> str | None:
    """Decode UTF-8, UTF-16 or UTF-32, or return None for a code page. Raises UnicodeError for binary data."""
    encoding = next((encoding for mark, encoding in _BYTE_ORDER_MARKS if data.startswith(mark)), None)
    if encoding is None and b"\0" in data:
        encoding = "utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"
        if data.count(0) < len(data) // 4:
            raise UnicodeError
    if encoding:
        return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        return None


def _first_foreign_line(text: str) -> int | None:
    """Return the number of the first line that is not Western text. Comments do not count."""
    for number, line in enumerate(text.splitlines(), 1):
        if _NOT_WESTERN.search(re.sub(r"(^|\s)#.*|//.*", "", line)):
            return number
    return None


def _code_page(data: bytes, telling_words: re.Pattern[str]) -> str:
    """Return the code page in which the most telling words appear, and among those one that gives valid text."""
    lines = dict.fromkeys(line.translate(None, b"0123456789") for line in data.splitlines() if not line.isascii())
    sample = b"\n".join(line[:_MAX_SAMPLED_BYTES] for line in list(lines)[:_MAX_SAMPLED_LINES])

    def merit(page: str) -> tuple[int, bool]:
        text = sample.decode(page, errors="replace")
        words = sum(not word[0].isascii() for word in telling_words.finditer(text))
        valid = _first_foreign_line(text) is None if page == "cp1252" else "\ufffd" not in text
        return words, valid

    return max(("cp1252", *_CODE_PAGES), key=merit)


def _read_bytes(path: Path, limit: int) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > limit:
        raise ScenarioError(f"{path}: it is larger than the limit of {limit // 2**20} MiB")
    return data


def _unpacked(path: Path, data: bytes) -> bytes:
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(data)) as file:
            unpacked = file.read(FILE_BYTES + 1)
    except (OSError, EOFError, zlib.error):
        raise ScenarioError(f"{path}: it is packed with gzip, but is damaged or cut short") from None
    if len(unpacked) > FILE_BYTES:
        raise ScenarioError(f"{path}: unpacked, it is larger than the limit of {FILE_BYTES // 2**20} MiB")
    return unpacked


def _unicode_text(path: Path, data: bytes) -> str | None:
    try:
        return _decode_unicode(data)
    except UnicodeError:
        raise ScenarioError(f"{path}: it is not a text file; save it as UTF-8") from None


def _normalised(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_NORMALISED_CHARACTERS)


def read_text(path: Path, limit: int = FILE_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or Western Windows text, with any line ends."""
    data = _read_bytes(path, limit)
    text = _unicode_text(path, data)
    if text is None:
        # Nothing marks a code page. Take it for the Western one only if that gives Western text.
        text = data.decode("cp1252", errors="replace")
        if line := _first_foreign_line(text):
            problem = "this line is neither UTF-8 nor Western Windows text; save the file as UTF-8"
            raise ScenarioError(f"{path}:{line}: {problem}")
    return _normalised(text)


def read_log(path: Path, telling_words: re.Pattern[str]) -> str:
    """Read what a program wrote: Unicode or a console's code page, perhaps packed with gzip.

    Digits and punctuation are the same in every code page. `telling_words` matches the other text that matters to
    the caller, and the page is chosen in which it appears. Any further text may come out garbled.
    """
    data = _read_bytes(path, FILE_BYTES)
    if data.startswith(_GZIP_MARK):
        data = _unpacked(path, data)
    text = _unicode_text(path, data)
    if text is None:
        text = data.decode(_code_page(data, telling_words), errors="replace")
    return _normalised(text)
