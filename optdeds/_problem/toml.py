"""From the text of a problem file to tables. Where it is not TOML, show each line and its fix."""

import itertools
import re
from typing import Any

import tomli

from optdeds import _limits
from optdeds._errors import Mistake, ProblemError, bad_input
from optdeds._formula.syntax import MIXED_COMMAS_FIX, mixed_commas
from optdeds._reading.plain import too_deep

# A string that is never closed matches too, which keeps the search linear.
_STRING_OR_COMMENT = re.compile(
    r"""("{3}(?:[^"\\]++|\\[\s\S]|"(?!""))*+"{0,5}|'{3}(?:[^']++|'(?!''))*+'{0,5}"""
    r"""|"(?:[^"\\\n]++|\\.)*+"?|'[^'\n]*+'?|#.*+)"""
)
_FENCE = re.compile(r"^```\w*+[ \t]*+$", re.MULTILINE)
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u3000\ufeff]")
_WORD_AS_KEY = re.compile(r"(?<![\w-])[\w-]++(?=[ \t]*+[=.\]])")
_LONG_KEY = re.compile(rf"\.(?:[\w \t\"-]++\.){{{_limits.NESTING}}}")
_DECIMAL = re.compile(r"(?<![\w.])\d++\.\d++(?!\.)")
_MOST_REREAD = 3_000_000
"""Characters to parse again in search of further mistakes."""

_FIXES = (
    (r"[“”‘’„]", 'Use straight quotes ("), not curly ones.'),
    (
        r"=\s*[-+]?[\d.]+[, '’]\d|\d,\d+\s*;",
        "Write decimals with a point (1.5), and thousands as 1500 or 1_500.",
    ),
    (r"(?<![\w.\"])\.\d", "Put a 0 before the decimal point, as in 0.5."),
    (r"\d\.(?![\w\"])", "Put a digit after the decimal point, as in 5.0."),
    (r"=\s*(True|False|TRUE|FALSE)\b", "Write true and false in lower case."),
    (r"=\s*[−–]\d", "Use a plain minus sign (-)."),
    (r"\d\s*%", "Write a percentage as a fraction, as in 0.25."),
    (r"=\s*0\d", "Remove the leading zero."),
    (r"^[^=]*:", "Write key = value, with an equals sign."),
    (r"^\s*\[[^\]]*\w\s+\w|^\s*\w+\s+\w[^=]*=", 'Put a name with spaces in quotes, as in "CNC 1".'),
    (
        r"=\s*\[?\s*(?!(?:true|false|inf)\b)(?:[^\W\d]|\(|[\d.]+\s*[-+*/^×−])",
        'Put a formula, a distribution or a name in quotes, as in "2 * mu".',
    ),
)


def parse_toml(text: str, source: str) -> dict[str, Any]:
    if text.lstrip().startswith("```"):  # Copied from a page, fence and all.
        text = _FENCE.sub("", text)
    if not text.isascii():
        text = _tidy(text)
    code = _without_strings(text)
    _check_size(code, source)
    lines, mistakes = text.split("\n"), dict[int, Mistake]()
    for mixed in itertools.islice(mixed_commas(code), _limits.MISTAKES):
        place = code.count("\n", 0, mixed.start())
        mistakes[place] = _at_line(
            place, lines[place], "The commas are ambiguous", MIXED_COMMAS_FIX
        )
    for attempt in range(min(1 + _MOST_REREAD // (len(text) + 1), _limits.MISTAKES)):
        try:
            tables = _parse("\n".join(lines), source)
        except tomli.TOMLDecodeError as error:
            place = min(error.lineno, len(lines)) - 1
            line, lines[place] = lines[place], ""
            # An error that only blanking earlier lines brought about is not the user's.
            if attempt and not _known_fix(line):
                break
            mistakes[place] = _explain(place, line, error.msg)
        else:
            if not mistakes:
                return tables
            break
    raise ProblemError(*(mistakes[place] for place in sorted(mistakes)), source=source)


def parse_value(text: str) -> Any:
    """A TOML value from the command line. Anything else is taken for a formula."""
    try:
        tables = parse_toml(f"value = {text}", "")
    except ProblemError:
        return text
    return tables["value"] if len(tables) == 1 else text


def _parse(text: str, source: str) -> dict[str, Any]:
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError:
        raise
    except RecursionError:
        raise too_deep(source) from None
    except ValueError:
        raise bad_input("", "A number has too many digits.", "Shorten it.", source) from None


def _check_size(code: str, source: str) -> None:
    """tomli spends a kilobyte on each table, and time quadratic in the parts of a dotted key."""
    opened = code.count("[") + code.count("{") + code.count(".")
    if opened > _limits.TABLES and opened - _DECIMAL.subn("", code)[1] > _limits.TABLES:
        message = f"There are more than {_limits.TABLES:,} tables and lists."
        raise bad_input("", message, "Use fewer.", source)
    if code.count(",") + code.count("=") > 2 * _limits.VALUES:
        raise bad_input("", f"There are more than {_limits.VALUES:,} values.", "Use fewer.", source)
    if _LONG_KEY.search(code):
        raise too_deep(source)


def _without_strings(text: str) -> str:
    """The text with no comments, and with every string emptied. Lines keep their numbers."""

    def emptied(match: re.Match[str]) -> str:
        return "" if match[0][0] == "#" else '""' + "\n" * match[0].count("\n")

    return _STRING_OR_COMMENT.sub(emptied, text)


def _tidy(text: str) -> str:
    """Mend what can have only one meaning: odd spaces, and keys in other scripts."""
    pieces = _STRING_OR_COMMENT.split(text)
    for place in range(0, len(pieces), 2):
        if not pieces[place].isascii():
            pieces[place] = _WORD_AS_KEY.sub(_quote_key, _ODD_SPACES.sub(" ", pieces[place]))
    return "".join(pieces)


def _quote_key(match: re.Match[str]) -> str:
    return match[0] if match[0].isascii() else f'"{match[0]}"'


def _known_fix(line: str) -> str:
    code = _without_strings(line[:300])
    return next((fix for pattern, fix in _FIXES if re.search(pattern, code)), "")


def _explain(place: int, line: str, complaint: str) -> Mistake:
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        fix = "Give each key and table once."
    elif "'\\'" in complaint or "hex value" in complaint:
        fix = "In a path, write / instead of a backslash."
    else:
        fix = _known_fix(line) or "Check the quotes, commas and brackets on this line and before."
    return _at_line(place, line, f"This is not TOML ({complaint[:200]})", fix)


def _at_line(place: int, line: str, message: str, fix: str) -> Mistake:
    shown = "".join(c if c.isprintable() else " " for c in line.strip()[:120])
    return Mistake(f"line {place + 1}", f"{message}:\n    {shown}\n ", fix)
