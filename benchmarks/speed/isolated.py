"""What a new process runs. It imports little else, so that its memory is that of optdeds."""

from typing import Any

from threadpoolctl import threadpool_limits

import optdeds


def call_verb(verb: str, source: Any, **options: Any) -> Any:
    with threadpool_limits(1):
        return getattr(optdeds, verb)(optdeds.load(source), workers=1, **options)
