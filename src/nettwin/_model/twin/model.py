"""A twin: the model of one network path, as frozen data. Field names are the keys of the twin file."""

from typing import Literal, cast

import msgspec

from nettwin._trace.metrics import Metrics
from nettwin._trace.probes import ProbeMetrics

CrossTraffic = Literal["none", "replay", "reactive"]
_AS_GIVEN = cast("CrossTraffic", "as given")


class _Record(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class RateSeries(_Record, frozen=True):
    """A rate that holds each value for `step_s`, from time 0, and starts again after the last."""

    step_s: float
    mbps: tuple[float, ...]


class Policer(_Record, frozen=True):
    """A token bucket that drops what exceeds it, at once and without queueing."""

    rate_mbps: float
    burst_bytes: int


class DelayModel(_Record, frozen=True):
    """A continuous-time hidden Markov model of the delay beyond a link's `delay_ms`, and of its loss.

    `delays_ms` has, for each symbol, equally likely delays. Each symbol has the same number of hidden
    states, and states are numbered symbol by symbol. `generator` has the rates, per second, from state to
    state; `start` and `loss_rates` have a value for each state. A delay is drawn anew every `interval_s`.
    """

    interval_s: float
    generator: tuple[tuple[float, ...], ...]
    start: tuple[float, ...]
    loss_rates: tuple[float, ...]
    delays_ms: tuple[tuple[float, ...], ...]

    @property
    def hidden_states(self) -> int:
        return len(self.generator) // len(self.delays_ms)


class Link(_Record, frozen=True):
    """One direction of a path: a drop-tail queue, a transmitter, then a propagation delay.

    None means no limit. The buffer includes the packet being sent. With `burst_bytes` the transmitter
    is a token bucket of that depth, so a packet that finds enough tokens takes no transmission time.
    Random loss (`loss_rate`) and then the `policer` come ahead of the queue. With `rate_series` the
    transmitter follows that series, and `rate_mbps` is its mean.
    """

    rate_mbps: float | None = None
    delay_ms: float = 0.0
    buffer_bytes: int | None = None
    buffer_packets: int | None = None
    loss_rate: float = 0.0
    burst_bytes: int = 0
    policer: Policer | None = None
    rate_series: RateSeries | None = None
    delay_model: DelayModel | None = None

    @property
    def limit_mbps(self) -> float | None:
        """The rate that a long flow can keep up: that of the policer, where it is the lower."""
        rates = (self.rate_mbps, self.policer.rate_mbps if self.policer else None)
        return min((rate for rate in rates if rate is not None), default=None)


class CrossFlow(_Record, frozen=True):
    """A bulk flow that competes on the forward link. Without `end_s` it never stops."""

    cc: str
    start_s: float = 0.0
    end_s: float | None = None


class Alternative(_Record, frozen=True):
    """Another explanation of the trace that scored almost as well as the best."""

    forward: Link
    cross_flows: tuple[CrossFlow, ...] = ()


class SelfCheck(_Record, frozen=True):
    """The training protocol run on the twin, beside what the trace measured. Errors are relative."""

    trained_on: str
    measured: Metrics
    simulated: Metrics
    throughput_error: float
    p95_delay_error: float
    reproduced: bool


class ProbeCheck(_Record, frozen=True):
    """Probes sent through a twin as its own probes were, beside those. `converged` is about EM."""

    round_trip: bool
    interval_s: float
    packet_bytes: int
    measured: ProbeMetrics
    simulated: ProbeMetrics
    converged: bool
    reproduced: bool


class Origin(_Record, frozen=True):
    """The file that a twin was made from: its name, and the SHA-256 of its bytes."""

    name: str
    sha256: str


class Twin(_Record, frozen=True):
    """A path: a forward link that carries the data, a reverse link for ACKs, and cross traffic.

    Without `reverse`, ACKs take the forward propagation delay and never queue. `cross_series` is the
    cross traffic inferred from the trace; it is injected only when `cross_traffic` is "replay", while
    "reactive" runs `cross_flows`. Both repeat when a run outlasts `duration_s`. `bounds` maps each
    estimate that the trace only bounds ("rate", "delay", "buffer") to "lower" or "upper".
    Left out, `cross_traffic` runs the flows if there are any, or else the series.
    """

    forward: Link
    reverse: Link | None = None
    duration_s: float = 30.0
    packet_bytes: int = 1500
    cross_traffic: CrossTraffic = _AS_GIVEN
    cross_series: RateSeries | None = None
    cross_flows: tuple[CrossFlow, ...] = ()
    alternatives: tuple[Alternative, ...] = ()
    check: SelfCheck | None = None
    probe_check: ProbeCheck | None = None
    bounds: dict[str, Literal["lower", "upper"]] = msgspec.field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    tags: dict[str, str] = msgspec.field(default_factory=dict)
    source: Origin | None = None

    def __post_init__(self) -> None:
        if self.cross_traffic == _AS_GIVEN:
            mode = "reactive" if self.cross_flows else "replay" if self.cross_series else "none"
            msgspec.structs.force_setattr(self, "cross_traffic", mode)


def link_back(twin: Twin) -> Link:
    """The reverse link. A twin without one has the forward delay there, and nothing else."""
    return twin.reverse or Link(delay_ms=twin.forward.delay_ms)


def least_rtt_ms(twin: Twin) -> float:
    return twin.forward.delay_ms + link_back(twin).delay_ms
