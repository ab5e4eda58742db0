"""The traces of a qlog, with the events of every draft in one form."""

import math
from typing import Any, Final, NamedTuple

from nettwin._io.throughput.documents import Object, items, number, objects, part, word

_TIMES: Final = ("time", "relative_time", "delta_time")
_NAMES: Final = ("name", "event", "event_type", "type")


class Event(NamedTuple):
    at_s: float
    name: str  # without its category
    data: Object


class Trace(NamedTuple):
    vantage: str  # "client" or "server"
    connection: str
    ticks_per_s: float  # of its delays
    events: list[Event]


def traces(found: list[Object]) -> list[Trace]:
    """From whole documents, or from sequences in which events follow a header."""
    headed: list[tuple[Object, list[Any]]] = []
    for one in found:
        if "traces" in one:
            headed += [(trace, items(trace.get("events"))) for trace in objects(one["traces"])]
        elif "trace" in one:
            headed.append((part(one, "trace"), []))
        elif headed:
            headed[-1][1].append(one)
    return [_trace(*pair) for pair in headed]


def _trace(header: Object, rows: list[Any]) -> Trace:
    common = part(header, "common_fields")
    fields = [word(name).lower() for name in items(header.get("event_fields"))]
    ticks_per_s = 1e6 if part(header, "configuration").get("time_units") == "us" else 1e3
    is_delta = "delta_time" in fields or common.get("time_format") in ("delta", "relative_to_previous_event")
    events, ticks = [], 0.0
    for row in rows:
        event = dict(zip(fields, row, strict=False)) if isinstance(row, list) else part(row)
        time = next((number(event[key]) for key in _TIMES if key in event), math.nan)
        if math.isfinite(time):
            ticks = ticks + time if is_delta else time
            name = next((word(event[key]) for key in _NAMES if key in event), "")
            events.append(Event(ticks / ticks_per_s, name.rpartition(":")[2].lower(), part(event, "data")))
    events.sort(key=lambda event: event.at_s)
    vantage = word(part(header, "vantage_point").get("type")).lower()
    return Trace(vantage, word(common.get("ODCID", common.get("group_id"))), ticks_per_s, events)
