"""From the text of a problem file to tables. Where it is not TOML, show each line and its fix."""

import re
from typing import Any

import tomli

from optdeds import _limits
from optdeds._errors import Mistake, ProblemError, bad_input

_STRINGS = re.compile(r"""("(?:[^"\\]|\\.)*"|'[^']*'|#.*)""")
_ODD_SPACES = re.compile("[\u00a0\u2000-\u200b\u202f\u205f\u3000\ufeff]")
_MOST_LINES = 10

_FIXES = (
    (r"[“”‘’„]", 'Use straight quotes ("), not curly ones.'),
    (r"=\s*[-+]?\d+,\d", "Write decimals with a point (1.5), and thousands as 1500 or 1_500."),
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
    try:
        return _parse(text, source)
    except tomli.TOMLDecodeError:
        lines = [_tidy(line) for line in text.split("\n")]
    mistakes: list[Mistake] = []
    while len(mistakes) < _MOST_LINES:
        try:
            tables = _parse("\n".join(lines), source)
        except tomli.TOMLDecodeError as error:
            place = min(error.lineno, len(lines)) - 1
            line, lines[place] = lines[place], ""
            # An error that only blanking earlier lines brought about is not the user's.
            if mistakes and not _known_fix(line):
                break
            mistakes.append(_explain(place + 1, line, error.msg))
        else:
            if not mistakes:
                return tables
            break
    raise ProblemError(*mistakes, source=source)


def parse_value(text: str) -> Any:
    """A TOML value from the command line. Anything else is taken for a formula."""
    try:
        tables = tomli.loads(f"value = {text}")
    except (ValueError, RecursionError):
        return text
    return tables["value"] if len(tables) == 1 else text


def _parse(text: str, source: str) -> dict[str, Any]:
    # tomli takes time quadratic in the parts of one dotted key.
    if re.search(rf"""^[ \t\[]*(?:[\w"' -]++\.){{{_limits.NESTING}}}""", text, re.MULTILINE):
        raise _too_deep(source)
    try:
        return tomli.loads(text)
    except tomli.TOMLDecodeError:
        raise
    except RecursionError:
        raise _too_deep(source) from None
    except ValueError:
        raise bad_input("", "A number has too many digits.", "Shorten it.", source) from None


def _too_deep(source: str) -> ProblemError:
    message = f"Tables or lists are nested more than {_limits.NESTING} deep."
    return bad_input("", message, "Flatten them.", source)


def _tidy(line: str) -> str:
    """Mend what can have only one meaning: odd spaces, and keys in other scripts."""
    pieces = _STRINGS.split(line)
    for place in range(0, len(pieces), 2):
        plain = _ODD_SPACES.sub(" ", pieces[place])
        pieces[place] = re.sub(r"(?<![\w-])[\w-]++(?=\s*[=.\]])", _quote_key, plain)
    return "".join(pieces)


def _quote_key(match: re.Match[str]) -> str:
    return match[0] if match[0].isascii() else f'"{match[0]}"'


def _known_fix(line: str) -> str:
    code = _STRINGS.sub('""', line[:1000])
    return next((fix for pattern, fix in _FIXES if re.search(pattern, code)), "")


def _explain(number: int, line: str, complaint: str) -> Mistake:
    if "overwrite" in complaint or "twice" in complaint or "Duplicate" in complaint:
        fix = "Give each key and table once."
    elif "'\\'" in complaint or "hex value" in complaint:
        fix = "In a path, write / instead of a backslash."
    else:
        fix = _known_fix(line) or "Check the quotes, commas and brackets on this line and before."
    shown = "".join(c if c.isprintable() else " " for c in line.strip()[:120])
    return Mistake(f"line {number}", f"This is not TOML ({complaint}):\n    {shown}\n ", fix)
