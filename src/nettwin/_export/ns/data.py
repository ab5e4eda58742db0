"""What the ns-3 and ns-2 exports share: a twin as the lines of numbers that their fixed programs read.

No text of a twin is written, so a tag or a warning cannot become code.
"""

import math
import textwrap
from collections.abc import Iterator, Sequence
from importlib.resources import files

from nettwin._errors import InputError
from nettwin._model.twin.model import CrossFlow, DelayModel, Link, RateSeries, Twin, link_back
from nettwin._sim.protocols import cross_protocol, find_protocol
from nettwin._sim.run import Workload, receive_window
from nettwin._units import BYTES_PER_MBIT

_Rows = Iterator[tuple[str, Sequence[float]]]

_FOREVER_S = 1e9
_SMALLEST_PACKET_BYTES = 100
_LEGEND = """\
# Each line is a name and its numbers. Rates are in IP bytes a second. What is left out is zero, or no limit.
# A line `cross.PROTOCOL` has three numbers for each flow: start, end, and period (0 if it does not repeat).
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


def always_dropped(twin: Twin) -> list[str]:
    """What neither simulator carries."""
    return ["The alternative fits: the export is the best fit alone."] if twin.alternatives else []


def running_flows(twin: Twin) -> tuple[CrossFlow, ...]:
    """The cross flows that the twin runs, each with the lower-case name of a built-in protocol."""
    flows = twin.cross_flows if twin.cross_traffic == "reactive" else ()
    for flow in flows:
        cross_protocol(flow.cc)
    return tuple(CrossFlow(flow.cc.lower(), flow.start_s, flow.end_s) for flow in flows)


def data_file(twin: Twin, seed: int, dropped: Sequence[str]) -> str:
    """The text of twin.txt."""
    if twin.packet_bytes < _SMALLEST_PACKET_BYTES:
        raise InputError(
            f"packet_bytes is {twin.packet_bytes}, too small for TCP; use {_SMALLEST_PACKET_BYTES} or more"
        )
    lines = [f"{name} {' '.join(map(str, values))}\n" for name, values in _twin_rows(twin, seed)]
    return head("#", dropped) + _LEGEND + "".join(lines)


def _twin_rows(twin: Twin, seed: int) -> _Rows:
    yield "seed", [seed]
    yield "duration_s", [float(twin.duration_s)]
    yield "packet_bytes", [twin.packet_bytes]
    yield "window_bytes", [receive_window(twin, Workload(find_protocol("cubic"), twin.duration_s))]
    yield from _link_rows("forward", twin.forward)
    yield from _link_rows("reverse", link_back(twin))
    if twin.cross_traffic == "replay" and twin.cross_series and any(twin.cross_series.mbps):
        yield from _series_rows("forward.replay", twin.cross_series)
    spans: dict[str, list[float]] = {}
    for flow in running_flows(twin):
        spans.setdefault(f"cross.{flow.cc}", []).extend(_span(flow, twin.duration_s))
    yield from spans.items()


def _span(flow: CrossFlow, period_s: float) -> tuple[float, float, float]:
    if flow.end_s is None or (flow.start_s == 0.0 and flow.end_s >= period_s):
        return flow.start_s, _FOREVER_S, 0.0
    return flow.start_s, flow.end_s, period_s if flow.end_s <= period_s else 0.0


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
    }
    yield from ((f"{name}.{key}", [value]) for key, value in scalars.items() if value)
    if link.policer:
        yield f"{name}.policer.rate", [link.policer.rate_mbps * BYTES_PER_MBIT]
        yield f"{name}.policer.burst_bytes", [link.policer.burst_bytes]
    if series:
        yield from _series_rows(f"{name}.series", series)
    if link.delay_model:
        yield from _chain_rows(f"{name}.chain", link.delay_model)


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
