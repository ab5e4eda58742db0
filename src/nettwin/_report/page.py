"""What a report says, apart from how it looks. Every string is plain text, never markup."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Tone = Literal["good", "doubtful", "bad"]


@dataclass(frozen=True)
class Table:
    """Rows of equal length, each named by its first cell. With a `header`, the other cells align right."""

    rows: Sequence[Sequence[str]]
    header: Sequence[str] = ()


@dataclass(frozen=True)
class Figure:
    """One chart. `draw` fills its axes; `alt` says what it shows to those who cannot see it.

    Whatever is drawn with a `label` gets a legend.
    """

    title: str
    alt: str
    draw: Callable[["Axes"], None]
    caption: str = ""


@dataclass(frozen=True)
class Section:
    """A heading, then paragraphs, tables and figures. Figures that follow each other share a row."""

    heading: str
    parts: Sequence[str | Table | Figure]


@dataclass(frozen=True)
class Page:
    """A report. `tone` says how far to trust the verdict; a warning of None is dropped."""

    title: str
    verdict: str
    tone: Tone
    warnings: Sequence[str | None] = ()
    sections: Sequence[Section] = ()

    @property
    def figures(self) -> list[Figure]:
        return [part for section in self.sections for part in section.parts if isinstance(part, Figure)]
