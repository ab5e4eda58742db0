"""What the ns-3 and ns-2 exports share: a twin as the lines of numbers that their fixed programs read.

No text of a twin is written, so a tag or a warning cannot become code.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from importlib.resources import files
from itertools import chain

from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES
from nettwin._errors import InputError
from nettwin._export.ns.queue import queue_numbers
from nettwin._export.path import CrossTransfer, Way, window_bytes
from nettwin._model.twin.model import DelayModel, Link, RateSeries, Twin
from nettwin._units import BYTES_PER_MBIT

_Rows = Iterator[tuple[str, Sequence[float]]]

_SMALLEST_PACKET_BYTES = 100
_LEGEND = """\
# Each line is a name and its numbers. Rates are in IP bytes a second. What is left out is zero, or no limit.
# A line `cross.PROTOCOL` has seven numbers for each flow: start, end, period (0 if it does not repeat), size
# (0 for bulk data), its own round trip and its one hop (each -1 for none), and 1 if it runs in reverse.
"""


def template(name: str) -> str:
    """The text of a fixed program."""
    return (files("nettwin._export") / "templates" / name).read_text(encoding="utf-8")


def head(marker: str, dropped: Sequence[str]) -> str:
    """The comment that opens an exported file."""
    lines = ["Exported by nettwin." + (" Not carried over from the twin:" if dropped else "")]
    for sentence in dropped:
        lines += textwrap.wrap(sentence, 100, initial_indent="- ", subsequent_indent="  ")
    return "".join(f"{marker} {line}\n" for line in lines) + "\n"


def data_file(
    twin: Twin, ways: list[Way], transfers: list[CrossTransfer], seed: int, dropped: Sequence[str]
) -> str:
    """The text of twin.txt."""
    if twin.packet_bytes < _SMALLEST_PACKET_BYTES:
        raise InputError(
            f"packet_bytes is {twin.packet_bytes}, too small for TCP; use {_SMALLEST_PACKET_BYTES} or more"
        )
    lines = [
        f"{name} {' '.join(map(str, values))}\n" for name, values in _twin_rows(twin, ways, transfers, seed)
    ]
    return head("#", dropped) + _LEGEND + "".join(lines)


def _twin_rows(twin: Twin, ways: list[Way], transfers: list[CrossTransfer], seed: int) -> _Rows:
    yield "seed", [seed]
    yield "duration_s", [float(twin.duration_s)]
    yield "packet_bytes", [twin.packet_bytes]
    yield "window_bytes", [window_bytes(twin)]
    yield "cross_window_bytes", [STOCK_WINDOW_BYTES]
    yield "further_hops", [ways[-1].hop]
    yield "ecn", [int(any(way.link.ecn for way in ways))]
    for way in ways:
        yield from _link_rows(way.key, way.link)
        yield from _part_rows(way.key, way.link, twin.packet_bytes)
    if twin.cross_traffic == "replay" and twin.cross_series and any(twin.cross_series.mbps):
        yield from _series_rows("forward.replay", twin.cross_series)
    spans: dict[str, list[float]] = {}
    for transfer in transfers:
        rtt_s = -1 if transfer.rtt_ms is None else transfer.rtt_ms / 1e3
        route = rtt_s, -1 if transfer.hop is None else transfer.hop, int(transfer.reverse)
        times_s = transfer.start_s, transfer.end_s, transfer.period_s
        spans.setdefault(f"cross.{transfer.cc}", []).extend((*times_s, transfer.size_bytes, *route))
    yield from spans.items()


def _link_rows(name: str, link: Link) -> _Rows:
    series = link.rate_series
    mbps = math.fsum(series.mbps) / len(series.mbps) if series else link.rate_mbps
    scalars = {
        "rate": (mbps or 0.0) * BYTES_PER_MBIT,
        "delay_s": link.delay_ms / 1e3,
        "buffer_bytes": link.buffer_bytes,
        "buffer_packets": link.buffer_packets,
        "loss_rate": link.loss_rate,
        "burst_bytes": link.burst_bytes if mbps else 0,
        "spell_loss_rate": link.spell_loss_rate if link.loss_spells else 0,
        "jitter_s": link.jitter_ms / 1e3,
        "reorder": int(link.reorder),
    }
    yield from ((f"{name}.{key}", [value]) for key, value in scalars.items() if value)
    if link.policer:
        yield f"{name}.policer.rate", [link.policer.rate_mbps * BYTES_PER_MBIT]
        yield f"{name}.policer.burst_bytes", [link.policer.burst_bytes]
    if series:
        yield from _series_rows(f"{name}.series", series)
    if link.delay_model:
        yield from _chain_rows(f"{name}.chain", link.delay_model)


def _part_rows(name: str, link: Link, packet_bytes: int) -> _Rows:
    if link.queue != "fifo" or link.outages:
        yield f"{name}.queue", queue_numbers(link, packet_bytes)
    if slots := link.slots:
        yield f"{name}.slots.waits_s", [slots.min_ms / 1e3, slots.max_ms / 1e3]
        yield f"{name}.slots.packets", [slots.packets or 0]
    if link.delay_series:
        yield f"{name}.delays.step_s", [float(link.delay_series.step_s)]
        yield f"{name}.delays.added_s", [ms / 1e3 for ms in link.delay_series.ms]
    for field, spells in ("outages", link.outages), ("loss_spells", link.loss_spells):
        if spells:
            yield f"{name}.{field}.edges_s", [*chain(*spells.spans_s)]
            yield f"{name}.{field}.period_s", [spells.period_s or 0]


def _series_rows(name: str, series: RateSeries) -> _Rows:
    yield f"{name}.step_s", [float(series.step_s)]
    yield f"{name}.rates", [mbps * BYTES_PER_MBIT for mbps in series.mbps]


def _chain_rows(name: str, model: DelayModel) -> _Rows:
    yield f"{name}.interval_s", [model.interval_s]
    yield f"{name}.start", model.start
    yield f"{name}.loss_rates", model.loss_rates
    yield f"{name}.symbols", [state // model.hidden_states for state in range(len(model.generator))]
    for state, row in enumerate(model.generator):
        yield f"{name}.jumps.{state}", [max(rate, 0.0) for rate in row]
    for symbol, delays_ms in enumerate(model.delays_ms):
        yield f"{name}.delays_s.{symbol}", [delay_ms / 1e3 for delay_ms in delays_ms]
