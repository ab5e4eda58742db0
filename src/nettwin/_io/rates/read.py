"""Read a table whose layout `choose.find` has told."""

import math

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.rates import series, speedtests
from nettwin._io.rates.columns import Columns
from nettwin._io.rates.layout import Layout
from nettwin._io.rates.link import RatedLink
from nettwin._io.tables.header import Hints


def read(
    content: Content,
    layout: Layout,
    hints: Hints,
    interval_s: float | None = None,
    span_s: tuple[float, float] | None = None,
) -> RatedLink:
    """`interval_s` spaces rows that have no times, and `span_s` keeps those between two times."""
    if interval_s is not None and not 0 < interval_s < math.inf:
        raise InputError("--interval: the time between rows must be more than 0, as in 1s")
    columns = Columns(content, layout, hints)
    if interval_s or not speedtests.are_tests(columns):
        return series.read(columns, interval_s, span_s)
    if span_s is not None:
        raise InputError(f"{content.source}: --span does not apply to speed tests; omit it")
    return speedtests.read(columns)
