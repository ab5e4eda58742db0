"""A twin: the model of one network path, as frozen data. Field names are the keys of the twin file."""

import math
from collections.abc import Sequence
from typing import Literal, cast

import msgspec

from nettwin._trace.metrics import Metrics
from nettwin._trace.probes import ProbeMetrics

CrossTraffic = Literal["none", "replay", "reactive"]
QueueKind = Literal["fifo", "codel", "fq_codel", "pie", "red", "cake"]
LimitedBy = Literal["link", "loss", "receive window", "send buffer", "application", "controller"]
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


class Aqm(_Record, frozen=True):
    """Settings of a queue discipline. None takes Linux's default.

    CoDel, FQ-CoDel and CAKE have a `target_ms` and an `interval_ms`. PIE has a target, and updates itself
    each interval. RED's chance of a drop rises to `max_probability` as the mean backlog goes from `min_bytes`
    to `max_bytes`; `weight` is that of each arrival in the mean.
    """

    target_ms: float | None = None
    interval_ms: float | None = None
    min_bytes: int | None = None
    max_bytes: int | None = None
    max_probability: float | None = None
    weight: float | None = None


class Slots(_Record, frozen=True):
    """Delivery in bunches: a packet waits from `min_ms` to `max_ms`, and those behind it go with it."""

    min_ms: float
    max_ms: float
    packets: int | None = None


class RateProcess(_Record, frozen=True):
    """A rate that wanders about its mean, anew for each seed.

    Its logarithm has the standard deviation `sigma`, and a correlation that falls by e in `correlation_s`.
    """

    sigma: float
    correlation_s: float
    step_s: float = 0.1


class DelaySeries(_Record, frozen=True):
    """A delay that holds each value for `step_s`, from time 0, and starts again after the last."""

    step_s: float
    ms: tuple[float, ...]


class Spells(_Record, frozen=True):
    """Spans of time: at random, with exponential gaps and lengths of these means, or those in `spans_s`.

    Listed spans are (start, end) in order, and come again every `period_s` if that is given.
    """

    mean_gap_s: float | None = None
    mean_length_s: float | None = None
    spans_s: tuple[tuple[float, float], ...] = ()
    period_s: float | None = None


