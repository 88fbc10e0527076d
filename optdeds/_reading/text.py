"""From bytes to text, in the encodings that editors and spreadsheets write."""

import codecs
import itertools
import re
import stat
from pathlib import Path

from optdeds._errors import bad_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_HIGH_BYTES = re.compile(rb"[\x80-\xff]+")
_SAMPLE = 65_536
_CHUNK = 1 << 22
_RUNS_JUDGED = 1000


def read_bytes(path: Path, limit: int, *, regular: bool = False) -> bytes:
    """The bytes of a file of at most `limit` bytes. With `regular`, a pipe will not do."""
    try:
        status = path.stat()
        if regular and not stat.S_ISREG(status.st_mode):
            raise bad_input("", "This is not a regular file.", "Give a file's path.", str(path))
        _check_size(status.st_size, limit, str(path))
        with path.open("rb") as file:
            return within_limit(file.read((status.st_size or limit) + 1), limit, str(path))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise bad_input(
            "", f"Cannot read the file: {reason}.", "Check its path and permissions.", str(path)
        ) from None


def within_limit(data: bytes, limit: int, source: str) -> bytes:
    _check_size(len(data), limit, source)
    return data


def decode(data: bytes, source: str) -> str:
    """Text with plain line ends."""
    return data.decode(encoding_of(data, source)).replace("\r\n", "\n").replace("\r", "\n")


def encoding_of(data: bytes, source: str) -> str:
    """UTF-8, UTF-16, UTF-32, Windows-1252 or GBK: one in which all of `data` is text."""
    if data.startswith(_WORKBOOKS):
        message = "This is a workbook or an archive, not text."
        raise bad_input("", message, "Save it as text, such as CSV.", source)
    for encoding in _candidates(data):
        if encoding == "cp1252":
            _check_unmixed(data, source)
        chunks = (data[at : at + _CHUNK] for at in range(0, len(data), _CHUNK))
        try:
            if not any("\0" in text for text in codecs.iterdecode(chunks, encoding)):
                return encoding
        except UnicodeError:
            continue
    message = "This is not text in a known encoding, or it holds a NUL character."
    raise bad_input("", message, "Save it as plain UTF-8.", source)


def _check_size(size: int, limit: int, source: str) -> None:
    if size > limit:
        message = f"The file is larger than {limit:,} bytes."
        raise bad_input("", message, "Check that it is the right one.", source)


def _check_unmixed(data: bytes, source: str) -> None:
    """Windows-1252 decodes nearly anything, so it would garble UTF-8 that has one stray byte."""
    runs = list(itertools.islice(_HIGH_BYTES.finditer(data), _RUNS_JUDGED))
    stray = [run for run in runs if "\ufffd" in run[0].decode(errors="replace")]
    if stray and 2 * len(stray) <= len(runs):
        line = data.count(b"\n", 0, stray[0].start()) + 1
        message = "A character here is not UTF-8, as the rest of the file is."
        raise bad_input(f"line {line}", message, "Type it again, and save as UTF-8.", source)


def _candidates(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:_SAMPLE]
    # In UTF-16 with no mark, the high byte of each ASCII character is zero.
    if head.count(0) > len(head) // 8:
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", "gb18030", "cp1252") if _looks_chinese(data) else ("utf-8", "cp1252", "gbk")


def _looks_chinese(data: bytes) -> bool:
    """Tell GBK from Windows-1252 on as little as one word, which statistical detectors cannot.

    Western letters stand alone, or in pairs inside a word of ASCII letters. Chinese characters
    are pairs of high bytes, which read as Western text would seldom continue a word.
    """
    if data.isascii():
        return False
    western = chinese = 0
    for run in itertools.islice(_HIGH_BYTES.finditer(data), _RUNS_JUDGED):
        size, before, after = len(run[0]), data[run.start() - 1 : run.start()], run.end()
        letters = run[0].decode("latin-1")
        continues = letters.islower() or letters.isupper() or data[after : after + 1].isalpha()
        in_word = before.isalpha() and letters.isalpha() and continues
        if size == 1 or (size == 2 and in_word) or b"\xa0" in run[0][::2]:
            western += 1
        else:
            chinese += size // 2
    return chinese > western
