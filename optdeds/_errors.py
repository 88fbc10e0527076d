"""Everything that can go wrong, in words meant for the user."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass

_NAMES_LISTED = 12
_LETTERS_COMPARED = 60
_NAMES_COMPARED = 300


class OptdedsError(Exception):
    """The base of every error that optdeds raises on purpose."""


@dataclass(frozen=True)
class Mistake:
    """One thing wrong with the input: where it is, what it is, and what to do about it."""

    key: str
    message: str
    remedy: str

    def __str__(self) -> str:
        where = f"{self.key}: " if self.key else ""
        return f"{where}{self.message} {self.remedy}".rstrip()


class ProblemError(OptdedsError):
    """Bad input: a problem, a data file or an option. `mistakes` holds all that were found."""

    def __init__(self, *mistakes: Mistake, source: str = "") -> None:
        super().__init__(*mistakes)
        self.mistakes = mistakes
        self.source = source

    def __str__(self) -> str:
        prefix = f"{self.source}: " if self.source else ""
        return "\n".join(f"{prefix}{mistake}" for mistake in self.mistakes)


class UndefinedError(ProblemError):
    """A formula is NaN or infinite at a design."""


class EstimatorError(OptdedsError):
    """An estimator raised, or broke the plugin contract."""


class Stopped(OptdedsError):
    """A simulation cannot go on. `status` is "deadlock", "unstable" or "budget"."""

    def __init__(self, status: str, message: str) -> None:
        super().__init__(status, message)
        self.status = status
        self.message = message

    def __str__(self) -> str:
        return self.message


def bad_input(key: str, message: str, remedy: str, source: str = "") -> ProblemError:
    """A `ProblemError` that holds one mistake."""
    return ProblemError(Mistake(key, message, remedy), source=source)


def suggest(word: str, known: Iterable[str]) -> str:
    """The remedy for an unknown name: its nearest spelling, or else the choices."""
    names = list(known)
    if (spelling := nearest_spelling(word, names)) is not None:
        return f"Did you mean {spelling!r}?"
    if not names:
        return "Define it first."
    more = ", ..." if len(names) > _NAMES_LISTED else ""
    return f"Use one of: {', '.join(names[:_NAMES_LISTED])}{more}."


def nearest_spelling(word: str, names: Iterable[str], likeness: float = 0.6) -> str | None:
    word = word.casefold()[:_LETTERS_COMPARED]
    folded = {name.casefold()[:_LETTERS_COMPARED]: name for name in reversed(list(names))}
    candidates = list(folded)
    if len(candidates) > _NAMES_COMPARED:
        # difflib is slow, and one slip leaves at least one half of a word as it was.
        head, tail = word[: len(word) // 2], word[len(word) // 2 :]
        candidates = [c for c in candidates if c.startswith(head) or c.endswith(tail)]
        candidates.sort(key=lambda other: abs(len(other) - len(word)) + len({*other} ^ {*word}))
    nearest = difflib.get_close_matches(word, candidates[:_NAMES_COMPARED], 1, likeness)
    return folded[nearest[0]] if nearest else None