class Link(_Record, frozen=True):
    """One direction of a link: loss, a policer, a queue, a transmitter, then a delay.

    None means no limit. The buffer includes the packet being sent. With `burst_bytes` the transmitter
    is a token bucket of that depth, so a packet that finds enough tokens takes no transmission time.
    Random loss (`loss_rate`) and then the `policer` come ahead of the queue. With `rate_series` the
    transmitter follows that series, and `rate_mbps` is its mean.

    `queue` is the queue discipline, whose limit is the buffer, or else Linux's default. With `ecn` it marks
    where it would drop. In `outages` nothing is sent and the queue fills; in `loss_spells` packets are lost
    at `spell_loss_rate`. `jitter_ms` moves each packet's delay by up to that much either way, and
    `delay_series` adds to it. Packets keep their order unless `reorder` is set.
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
    queue: QueueKind = "fifo"
    ecn: bool = False
    aqm: Aqm | None = None
    rate_process: RateProcess | None = None
    slots: Slots | None = None
    outages: Spells | None = None
    loss_spells: Spells | None = None
    spell_loss_rate: float = 1.0
    jitter_ms: float = 0.0
    delay_series: DelaySeries | None = None
    reorder: bool = False

    @property
    def limit_mbps(self) -> float | None:
        """The rate that a long flow can keep up: that of the policer, where it is the lower."""
        rates = (self.rate_mbps, self.policer.rate_mbps if self.policer else None)
        return min((rate for rate in rates if rate is not None), default=None)


class Hop(_Record, frozen=True):
    """A further link of a path. Without `reverse`, the way back has its delay and jitter, and no more."""

    forward: Link
    reverse: Link | None = None


class CrossFlow(_Record, frozen=True):
    """A flow that competes on the path. Without `end_s` or `size_bytes` it never stops.

    With `hop` it crosses that hop alone, counted from 0. With `reverse` it runs against the flow under test.
    With `rtt_ms` it has that least round trip. A flow with a hop or a round trip of its own shares only the
    queues that its data crosses.
    """

    cc: str
    start_s: float = 0.0
    end_s: float | None = None
    size_bytes: int | None = None
    rtt_ms: float | None = None
    hop: int | None = None
    reverse: bool = False


class ShortFlows(_Record, frozen=True):
    """Transfers that arrive at random and offer `mbps` on average, with Pareto sizes of that mean and shape.

    The last three fields are those of a `CrossFlow`.
    """

    mbps: float
    mean_bytes: int = 150_000
    shape: float = 1.5
    cc: str = "cubic"
    rtt_ms: float | None = None
    hop: int | None = None
    reverse: bool = False


class Hosts(_Record, frozen=True):
    """Fixed limits on the bytes that the flow under test has unacknowledged. None is stock Linux.

    Stock buffers grow with the flow, to about 3 MB in flight. A stated receive window without a send buffer
    is the only limit.
    """

    receive_window_bytes: int | None = None
    send_buffer_bytes: int | None = None


class Alternative(_Record, frozen=True):
    """Another path that explains the trace, with its `weight` beside the best fit's 1.

    A field that is None is the best fit's.
    """

    forward: Link
    cross_flows: tuple[CrossFlow, ...] = ()
    weight: float = 1.0
    reverse: Link | None = None
    cross_traffic: CrossTraffic | None = None
    short_flows: tuple[ShortFlows, ...] | None = None
    hosts: Hosts | None = None
    hops: tuple[Hop, ...] | None = None


class Findings(_Record, frozen=True):
    """What a fit concluded beyond the path itself.

    `queue_chances` has the chance of each queue discipline. `limited_by` and `bufferbloat_ms`, the queueing
    delay that one packet in twenty exceeded, are of the measured flow. `unseen` lists what the measurement
    cannot show, and `next_measurement` is the one that would settle most of that. `protocols` sent the
    traces, in their order.
    """

    queue_chances: dict[QueueKind, float]
    limited_by: LimitedBy
    bufferbloat_ms: float
    unseen: tuple[str, ...] = ()
    next_measurement: str | None = None
    protocols: tuple[str, ...] = ()


class SelfCheck(_Record, frozen=True):
    """The training protocol run on the twin, beside what the trace measured. Errors are relative.

    `shape_error` is the most by which the measured delay, over a tenth of the trace, lay outside all runs'.
    `drift` is, for a throughput log, the standard error of its rate: a share by which another run may differ.
    """

    trained_on: str
    measured: Metrics
    simulated: Metrics
    throughput_error: float
    p95_delay_error: float
    reproduced: bool
    shape_error: float | None = None
    drift: float | None = None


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

    `hops` are further links, which the data crosses after `forward`. `short_flows` run beside any other cross
    traffic, whatever `cross_traffic` says.

    `as_fitted` has a digest of each value as the fit left it, by which a later edit is noticed.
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
    hops: tuple[Hop, ...] = ()
    short_flows: tuple[ShortFlows, ...] = ()
    hosts: Hosts | None = None
    findings: Findings | None = None
    as_fitted: dict[str, str] | None = None

    def __post_init__(self) -> None:
        if self.cross_traffic == _AS_GIVEN:
            mode = "reactive" if self.cross_flows else "replay" if self.cross_series else "none"
            msgspec.structs.force_setattr(self, "cross_traffic", mode)

    def replace(
        self,
        *,
        rate_mbps: float | None = None,
        delay_ms: float | None = None,
        buffer_packets: int | None = None,
        buffer_bytes: int | None = None,
        loss_rate: float | None = None,
        queue: QueueKind | None = None,
        ecn: bool | None = None,
        jitter_ms: float | None = None,
    ) -> "Twin":
        """A copy with these values, as the link flags would set them. None leaves a value as it is.

        Every alternative takes them too. The self-check and the findings were of the old path, and go.
        """
        from nettwin._model.twin.changes import replaced  # which imports this module

        return replaced(
            self,
            rate_mbps=rate_mbps,
            delay_ms=delay_ms,
            buffer_packets=buffer_packets,
            buffer_bytes=buffer_bytes,
            loss_rate=loss_rate,
            queue=queue,
            ecn=ecn,
            jitter_ms=jitter_ms,
        )


def link_back(hop: Twin | Hop) -> Link:
    """The reverse link of a hop, or of a twin's first."""
    forward = hop.forward
    return hop.reverse or Link(delay_ms=forward.delay_ms, jitter_ms=forward.jitter_ms)


def all_hops(twin: Twin) -> tuple[Hop, ...]:
    return Hop(twin.forward, twin.reverse), *twin.hops


def all_links(twin: Twin) -> list[Link]:
    return [link for hop in all_hops(twin) for link in (hop.forward, link_back(hop))]


def forward_links(twin: Twin) -> list[Link]:
    return [hop.forward for hop in all_hops(twin)]


def slowest(links: Sequence[Link]) -> int:
    """The place of the slowest link; of equals, the first."""
    return min(range(len(links)), key=lambda place: links[place].limit_mbps or math.inf)


def bottleneck(twin: Twin) -> Link:
    """The slowest link of the way forward."""
    links = forward_links(twin)
    return links[slowest(links)]


def one_way_ms(twin: Twin) -> float:
    return sum(hop.forward.delay_ms for hop in all_hops(twin))


def least_rtt_ms(twin: Twin) -> float:
    return sum(link.delay_ms for link in all_links(twin))
