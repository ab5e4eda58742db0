"""The `flow` and `workload` tables of a scenario."""

from collections.abc import Collection
from dataclasses import replace
from fnmatch import fnmatchcase
from random import Random
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._model.network import keys
from nettwin._model.network.check import LEVELS, MAX_FLOWS, check_flow, check_size
from nettwin._model.network.model import Bursts, Flow


def _controller(value: Any) -> Any:
    from nettwin._engine.cc.registry import BUILT_IN

    return keys.one_of(*BUILT_IN, "none")(value)


_SHARED: Final[keys.Keys] = {
    "cc": ("cc", _controller),
    "start": ("start_s", keys.seconds),
    "end": ("end_s", keys.seconds),
    "size": ("size_bytes", keys.size),
    "rate": ("rate_mbps", keys.rate),
    "receive_window": ("receive_window_bytes", keys.size),
    "send_buffer": ("send_buffer_bytes", keys.size),
    "background": ("background", keys.flag),
    "level": ("level", keys.one_of(*LEVELS)),
}
_BURST_KEYS: Final = ("hurst", "mean_count", "arrival_rate")
FLOW_KEYS: Final[keys.Keys] = {
    "src": ("src", keys.text),
    "dst": ("dst", keys.text),
    **_SHARED,
    "count": ("count", keys.whole),
    "name": ("name", keys.text),
    **{key: (key, keys.number) for key in _BURST_KEYS},
}
WORKLOAD_KEYS: Final[keys.Keys] = {
    "src": ("src", keys.texts),
    "dst": ("dst", keys.texts),
    "every": ("every_s", keys.seconds),
    "seed": ("seed", keys.whole),
    **_SHARED,
}


def read_flow(table: Any) -> Flow:
    fields = keys.read_keys(table, FLOW_KEYS, ("src", "dst"))
    if fields.keys() & _BURST_KEYS:
        if missing := [key for key in _BURST_KEYS if key not in fields]:
            raise InputError(f"bursts need `hurst`, `mean_count` and `arrival_rate`; add `{missing[0]}`")
        fields["bursts"] = Bursts(*(fields.pop(key) for key in _BURST_KEYS))
    return Flow(**fields)


def read_workload(table: Any, names: Collection[str], duration_s: float, seed: int, room: int) -> list[Flow]:
    """Poisson arrivals of transfers between random nodes. `room` is how many more flows are allowed."""
    fields = keys.read_keys(table, WORKLOAD_KEYS, ("src", "dst", "size", "every"))
    sources, sinks = (_matching(key, fields.pop(key), names) for key in ("src", "dst"))
    if len(sinks) == 1:
        sources = [name for name in sources if name != sinks[0]] or sources
    every_s, random = fields.pop("every_s"), Random(fields.pop("seed", seed))
    keys.within("every", every_s, 1e-9, 1e9, " s")
    pattern = Flow(sources[0], next((name for name in sinks if name != sources[0]), sinks[0]), **fields)
    check_flow(pattern, names)
    now_s, last_s = pattern.start_s, min(pattern.end_s or duration_s, duration_s)
    check_size("flows", MAX_FLOWS - room + (last_s - now_s) / every_s, MAX_FLOWS)
    flows = []
    while (now_s := now_s + random.expovariate(1 / every_s)) < last_s:
        src = dst = random.choice(sources)
        while dst == src:
            dst = random.choice(sinks)
        flows.append(replace(pattern, src=src, dst=dst, start_s=now_s, end_s=None))
    return flows


def _matching(key: str, patterns: list[str], names: Collection[str]) -> list[str]:
    found: dict[str, None] = {}
    for pattern in patterns or [""]:
        matches = [pattern] if pattern in names else [name for name in names if fnmatchcase(name, pattern)]
        if not matches:
            remedy = keys.nearest(pattern, names, 'give a name, or a pattern such as "*client*"')
            raise InputError(f"`{key}`: no node matches {pattern!r}; {remedy}")
        found |= dict.fromkeys(matches)
    return list(found)
