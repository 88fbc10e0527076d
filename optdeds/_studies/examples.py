"""`examples`: the problems that come with the package."""

import time
from dataclasses import dataclass
from pathlib import Path

import tomli

from optdeds._errors import bad_input, suggest
from optdeds._problem.options import Options
from optdeds._studies.results import Result


@dataclass(frozen=True)
class Example:
    name: str
    description: str
    text: str
    """The problem file, for `loads`."""


@dataclass(frozen=True, kw_only=True)
class Examples(Result):
    examples: tuple[Example, ...]


def examples(name: str | None = None) -> Examples:
    """All the bundled problems, or only the one with that name."""
    began = time.perf_counter()
    paths = {path.stem: path for path in sorted(_folder().glob("*.toml"))}
    if name is not None:
        if (stem := name.lower().removesuffix(".toml")) not in paths:
            raise bad_input("", f"There is no example {name!r}.", suggest(name, paths))
        paths = {stem: paths[stem]}
    texts = {stem: path.read_text(encoding="utf-8") for stem, path in paths.items()}
    return Examples(
        examples=tuple(
            Example(stem, tomli.loads(text).get("description", ""), text)
            for stem, text in texts.items()
        ),
        events=0,
        seconds=time.perf_counter() - began,
        seed=Options().seed,
    )


def _folder() -> Path:
    """A wheel holds the problems inside the package, and a checkout beside it."""
    package = Path(__file__).parent.parent
    return inside if (inside := package / "problems").is_dir() else package.parent / "problems"
