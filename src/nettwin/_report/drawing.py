"""Figures as the bytes of an image: the same bytes for the same figures, whatever the user's settings."""

import io
import logging
import math
import re
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure as Canvas
from matplotlib.text import Text

from nettwin._report.page import Figure, Page

# Narrow enough for the labels to stay readable on a phone.
WIDTH_IN, HEIGHT_IN = 4.6, 3.1
# Okabe and Ito's palette, which colour-blind readers can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7a6a00")
INK, GREY = "#1c2430", "#66707d"

_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "text.parse_math": False,
    "text.color": INK,
    "axes.labelcolor": INK,
    "axes.edgecolor": GREY,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "grid.color": "#e6e9ed",
    "xtick.color": GREY,
    "ytick.color": GREY,
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "figure.constrained_layout.hspace": 0.06,
    "figure.constrained_layout.wspace": 0.05,
    "svg.hashsalt": "nettwin",
    "pdf.fonttype": 42,
}
_NO_DATE: dict[str, dict[str, None]] = {
    "png": {"Software": None},
    "svg": {"Date": None, "Creator": None, "Format": None, "Type": None},
    "pdf": {"CreationDate": None, "Creator": None, "Producer": None},
}
_UNPRINTABLE = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


def printable(text: str) -> str:
    """`text` without the characters that XML or UTF-8 cannot hold, as a file's name may have them."""
    return _UNPRINTABLE.sub("\ufffd", text)


def inline_svg(figure: Figure) -> bytes:
    """One figure for a page. Its words stay text, which the browser sets in any script."""
    with _style({"svg.fonttype": "none", "font.sans-serif": ["DejaVu Sans", "Verdana", "Arial"]}):
        canvas = Canvas((WIDTH_IN, HEIGHT_IN), layout="constrained")
        _fill(canvas.add_subplot(), figure, title=" ")
        return _encoded(canvas, "svg")


def sheet(page: Page, kind: str) -> bytes:
    """The page's verdict and all its figures, two abreast, as "png", "svg" or "pdf"."""
    figures: Sequence[Figure] = page.figures
    columns = 2 if len(figures) > 1 else 1
    rows = math.ceil(len(figures) / columns)
    lines = [page.title, *page.verdict.splitlines()]
    heading = "\n".join(textwrap.fill(text, 50 * columns) for text in lines)
    height_in = rows * (HEIGHT_IN + 0.3) + 0.2 * (heading.count("\n") + 2)
    with _style({}):
        canvas = Canvas((WIDTH_IN * columns, height_in), layout="constrained")
        canvas.suptitle(f"{heading}\n", x=0.01, ha="left", fontsize=11)
        for place, figure in enumerate(figures, 1):
            _fill(canvas.add_subplot(rows, columns, place), figure, figure.title)
        return _encoded(canvas, kind)


def _fill(axes: Axes, figure: Figure, title: str) -> None:
    """The title's padding makes room for the legend, which would squeeze the axes if it were laid out."""
    figure.draw(axes)
    pad = 14 * _add_legend(axes) + (10 if title.strip() else 0)
    axes.set_title(title, loc="left", weight="bold", size=10, pad=pad)


def _add_legend(axes: Axes) -> int:
    """Put a legend above the axes, where it hides no data, and give the number of its rows."""
    labels = axes.get_legend_handles_labels()[1]
    if not labels or axes.get_legend() is not None:
        return 0
    columns = max(1, min(len(labels), 54 // (max(map(len, labels)) + 5)))
    axes.legend(
        loc="lower left",
        bbox_to_anchor=(0, 1.02),
        ncols=columns,
        borderpad=0,
        borderaxespad=0,
        columnspacing=1.2,
        handlelength=1.4,
        handletextpad=0.4,
    ).set_in_layout(False)
    return math.ceil(len(labels) / columns)


def _encoded(canvas: Canvas, kind: str) -> bytes:
    for text in canvas.findobj(Text):
        text.set_text(printable(text.get_text()))
    content = io.BytesIO()
    canvas.savefig(content, format=kind, dpi=150, metadata=_NO_DATE[kind])
    return content.getvalue()


@contextmanager
def _style(extra: dict[Any, Any]) -> Iterator[None]:
    """Matplotlib's defaults and our style, in place of any matplotlibrc."""
    logging.getLogger("matplotlib.font_manager").setLevel(logging.ERROR)
    with matplotlib.rc_context(), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        matplotlib.rcdefaults()
        matplotlib.rcParams.update(_STYLE | extra)
        yield
