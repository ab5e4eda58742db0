"""What a table of rates says of a link."""

from dataclasses import dataclass

from nettwin._trace.packets import Capacity


@dataclass(frozen=True)
class RatedLink:
    """Each direction's rate, as a series or as one value in Mbit/s, and the round trip without a queue."""

    forward: Capacity | float
    reverse: Capacity | float | None
    rtt_ms: float | None
    notes: tuple[str, ...]
