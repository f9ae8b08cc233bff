"""The one place where a user's file becomes text, and where a user's text is made safe to show."""

import codecs
import re
import unicodedata
from pathlib import Path

from .errors import ScenarioError
from .limits import FILE_BYTES

__all__ = ["find_file", "printable", "read_text"]

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_WESTERN = re.compile("[^\x00-\x7f\xa0µ°€–—‘’“”À-ÿŠšŽžŒœ]|[À-ÿ]{3}")
# Line ends become one kind, odd spaces plain ones, and invisible marks nothing.
_NORMALISED_CHARACTERS = {0x0D: "\n", 0xA0: " ", 0x2009: " ", 0x202F: " ", 0xFEFF: None, 0x200B: None, 0x1A: None}
# Control characters but for tab and newline, those that change the direction of writing, and what no file can encode.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """Return a user's text with each character that could drive a terminal or spoil a page written as its escape."""
    return _UNPRINTABLE.sub(lambda match: repr(match[0])[1:-1], text)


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


def _decode(data: bytes) -> str:
    """Guess the encoding and decode. Raises UnicodeError for binary data, ValueError for an unknown code page."""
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
        text = data.decode("cp1252", errors="replace")
    # Nothing marks a code page. Take it for the Western one only if that gives Western text; comments do not count.
    for number, line in enumerate(text.splitlines(), 1):
        if _NOT_WESTERN.search(re.sub(r"(^|\s)#.*|//.*", "", line)):
            raise ValueError(f":{number}: this line is neither UTF-8 nor Western Windows text")
    return text


def read_text(path: Path, limit: int = FILE_BYTES) -> str:
    """Read UTF-8, UTF-16, UTF-32 or a Windows code page, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise ScenarioError(f"{path}: cannot read it: {error.strerror}") from None
    if len(data) > limit:
        raise ScenarioError(f"{path}: it is larger than the limit of {limit // 2**20} MiB")
    try:
        text = _decode(data)
    except UnicodeError:
        raise ScenarioError(f"{path}: it is not a text file; save it as UTF-8") from None
    except ValueError as error:
        raise ScenarioError(f"{path}{error}; save the file as UTF-8") from None
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_NORMALISED_CHARACTERS)
