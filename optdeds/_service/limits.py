"""What the service allows. docs/service.md states the same figures."""

import dataclasses
import os
from dataclasses import dataclass

from optdeds import _limits
from optdeds._errors import bad_input


@dataclass(frozen=True)
class Limits:
    """Each can be set in the environment, as OPTDEDS_QUEUE_LENGTH sets `queue_length`."""

    body_bytes: int = _limits.FILE_BYTES
    queue_length: int = 1000
    job_seconds: int = 3600
    job_megabytes: int = 4000

    @classmethod
    def from_environment(cls) -> "Limits":
        found = {}
        for field in dataclasses.fields(cls):
            name = f"OPTDEDS_{field.name.upper()}"
            if not (text := os.environ.get(name, "").strip()):
                continue
            if not text.isdecimal() or len(text) > 15 or int(text) < 1:
                raise bad_input(name, f"{text!r} is no limit.", "Use a whole number from 1 up.")
            found[field.name] = int(text)
        return cls(**found)
