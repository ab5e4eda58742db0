"""A twin in words: its links, its cross traffic, its hosts, its findings and its self-check."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from nettwin._report.words.describe import LIMITS, PROBE_METRICS, Rows, number
from nettwin._report.words.link import link_words, path_words

if TYPE_CHECKING:
    from nettwin._model.twin.model import CrossFlow, Findings, ProbeCheck, SelfCheck, ShortFlows, Twin

_BOUND_WORDS = {"lower": "at least ", "upper": "at most "}
_RUNNER_UP_CHANCE = 0.1  # a queue that is less likely than this would not change what a reader does


def twin_rows(twin: "Twin", summary: Mapping[str, Any]) -> Rows:
    """The path, its cross traffic, what the fit concluded, and how well the twin reproduces its trace."""
    values = (path_words if twin.hops else link_words)(summary, twin.packet_bytes)
    if twin.findings and "queue" in values:
        values["queue"] += _certainty(twin.findings, summary["queue"])
    rows = [(name, _BOUND_WORDS.get(twin.bounds.get(name, ""), "") + text) for name, text in values.items()]
    for place, hop in enumerate(summary["hops"]):
        rows += _link_rows(f"hop {place}", hop, twin.packet_bytes)
        rows += _link_rows(f"hop {place}, back", hop["reverse"], twin.packet_bytes)
    if not twin.hops:
        rows += _link_rows("reverse path", summary["reverse"], twin.packet_bytes)
    sizes = (summary["hosts"] or {}).items()
    if hosts := [
        f"{key.removesuffix('_bytes').replace('_', ' ')} {n / 1e3:,.1f} kB" for key, n in sizes if n
    ]:
        rows.append(("hosts", "; ".join(hosts)))
    lines = list(_cross_lines(twin))
    if not lines and twin.probe_check is None:
        lines = ["not modelled" if twin.cross_traffic == "none" else "none found"]
    rows += _listed("cross traffic", lines)
    rows += _finding_rows(twin.findings) if twin.findings else []
    if twin.probe_check is not None:
        return [*rows, *_probe_verdict(twin.probe_check)]
    if twin.check is not None:
        rows.append(("self-check", _verdict(twin.check)))
    return rows


def _certainty(findings: "Findings", queue: str) -> str:
    """How sure the fit is of the twin's queue, and the likeliest other."""
    chances = {str(kind): chance for kind, chance in findings.queue_chances.items()}
    if queue not in chances:
        return ""
    own = f"{chances.pop(queue):.0%}"
    words = f"; {'over 99%' if own == '100%' else own} sure"
    other, chance = max(chances.items(), key=lambda pair: pair[1], default=("", 0.0))
    return words + (f", or else {other} ({chance:.0%})" if chance >= _RUNNER_UP_CHANCE else "")


def _finding_rows(findings: "Findings") -> Rows:
    return [
        *_listed("fitted on", [", ".join(findings.protocols)] if len(findings.protocols) > 1 else []),
        ("bufferbloat", f"{findings.bufferbloat_ms:,.1f} ms of queueing under load (p95)"),
        ("limited by", LIMITS[findings.limited_by]),
        *_listed("cannot show", list(findings.unseen)),
        *_listed("to settle it", [findings.next_measurement] if findings.next_measurement else []),
    ]


def _listed(label: str, lines: list[str]) -> Rows:
    return [("" if place else label, line) for place, line in enumerate(lines)]


def _link_rows(label: str, link: Mapping[str, Any] | None, packet_bytes: int) -> Rows:
    """What every link has on one line, then a line for each further part."""
    if link is None:
        return []
    parts = {name: f"{name} {text}" for name, text in link_words(link, packet_bytes).items()}
    first = "; ".join(parts.pop(name) for name in ("rate", "delay", "buffer"))
    if link["queue"] == "fifo":
        parts.pop("queue", None)
    return _listed(label, [first, *parts.values()])


def _cross_lines(twin: "Twin") -> Iterator[str]:
    if twin.cross_traffic == "replay" and twin.cross_series is not None:
        mbps = twin.cross_series.mbps
        yield f"replayed, {sum(mbps) / len(mbps):,.2f} Mbit/s on average"
    for flow in twin.cross_flows if twin.cross_traffic == "reactive" else ():
        end = "" if flow.end_s is None else f" to {flow.end_s:.1f} s"
        size = f", {flow.size_bytes / 1e3:,.1f} kB" if flow.size_bytes else ""
        yield f"{flow.cc} from {flow.start_s:.1f} s{end}{size}{_route(flow)}"
    for short in twin.short_flows:
        yield (
            f"short {short.cc} transfers, {short.mean_bytes / 1e3:,.1f} kB each and "
            f"{number('throughput_mbps', short.mbps)} Mbit/s on average{_route(short)}"
        )


def _route(flow: "CrossFlow | ShortFlows") -> str:
    hop = "" if flow.hop is None else f", on hop {flow.hop} only"
    rtt = "" if flow.rtt_ms is None else f", with a round trip of {flow.rtt_ms:,.1f} ms"
    return hop + rtt + ", against the flow" * flow.reverse


def _probe_verdict(check: "ProbeCheck") -> Rows:
    rows = [
        ("EM", "converged" if check.converged else "stopped before it converged"),
        (
            "self-check",
            f"probes on the twin {'reproduce' if check.reproduced else 'do NOT reproduce'} the series",
        ),
    ]
    for key, (label, _, _, unit) in PROBE_METRICS.items():
        ours, theirs = (number(key, getattr(metrics, key)) for metrics in (check.simulated, check.measured))
        rows.append(("", f"{label}: {f'{ours} {unit}'.rstrip()}, measured {theirs}"))
    return rows


def _verdict(check: "SelfCheck") -> str:
    shape = "" if check.shape_error is None else f", delay over time by up to {check.shape_error:.0%}"
    return (
        f"{check.trained_on} on the twin {'reproduces' if check.reproduced else 'does NOT reproduce'} the "
        f"trace: throughput off by {abs(check.throughput_error):.1%}, "
        f"p95 delay by {abs(check.p95_delay_error):.1%}{shape}"
    )
