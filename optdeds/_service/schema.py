"""The JSON that the service takes and gives."""

import json
from typing import Any, Literal, TypeAlias

from pydantic import BaseModel, ConfigDict, Field, model_validator

from optdeds._errors import Mistake

Command: TypeAlias = Literal["solve", "evaluate", "gradient", "whatif", "sweep", "compare", "check"]
JobState: TypeAlias = Literal["queued", "running", "done", "failed", "cancelled"]
UNFINISHED = ("queued", "running")

_EXAMPLE = """\
[variables]
mu = { start = 2, min = 1.1 }

[line]
arrivals = "exponential(rate = 1)"

[line.stations.desk]
service = "exponential(rate = mu)"

[objective]
minimize = "sojourn + mu"
"""


class Submission(BaseModel):
    model_config = ConfigDict(extra="forbid")

    command: Command = "solve"
    problem: str = Field(description="The text of a problem file.", examples=[_EXAMPLE])
    options: dict[str, Any] = Field(
        default={},
        description="The command's options, spelled as in Python.",
        examples=[{"seed": 3}],
    )

    @model_validator(mode="after")
    def _is_strict_json(self) -> "Submission":
        """Python's parser lets in what could not be stored and sent back."""
        try:
            json.dumps([self.problem, self.options], ensure_ascii=False, allow_nan=False).encode()
        except (ValueError, RecursionError):
            raise ValueError("JSON may hold no NaN, Infinity or lone surrogate") from None
        return self


class Point(BaseModel):
    """How far a job has come. The objective and gap are known once `solve` has an estimate."""

    events: int = 0
    seconds: float = 0
    iterations: int = 0
    objective: float | None = None
    gap: float | None = None
    variables: dict[str, Any] | None = Field(None, description="The best design so far.")


class Job(BaseModel):
    id: str
    command: Command
    name: str = Field(description="The problem's.")
    options: dict[str, Any]
    state: JobState
    attempts: int = Field(description="How often it was started: again after each restart.")
    submitted: str
    started: str | None
    finished: str | None
    progress: Point | None
    result: dict[str, Any] | None = Field(description="What the command prints with --json.")
    error: str | None = Field(description="Why it failed, as the command line says it.")
    mistakes: list[Mistake]


class Page(BaseModel):
    jobs: list[Job] = Field(description="The newest first.")
    next: str | None = Field(description="Give this as `before` for the next page.")


class Outcome(BaseModel):
    """A worker's answer. `result` and `details` are JSON text, which the server only stores."""

    state: JobState
    name: str | None = None
    result: str | None = None
    details: str | None = None
    report: str | None = None
    error: str | None = None
    mistakes: list[Mistake] = []


class Refusal(BaseModel):
    detail: str = Field(description="What is wrong, and what to do about it.")
    mistakes: list[Mistake] = Field([], description="For bad input, each mistake with its key.")
