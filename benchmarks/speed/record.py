"""Results that are kept between runs, with the versions and hardware that gave them."""

import contextlib
import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from importlib import metadata
from pathlib import Path

from benchmarks.speed.figure import HEADER, Figure
from benchmarks.speed.measuring import output_of

_PACKAGES = "optdeds numba numpy scipy line-solver ciw simpy simoptlib noisyopt".split()  # noqa: SIM905


@dataclass(frozen=True)
class Section:
    title: str
    method: str
    figures: list[Figure]
    setting: str
    seconds: float


def setting() -> str:
    """The hardware and the versions, as a sentence each."""
    versions = [f"Python {platform.python_version()}"]
    for name in _PACKAGES:
        with contextlib.suppress(metadata.PackageNotFoundError):
            versions.append(f"{name} {metadata.version(name)}")
    with contextlib.suppress(FileNotFoundError):
        versions.append(output_of("cc", "--version").splitlines()[0])
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    hardware = f"{_processor()}, {os.cpu_count()} cores, {memory:.0f} GB, {platform.system()}"
    return f"{hardware}. {', '.join(versions)}."


def _processor() -> str:
    with contextlib.suppress(OSError):
        for line in Path("/proc/cpuinfo").read_text().splitlines():
            if line.startswith("model name"):
                return line.partition(":")[2].strip()
    return platform.processor() or platform.machine()


def read(file: Path) -> dict[str, Section]:
    kept = json.loads(file.read_text("utf-8")) if file.exists() else {}
    return {
        name: Section(**fields | {"figures": [Figure(**each) for each in fields["figures"]]})
        for name, fields in kept.items()
    }


def keep(file: Path, name: str, section: Section | None) -> None:
    """Replace one section in the file, or with None remove it."""
    sections = read(file) | {name: section}
    fields = {name: asdict(each) for name, each in sections.items() if each}
    file.parent.mkdir(exist_ok=True)
    file.write_text(json.dumps(fields, indent=1), "utf-8")


def markdown(sections: Sequence[Section]) -> str:
    parts = []
    for section in sections:
        table = "\n".join([HEADER, *(figure.markdown() for figure in section.figures)])
        parts += [f"## {section.title}", section.method, table]
    verdicts = [f.met for section in sections for f in section.figures if f.met is not None]
    seconds = sum(section.seconds for section in sections)
    parts += ["## Hardware and versions", *dict.fromkeys(section.setting for section in sections)]
    parts.append(f"{sum(verdicts)} of {len(verdicts)} targets met. Measured in {seconds:.0f} s.")
    return "\n\n".join(parts)
