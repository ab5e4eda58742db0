"""Tables and phrases that several pages share, in the words that the terminal uses."""

from collections.abc import Iterable, Mapping, Sequence

from nettwin._compiled import slow_warning
from nettwin._model.twin.model import Twin
from nettwin._model.twin.stale import failed_its_check
from nettwin._model.twin.summary import summarise
from nettwin._report.page import Section, Table, Tone
from nettwin._report.words import describe
from nettwin._report.words.twin import twin_rows

MOST_ROWS = 50

_METRICS = (
    describe.METRICS
    | describe.PROBE_METRICS
    | {"cross_throughput_mbps": ("cross traffic", *describe.METRICS["throughput_mbps"][1:])}
)


def name(key: str) -> str:
    """What a metric is called."""
    return _METRICS[key][0]


def heading(key: str) -> str:
    """A metric's name and unit."""
    unit = _METRICS[key][3]
    return f"{name(key)} ({unit})" if unit else name(key)


def number(key: str, value: float | None) -> str:
    """A metric's value, in the unit of its heading."""
    return describe.number(key.removeprefix("cross_"), value)


def metrics_table(keys: Iterable[str], rows: Iterable[tuple[str, Mapping[str, float | None]]]) -> Table:
    """A row for each named set of figures, and a column for each metric."""
    keys = list(keys)
    cells = [[label, *(number(key, figures.get(key)) for key in keys)] for label, figures in rows]
    return Table(cells, ["", *map(heading, keys)])


def twin_section(twin: Twin) -> Section:
    """The link, the cross traffic, the self-check, the source and the tags."""
    rows = twin_rows(twin, summarise(twin))
    rows += [("source", twin.source.name)] if twin.source else []
    rows += [("" if n else "tags", f"{key} = {value}") for n, (key, value) in enumerate(twin.tags.items())]
    return Section("The twin", [Table(rows)])


def about_result(warnings: Iterable[str | None]) -> list[str]:
    """The warnings that bear on the result, which the speed of this installation does not."""
    return [warning for warning in warnings if warning and warning != slow_warning()]


def twin_tone(twin: Twin, warnings: Sequence[str]) -> Tone:
    """Bad if the twin failed its self-check, and doubtful if there is any warning."""
    return "bad" if failed_its_check(twin) else "doubtful" if warnings else "good"
