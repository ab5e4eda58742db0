"""A network's results in words and rows of text, for the terminal and for pages. First rows are headers."""

from collections.abc import Mapping, Sequence
from statistics import fmean, stdev

from nettwin._sim.network.loads import LinkResult
from nettwin._sim.network.results import FlowResult, NetworkResult
from nettwin._sim.network.traffic import TrafficResult

Runs = Sequence[tuple[Mapping[str, str], NetworkResult]]


def summary(result: NetworkResult) -> str:
    flows = "1 flow" if len(result.flows) == 1 else f"{len(result.flows):,} flows"
    megabytes = sum(flow.delivered_bytes for flow in result.flows) / 1e6
    text = f"{flows} delivered {megabytes:,.1f} MB in {result.duration_s:g} s."
    if result.traffic is not None:
        text = f"{text if result.flows else ''} {_traffic_summary(result.traffic)}".strip()
    for link in (result.links[place] for place in result.busiest(1)):
        if link.utilisation:
            text += f" The busiest link, {link_name(link)}, was {link.utilisation:.1%} used."
    return text


def _traffic_summary(traffic: TrafficResult) -> str:
    text = (
        f"The traffic ({traffic.level}) started {traffic.flows_started:,} flows and completed "
        f"{traffic.flows_completed:,}, at {traffic.throughput_mbps:,.3f} Mbit/s "
        f"with {traffic.loss_rate:.2%} loss"
    )
    if traffic.flows_completed:
        text += f"; half took under {traffic.completion_p50_s:,.3f} s"
        text += f", 99% under {traffic.completion_p99_s:,.3f} s"
    return text + "."


def traffic_rows(traffic: TrafficResult) -> list[list[str]]:
    return [
        ["traffic", f"{traffic.cc}, at the {traffic.level} level"],
        ["flows started", f"{traffic.flows_started:,}"],
        ["flows completed", f"{traffic.flows_completed:,}"],
        ["offered (MB)", f"{traffic.offered_bytes / 1e6:,.1f}"],
        ["delivered (MB)", f"{traffic.delivered_bytes / 1e6:,.1f}"],
        ["throughput (Mbit/s)", f"{traffic.throughput_mbps:,.3f}"],
        ["50% done in (s)", _cell(traffic.completion_p50_s, ",.3f")],
        ["90% done in (s)", _cell(traffic.completion_p90_s, ",.3f")],
        ["99% done in (s)", _cell(traffic.completion_p99_s, ",.3f")],
        ["mean delay (ms)", _cell(traffic.mean_delay_ms, ",.1f")],
        ["loss", f"{traffic.loss_rate:.2%}"],
    ]


def link_name(link: LinkResult) -> str:
    return f"{link.src} > {link.dst}"


def flow_name(flow: FlowResult) -> str:
    return flow.name or f"{flow.src} > {flow.dst}"


def shown_flows(result: NetworkResult, most: int) -> list[FlowResult]:
    """In order; if there are too many, the foreground comes first."""
    if len(result.flows) <= most:
        return result.flows
    return sorted(result.flows, key=lambda flow: flow.background)[:most]


def flow_rows(result: NetworkResult, most: int) -> list[list[str]]:
    figures = ["Mbit/s", "goodput", "done in (s)", "mean delay (ms)", "RTT (ms)", "loss", "limited by"]
    return [["flow", "protocol", "level", *figures]] + [
        [
            flow_name(flow),
            flow.cc,
            flow.level,
            f"{flow.throughput_mbps:,.3f}",
            f"{flow.goodput_mbps:,.3f}",
            _cell(flow.completion_s, ",.3f"),
            _cell(flow.mean_delay_ms, ",.1f"),
            _cell(flow.mean_rtt_ms, ",.1f"),
            f"{flow.loss_rate:.2%}",
            flow.limited_by or "-",
        ]
        for flow in shown_flows(result, most)
    ]


def link_rows(result: NetworkResult, most: int) -> list[list[str]]:
    return [["busiest links", "Mbit/s", "used", "mean queue (kB)", "highest (kB)", "loss"]] + [
        [
            link_name(link),
            f"{link.throughput_mbps:,.3f}",
            _cell(link.utilisation, ".1%"),
            f"{link.mean_queue_bytes / 1e3:,.1f}",
            f"{link.max_queue_bytes / 1e3:,.1f}",
            f"{link.loss_rate:.2%}",
        ]
        for link in (result.links[place] for place in result.busiest(most))
        if link.throughput_mbps or link.loss_rate
    ]


def run_rows(runs: Runs) -> list[list[str]]:
    """One row for each setting: means over its foreground flows, or over all if none is, then over seeds."""
    groups: dict[tuple[str, ...], list[NetworkResult]] = {}
    for settings, result in runs:
        groups.setdefault(tuple(settings.values()), []).append(result)
    whose = "foreground" if any(not flow.background for flow in runs[0][1].flows) else "mean"
    rows = [[*runs[0][0], "seeds", f"{whose} flow: Mbit/s", "done in (s)", "mean delay (ms)", "loss (%)"]]
    metrics = (
        ("throughput_mbps", 1, 3),
        ("completion_s", 1, 3),
        ("mean_delay_ms", 1, 1),
        ("loss_rate", 100, 2),
    )
    for values, results in groups.items():
        cells = [
            _spread([_mean(result, key) for result in results], scale, digits)
            for key, scale, digits in metrics
        ]
        if traffics := [result.traffic for result in results if result.traffic]:
            cells.append(_spread([traffic.throughput_mbps for traffic in traffics], 1, 3))
            cells.append(_spread([traffic.completion_p99_s for traffic in traffics], 1, 3))
        rows.append([*values, str(len(results)), *cells])
    if runs[0][1].traffic:
        rows[0] += ["traffic: Mbit/s", "99% done in (s)"]
    return rows


def _mean(result: NetworkResult, key: str) -> float | None:
    started = result.started_flows()
    flows = [flow for flow in started if not flow.background] or started
    values = [value for flow in flows if (value := getattr(flow, key)) is not None]
    return fmean(values) if values else None


def _spread(means: Sequence[float | None], scale: float, digits: int) -> str:
    values = [scale * mean for mean in means if mean is not None]
    if len(values) < 2:
        return _cell(values[0] if values else None, f",.{digits}f")
    return f"{fmean(values):,.{digits}f} ± {stdev(values):,.{digits}f}"


def _cell(value: float | None, form: str) -> str:
    return "-" if value is None else format(value, form)
