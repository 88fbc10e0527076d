"""From bytes to text, in the encodings that editors and spreadsheets write."""

import codecs
import re
from pathlib import Path

from optdeds._errors import bad_input

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SAMPLE = 65_536


def read_bytes(path: Path, limit: int) -> bytes:
    """The bytes of a file of at most `limit` bytes."""
    try:
        with path.open("rb") as file:
            return within_limit(file.read(limit + 1), limit, str(path))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or "not a valid path"
        raise bad_input(
            "", f"Cannot read the file: {reason}.", "Check its path and permissions.", str(path)
        ) from None


def within_limit(data: bytes, limit: int, source: str) -> bytes:
    if len(data) > limit:
        raise bad_input(
            "",
            f"The file is larger than {limit:,} bytes.",
            "Check that it is the right one.",
            source,
        )
    return data


def decode(data: bytes, source: str) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32, Windows-1252 or GBK."""
    for encoding in _candidates(data):
        try:
            text = data.decode(encoding)
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return text.replace("\r\n", "\n").replace("\r", "\n")
    raise bad_input("", "This is not text in a known encoding.", "Save it as UTF-8.", source)


def _candidates(data: bytes) -> tuple[str, ...]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return (encoding,)
    head = data[:_SAMPLE]
    if b"\0" in head:  # UTF-16 with no mark: the high byte of each ASCII character is zero.
        return ("utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be",)
    return ("utf-8", "gb18030", "cp1252") if _looks_chinese(data) else ("utf-8", "cp1252", "gbk")


def _looks_chinese(data: bytes) -> bool:
    """Tell GBK from Windows-1252 on as little as one word, which statistical detectors cannot.

    Western letters stand alone, or in pairs inside a word of ASCII letters. Chinese characters
    are pairs of high bytes that seldom touch an ASCII letter on their left.
    """
    if data.isascii():
        return False
    western = chinese = 0
    for _, run in zip(range(1000), re.finditer(rb"[\x80-\xff]+", data), strict=False):
        size, in_word = len(run[0]), data[run.start() - 1 : run.start()].isalpha()
        if size == 1 or (size == 2 and in_word) or b"\xa0" in run[0][::2]:
            western += 1
        else:
            chinese += size // 2
    return chinese > western
