"""What a new process runs. It imports only optdeds, so that its memory is that of optdeds."""

from typing import Any

import optdeds


def call_verb(verb: str, source: Any, **options: Any) -> Any:
    return getattr(optdeds, verb)(optdeds.load(source), workers=1, **options)
