"""Quantities as people type them: `10Mbit`, `30ms`, `100p`, `150kB`, `1%`.

A bare number is refused, because any default unit is wrong by a factor of 1,000 for somebody.
"""

import math
import re
from collections.abc import Mapping
from typing import Final, Literal, NamedTuple

from nettwin._errors import InputError

BYTES_PER_MBIT: Final = 125_000
FULL_PACKET_BYTES: Final = 1500  # the IP size of a packet that fills an Ethernet frame

_QUANTITY = re.compile(r"([-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?)\s*([^\d\s.,][^\d.,]*)?")
_PREFIXES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12}
_BYTES = (
    {f"{prefix}b": scale for prefix, scale in _PREFIXES.items()}
    | {"kib": 2.0**10, "mib": 2.0**20, "gib": 2.0**30, "tib": 2.0**40}
    | {"byte": 1.0, "bytes": 1.0}
)
_PACKETS = dict.fromkeys(("p", "pkt", "pkts", "packet", "packets"), 1.0)
_BITS_PER_SECOND = {
    prefix + stem: scale for prefix, scale in _PREFIXES.items() for stem in ("bit", "bit/s", "bps", "b/s")
}
# U+00B5 and U+03BC both look like the micro prefix, and keyboards differ in which they give.
_SECONDS = {"ns": 1e-9, "us": 1e-6, "\u00b5s": 1e-6, "\u03bcs": 1e-6, "ms": 1e-3, "s": 1.0, "sec": 1.0}
_SECONDS |= {"min": 60.0, "h": 3600.0}


class Buffer(NamedTuple):
    """A queue's limit. Exactly one field is set."""

    bytes: int | None
    packets: int | None


def parse_rate(text: str) -> float:
    """A rate in Mbit/s. `Mbps` is megabits; `MB/s` and `MBps` are refused as likely slips."""
    if re.search(r"B(ps|/s)\s*$", text):
        raise InputError(f"{text!r} is in bytes per second; give the rate in bits, such as 10Mbit")
    number, unit = _split(text, "rate", _BITS_PER_SECOND, "500kbit, 10Mbit or 1Gbit")
    return _scaled(text, number, _BITS_PER_SECOND[unit] / 1e6)


def parse_time(text: str, *, bare: Literal["s"] | None = None) -> float:
    """A time in seconds. `bare` is the unit of a plain number, where the context leaves no doubt."""
    number, unit = _split(text, "time", _SECONDS, "250us, 30ms, 10s or 2min", bare)
    return _scaled(text, number, _SECONDS[unit])


def parse_size(text: str) -> int:
    """A size in bytes: `kB` is 1,000 and `KiB` 1,024."""
    number, unit = _split(text, "size", _BYTES, "1500B, 150kB or 2MiB")
    return round(_scaled(text, number, _BYTES[unit]))


def parse_buffer(text: str) -> Buffer:
    """A queue limit, in packets (`100p`) or bytes (`150kB`)."""
    number, unit = _split(text, "buffer size", _BYTES | _PACKETS, "100p (packets) or 150kB")
    if unit in _BYTES:
        return Buffer(parse_size(text), None)
    if not number.is_integer():
        raise InputError(f"{text!r} is not a whole number of packets")
    return Buffer(None, int(number))


def parse_fraction(text: str) -> float:
    """A share from 0 to 1, written `1%` or `0.01`. A bare `1` could mean either, and is refused."""
    number, unit = _split(text, "share", {"%": 0.01, "": 1.0}, "1% or 0.01", "")
    if unit == "" and number >= 1:
        raise InputError(f"{text!r} is not a fraction below 1; for a percentage write {number:g}%")
    if number > 100:
        raise InputError(f"{text!r} is more than 100%")
    return number / 100 if unit else number


def _split(
    text: str, kind: str, units: Mapping[str, float], examples: str, bare: str | None = None
) -> tuple[float, str]:
    """The finite, non-negative number in `text`, and its unit as a key of `units`."""
    match = _QUANTITY.fullmatch(text.strip())
    if match is None or not math.isfinite(float(match[1])):
        raise InputError(f"{text!r} is not a {kind}; write it like {examples}")
    number = float(match[1])
    if number < 0:
        raise InputError(f"{text!r} is negative; a {kind} must be zero or more")
    unit = match[2].lower() if match[2] else bare
    if unit is None:
        if number == 0:
            return 0.0, next(iter(units))
        raise InputError(f"{text!r} has no unit; write a {kind} like {examples}")
    if unit not in units:
        raise InputError(f"unknown unit {match[2]!r} in {text!r}; write a {kind} like {examples}")
    return abs(number), unit


def _scaled(text: str, number: float, scale: float) -> float:
    """The product, rounded so that `30ms` is 0.03 and not its neighbour."""
    value = float(f"{number * scale:.15g}")
    if not math.isfinite(value):
        raise InputError(f"{text!r} is too large")
    return value


def with_unit(figure: str, unit: str) -> str:
    return figure + unit if unit in ("", "%") else f"{figure} {unit}"


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
