"""From the text of a formula to a syntax tree. Nothing here runs the text."""

import ast
import functools
import itertools
import keyword
import re
import unicodedata
import warnings
from collections.abc import Iterator

from optdeds import _limits


class FormulaError(Exception):
    """A mistake in a formula. Whoever knows its key turns this into a `Mistake`."""

    def __init__(self, message: str, remedy: str) -> None:
        super().__init__(message, remedy)
        self.message = message
        self.remedy = remedy


class TooLarge(FormulaError):
    """The formulas together are past a limit, so that reading cannot go on."""


class AlreadyReported(FormulaError):
    """A formula mentions a name whose own definition has a mistake."""


_SPACED_LIST = re.compile(r"\[ *+-?\d++(?:,\d++)?+(?:, ++-?\d++(?:,\d++)?+)++ *+\]")
"""A list of whole numbers with spaces after commas. Some commas may have none."""
MIXED_COMMAS_FIX = "Write decimals with a point (0.5), or put a space after every comma."

_SIGNS = str.maketrans(
    {
        **dict.fromkeys("−–—‐‑－", "-"),
        **dict.fromkeys("×·⋅∗＊", "*"),
        **dict.fromkeys("÷∕⁄／", "/"),
        **dict.fromkeys("≤⩽≦", "<="),
        **dict.fromkeys("≥⩾≧", ">="),
        **dict.fromkeys("\u200b\u2060\ufeff\u00ad"),
        **dict(
            zip("（）［］，＋＝＜＞．０１２３４５６７８９", "()[],+=<>.0123456789", strict=True)
        ),
        "≠": "!=",
        "∞": "inf",
        "^": "**",
    }
)
_SUPERSCRIPTS = str.maketrans("⁰¹²³⁴⁵⁶⁷⁸⁹⁻", "0123456789-")
_QUOTED = re.compile(r"""("[^"]*"|'[^']*')""")
_OPERATOR_WORDS = frozenset({"and", "or", "not", "if", "else"})
# Python's other keywords make good names (`lambda` above all), so they are parsed in disguise.
_DISGUISE = "_keyword_"
_KEYWORD = re.compile(rf"\b(?:{'|'.join(keyword.kwlist)})\b", re.IGNORECASE)
_SHORT = 200


def parse(text: str) -> ast.expr:
    """Parse a formula as people type or paste it. The tree may be shared: do not change it."""
    return _parse_short(text) if len(text) <= _SHORT else _parse(text)


def _parse(text: str) -> ast.expr:
    if len(text) > _limits.FORMULA_CHARACTERS:
        raise FormulaError(
            f"The formula is longer than {_limits.FORMULA_CHARACTERS:,} characters.",
            "Shorten it with lists and sum(...).",
        )
    pieces = _QUOTED.split(text)
    pieces[::2] = map(_plain, pieces[::2])
    # A backslash stands for itself in a quoted name, such as a Windows path.
    pieces[1::2] = (piece.replace("\\", "\\\\") for piece in pieces[1::2])
    code = "".join(pieces[::2])
    if "#" in code:
        raise FormulaError("A formula cannot hold a comment.", "Move the # outside the quotes.")
    if (mixed := next(mixed_commas(code), None)) is not None:
        raise FormulaError(f"The commas in {brief(mixed[0])} are ambiguous.", MIXED_COMMAS_FIX)
    if len(code) > _limits.NESTING and _depth(code) > _limits.NESTING:
        raise too_deep()
    try:
        with warnings.catch_warnings(action="ignore"):
            return ast.parse("".join(pieces).strip(), mode="eval").body
    except (RecursionError, MemoryError):
        raise too_deep() from None
    except (SyntaxError, ValueError):
        raise FormulaError(f"Cannot read the formula {brief(text)}.", _remedy(code)) from None


_parse_short = functools.lru_cache(maxsize=8192)(_parse)
"""A sweep reads the same formulas again for each design."""


def mixed_commas(code: str) -> Iterator[re.Match[str]]:
    """Lists such as [1,5, 2,5], which may hold two numbers or four."""
    return (match for match in _SPACED_LIST.finditer(code) if re.search(r"\d,\d", match[0]))


def too_deep() -> FormulaError:
    return FormulaError(
        f"The formula is nested more than {_limits.NESTING} deep, or has too many terms.",
        "Simplify it with lists and sum(...).",
    )


def brief(text: str) -> str:
    """The text in quotes, cut to a length that suits a message."""
    return repr(text if len(text) <= 80 else text[:77] + "...")


def spelled(identifier: str) -> str:
    """An identifier of the syntax tree as the user wrote it."""
    return identifier.removeprefix(_DISGUISE)


def canonical(name: str) -> str:
    """The form under which formulas know a name: the micro sign and mu are one letter."""
    return unicodedata.normalize("NFKC", name)


def is_name(text: str) -> bool:
    """Whether a formula can mention `text` without quotes."""
    return text.isidentifier() and text.lower() not in _OPERATOR_WORDS


def qualified(owner: str, attribute: str, collection: str = "station") -> str:
    """How a formula spells an attribute: `a.length`, or `station["CNC 1"].length`."""
    if is_name(owner):
        return f"{owner}.{attribute}"
    quote = "'" if '"' in owner else '"'
    return f"{collection}[{quote}{owner}{quote}].{attribute}"


def _depth(code: str) -> int:
    steps = (1 if sign in "([{" else -1 for sign in re.findall(r"[][(){}]", code))
    return max(itertools.accumulate(steps), default=0)


def _plain(code: str) -> str:
    if not code.isascii():
        code = re.sub("⁻?[⁰¹²³⁴-⁹]+", lambda m: f"**({m[0].translate(_SUPERSCRIPTS)})", code)
    code = re.sub(r"\s+", " ", code.translate(_SIGNS))
    return _KEYWORD.sub(_plain_word, code)


def _plain_word(match: re.Match[str]) -> str:
    word = match[0]
    if word.lower() in _OPERATOR_WORDS:
        return word.lower()
    return _DISGUISE + word if keyword.iskeyword(word) else word


_REMEDIES = (
    (r"^\s*$", "Write a number or a formula."),
    (r"[“”‘’„]", "Use straight quotes, not curly ones."),
    (r"=\s*\d+,\d", "Write decimals with a point, as in 1.5."),
    (r"\d\s*%", "Write a percentage as a fraction, as in 0.25."),
    (r"\d[ '’]\d{3}\b", "Write thousands with no separator, as in 1500."),
    (r"(?<![\w.])0\d", "Remove the leading zero."),
    (r"=<|=>", "Write <= or >=."),
    (r"^[^(]*[^<>=!(]=[^=]", "Write == to compare."),
    (r"(?<![\w.])\d++\.?+\d*+\s*+(?![eE][-+]?\d|if|else|and|or)[^\W\d]", "Write products with *."),
)


def _remedy(code: str) -> str:
    if code.count("(") != code.count(")") or code.count("[") != code.count("]"):
        return "Close every bracket."
    for pattern, remedy in _REMEDIES:
        if re.search(pattern, code):
            return remedy
    return "Use numbers, names, + - * / **, comparisons and functions such as log(x)."
