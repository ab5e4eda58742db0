"""Metrics and twins in words, for people."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from nettwin._units import with_unit

if TYPE_CHECKING:
    from nettwin._model.twin.model import ProbeCheck, SelfCheck, Twin

Rows = list[tuple[str, str]]
Ranges = Mapping[str, tuple[float, float]]

# For each JSON key: its label, the factor to the unit shown, the format of the number, and that unit.
METRICS = {
    "throughput_mbps": ("throughput", 1, ",.2f", "Mbit/s"),
    "p95_delay_ms": ("p95 one-way delay", 1, ",.1f", "ms"),
    "loss_rate": ("loss", 100, ".2f", "%"),
}
PROBE_METRICS = {
    "mean_delay_ms": ("mean delay", 1, ",.2f", "ms"),
    "delay_cv": ("delay's coefficient of variation", 1, ".3f", ""),
    "loss_rate": METRICS["loss_rate"],
    "mean_loss_burst": ("mean burst of loss", 1, ",.2f", "probes"),
}
_BOUND_WORDS = {"lower": "at least ", "upper": "at most "}


def number(key: str, value: float | None) -> str:
    """The value of a metric, in the unit that `METRICS` gives for it. Small values keep two digits."""
    if value is None:
        return "n/a"
    _, factor, form, _ = (METRICS | PROBE_METRICS)[key]
    return format(value * factor, ".2g" if 0 < value * factor < 0.1 else form)


def metric_rows(fields: Mapping[str, Any], ranges: Ranges | None = None) -> Rows:
    """Packets, throughput, delay and loss, each with its range if it has one."""
    return [("packets", f"{fields['packets']:,}"), *_figure_rows(METRICS, fields, ranges)]


def probe_rows(fields: Mapping[str, Any], ranges: Ranges | None = None) -> Rows:
    """The same for probes. `fields["round_trip"]` says which way they went."""
    way = "round trip" if fields["round_trip"] else "one way"
    return [("probes", f"{fields['probes']:,}, {way}"), *_figure_rows(PROBE_METRICS, fields, ranges)]


def range_rows(fields: Mapping[str, Any]) -> Rows:
    """What the ranges of a prediction mean."""
    if not fields["ranges"]:
        return []
    if coverage := fields.get("range_coverage"):
        return [("ranges", f"should hold {coverage:.0%} of real runs; from {fields['runs']} simulated")]
    return [("ranges", f"lowest to highest of {fields['runs']} runs")]


def _figure_rows(
    metrics: Mapping[str, tuple[str, int, str, str]], fields: Mapping[str, Any], ranges: Ranges | None
) -> Rows:
    rows = []
    for key, (label, _, _, unit) in metrics.items():
        text = "n/a" if fields[key] is None else with_unit(number(key, fields[key]), unit)
        if ranges and key in ranges:
            text += f"  ({number(key, ranges[key][0])} to {number(key, ranges[key][1])})"
        rows.append((label, text))
    return rows


def twin_rows(twin: "Twin", summary: Mapping[str, Any]) -> Rows:
    """The link, its cross traffic, and how well the twin reproduces its trace."""
    values = _link_words(summary, twin.packet_bytes)
    rows = [(name, _BOUND_WORDS.get(twin.bounds.get(name, ""), "") + text) for name, text in values.items()]
    if summary["reverse"] is not None:
        back = _link_words(summary["reverse"], twin.packet_bytes)
        rows.append(("reverse path", "; ".join(f"{name} {text}" for name, text in back.items())))
    if twin.probe_check is not None:
        return [*rows, *_probe_verdict(twin.probe_check)]
    rows += [("" if n else "cross traffic", line) for n, line in enumerate(_cross_lines(twin))]
    if twin.check is not None:
        rows.append(("self-check", _verdict(twin.check)))
    return rows


def _link_words(link: Mapping[str, Any], packet_bytes: int) -> dict[str, str]:
    rate, buffer = link["rate_mbps"], link["buffer_bytes"]
    words = {
        "rate": "unlimited" if rate is None else f"{number('throughput_mbps', rate)} Mbit/s",
        "delay": f"{link['delay_ms']:,.1f} ms one way",
        "buffer": "unlimited"
        if buffer is None
        else f"{buffer / 1e3:,.1f} kB ({buffer / packet_bytes:,.0f} packets)",
    }
    if model := link["delay_model"]:
        words["delay"] += f" at least, and {model['mean_extra_ms']:,.1f} ms more on average"
        words["model"] = f"{model['symbols']} symbols x {model['hidden_states']} hidden states"
        words["loss"] = f"{number('loss_rate', model['loss_rate'])}%"
        if rate is None:
            words["rate"] = words["buffer"] = "unknown"
    if len(seconds := link["rate_mbps_per_second"] or ()) > 1:
        words["rate"] += f" on average, from {min(seconds):,.2f} to {max(seconds):,.2f} second by second"
    if policer := link["policer"]:
        mbps = number("throughput_mbps", policer["rate_mbps"])
        words["policer"] = f"{mbps} Mbit/s, after a burst of {policer['burst_bytes'] / 1e3:,.1f} kB"
    if link["random_loss_rate"]:
        words["random loss"] = f"{number('loss_rate', link['random_loss_rate'])}%"
    return words


def transfer_rows(transfer: str | None) -> Rows:
    """Which transfer of a capture was read, if the trace came from one."""
    return [("transfer", transfer)] if transfer else []


def _cross_lines(twin: "Twin") -> list[str]:
    if twin.cross_traffic == "replay" and twin.cross_series is not None:
        mbps = twin.cross_series.mbps
        return [f"replayed, {sum(mbps) / len(mbps):,.2f} Mbit/s on average"]
    if twin.cross_traffic == "none":
        return ["not modelled"]
    return [
        f"{flow.cc} from {flow.start_s:.1f} s" + ("" if flow.end_s is None else f" to {flow.end_s:.1f} s")
        for flow in twin.cross_flows
    ] or ["none found"]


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
    return (
        f"{check.trained_on} on the twin {'reproduces' if check.reproduced else 'does NOT reproduce'} the "
        f"trace: throughput off by {abs(check.throughput_error):.1%}, "
        f"p95 delay by {abs(check.p95_delay_error):.1%}"
    )
