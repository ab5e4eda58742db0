"""The report of `network run`."""

from typing import Final

import numpy as np
from matplotlib.axes import Axes

from nettwin._model.network.model import Topology
from nettwin._report.charts import THROUGHPUT_AXIS, short
from nettwin._report.network_map import map_figure
from nettwin._report.page import Figure, Page, Section, Table
from nettwin._report.words import network as words
from nettwin._sim.network.results import NetworkResult

_MOST_ROWS: Final = 30
_MOST_QUEUES: Final = 3
_QUANTILES: Final = 200


def network_page(topology: Topology, runs: words.Runs, name: str) -> Page:
    """The first run in full, after a table of all of them if there are several."""
    result = runs[0][1]
    verdict = words.summary(result)
    sections = [
        Section(
            "Links",
            [
                map_figure(topology, _loads(topology, result)),
                *_queue_figures(result),
                _table(words.link_rows(result, _MOST_ROWS)),
            ],
        ),
        Section("Flows", _flow_parts(result)),
    ]
    if result.traffic is not None:
        note = "All the flows of the scenario's traffic together. Times are of those that completed."
        sections.append(Section("Generated traffic", [note, _table(words.traffic_rows(result.traffic))]))
    sections = [section for section in sections if section.parts]
    if len(runs) > 1:
        note = "Means over seeds, with their standard deviation. The rest of this page shows the first run."
        sections.insert(0, Section("All runs", [_table(words.run_rows(runs)), note]))
        verdict = f"The first of {len(runs):,} runs: {verdict}"
    warnings = [warning for _, run in runs for warning in run.warnings]
    return Page(f"Network {name}", verdict, "doubtful" if warnings else "good", warnings, sections)


def _loads(topology: Topology, result: NetworkResult) -> list[float]:
    loads = [0.0] * len(topology.edges)
    for link in result.links:
        loads[link.link] = max(loads[link.link], link.utilisation or 0.0)
    return loads


def _table(rows: list[list[str]]) -> Table:
    return Table(rows[1:], rows[0])


def _queue_figures(result: NetworkResult) -> list[Figure]:
    queued = [place for place, link in enumerate(result.links) if link.mean_queue_bytes > 0.0]
    longest = sorted(queued, key=lambda place: -result.links[place].mean_queue_bytes)[:_MOST_QUEUES]
    names = [words.link_name(result.links[place]) for place in longest]

    def draw(axes: Axes) -> None:
        for name, place in zip(names, longest, strict=True):
            axes.plot(result.sample_s, result.queue_bytes[place] / 1e3, label=short(name), linewidth=0.9)
        axes.set(xlabel="time (s)", ylabel="queue (kB)", xlim=(0, result.duration_s), ylim=(0, None))

    return [Figure("Longest queues", f"The queues over time at {', '.join(names)}.", draw)] if longest else []


def _flow_parts(result: NetworkResult) -> list[str | Table | Figure]:
    if not result.flows:
        return []
    parts: list[str | Table | Figure] = [_table(words.flow_rows(result, _MOST_ROWS))]
    if len(result.flows) > _MOST_ROWS and (started := result.started_flows()):
        parts.append(
            f"These are {_MOST_ROWS} of {len(result.flows):,} flows. The figures are of all that started."
        )
        parts.append(_spread("Throughput", THROUGHPUT_AXIS, [flow.throughput_mbps for flow in started]))
        if times_s := [flow.completion_s for flow in result.flows if flow.completion_s is not None]:
            parts.append(_spread("Completion time", "completion time (s)", times_s))
    return parts


def _spread(title: str, axis: str, values: list[float]) -> Figure:
    shares = np.linspace(0.0, 1.0, _QUANTILES + 1)

    def draw(axes: Axes) -> None:
        axes.plot(np.quantile(values, shares), 100 * shares)
        axes.set(xlabel=axis, ylabel="flows at or below (%)", xlim=(0, None), ylim=(0, 100))

    return Figure(title, f"The distribution of {axis}; its median is {np.median(values):,.3g}.", draw)
