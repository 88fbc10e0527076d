"""Matplotlib figures as inline SVG, in one style, whatever the user's own settings are."""

import contextlib
import io
import re
import threading
import warnings
from collections.abc import Iterator
from dataclasses import dataclass

import matplotlib.style
from markupsafe import Markup
from matplotlib import ticker
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from optdeds._report.summary import clipped
from optdeds._report.terminal import Terminal

BLUE, ORANGE, GREEN, GREY = "#0b69a3", "#d55e00", "#00875f", "#9aa5b1"
COLOURS = (BLUE, ORANGE, GREEN, "#b5559a", "#e69f00", "#56b4e9", "#323f4b", "#8c6d31")

_WIDTH_INCHES = 10
_STYLE = {
    "axes.edgecolor": GREY,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.prop_cycle": cycler(linestyle=["-", "--"]) * cycler(color=COLOURS),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 11,
    "font.sans-serif": ["DejaVu Sans", "Verdana"],
    "font.size": 9,
    "grid.color": "#e9edf1",
    "legend.frameon": False,
    "svg.fonttype": "none",  # The browser sets the text, in any script.
    "svg.hashsalt": "optdeds",
    "text.parse_math": False,
}
_styling = threading.Lock()


@dataclass(frozen=True)
class Chart:
    title: str
    caption: str
    svg: Markup


@contextlib.contextmanager
def styled_figure(height_inches: float) -> Iterator[Figure]:
    # Matplotlib's settings are global, and a caller may write reports on several threads.
    with _styling, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        # Its warnings are of glyphs that only its own font lacks, and of axes with one value.
        warnings.simplefilter("ignore", UserWarning)
        yield Figure((_WIDTH_INCHES, height_inches), layout="constrained")


def inline(figure: Figure) -> Markup:
    """The figure as an element of a page. Matplotlib has escaped its text."""
    no_metadata = dict.fromkeys(("Creator", "Date", "Format", "Type"))
    figure.savefig(file := io.StringIO(), format="svg", metadata=no_metadata)
    box, body = re.findall(r'<svg[^>]*(viewBox="[^"]*")[^>]*>(.*)', file.getvalue(), re.DOTALL)[0]
    # The groups of every figure have the same ids, which one page may not hold twice.
    body = re.sub(r'<g id="[^"]*"', "<g", body)
    return Markup(f'<svg class="chart" role="img" {box}>{body}')


def label(text: str, most: int = 40) -> str:
    return Terminal().safe(clipped(text, most))


def plain_log_ticks(axis: Axis, *, counts: bool = False) -> None:
    """Label a logarithmic axis without mathtext: as 20k and 5M if it counts, else as 0.001."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(4))
    elif high < 200 * low:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if high > 15 * low else (1, 2, 5)))
    axis.set_major_formatter(ticker.EngFormatter(sep="") if counts else "{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
