"""`[constants]`."""

import graphlib
import re
from collections.abc import Iterator

from optdeds._formula import syntax
from optdeds._formula.lowering import BROKEN
from optdeds._problem.settings import Settings
from optdeds._problem.values import as_value, read_numbers
from optdeds._reading.section import Section


def read_constants(section: Section, settings: Settings) -> None:
    draft = section.draft
    for written in _in_order_of_use(section):
        name = syntax.canonical(written)
        values = read_numbers(section, written)
        if name in draft.names:
            section.report(written, "This name is taken.", "Rename one of the two.")
        if values is None:
            draft.names[name] = BROKEN
        else:
            values = settings.apply(name, values, reshape=True)
            draft.names[name] = as_value(draft.graph.constant, values.tolist())


def _in_order_of_use(section: Section) -> list[str]:
    """The constants, each after those that it mentions."""
    names = list(filter(section.is_usable_name, section.names()))
    written = {syntax.canonical(name): name for name in names}

    def mentioned(raw: object) -> Iterator[str]:
        if isinstance(raw, list):
            for item in raw:
                yield from mentioned(item)
        elif isinstance(raw, str):
            section.draft.graph.spend(len(raw) // 4)
            words = re.findall(
                r"(?<![\w.])[^\W\d]\w*", syntax.canonical(re.sub("[⁰¹²³⁴-⁹]", " ", raw))
            )
            yield from (written[word] for word in words if word in written)

    uses = {name: dict.fromkeys(mentioned(section.raw(name))) for name in names}
    try:
        return list(graphlib.TopologicalSorter(uses).static_order())
    except graphlib.CycleError as error:
        cycle = error.args[1][::-1]
        message = f"This is defined by itself: {syntax.brief(' -> '.join(cycle))}."
        section.report(cycle[0], message, "Give one of these a number.")
        section.draft.names.update(dict.fromkeys(written, BROKEN))
        return []
