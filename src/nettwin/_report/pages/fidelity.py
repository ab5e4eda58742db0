"""The report of a fidelity check: the verdict, then where and when the run went wrong."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from nettwin._emulate.fidelity.delay_checks import bounds_ms
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.packet_checks import host_dropped
from nettwin._emulate.fidelity.samples import Samples
from nettwin._emulate.fidelity.thresholds import Thresholds
from nettwin._emulate.fidelity.verdict import LinkVerdict, Verdict
from nettwin._report.charts import short
from nettwin._report.drawing import COLOURS, INK
from nettwin._report.page import Figure, Page, Section, Table, Tone
from nettwin._report.words.fidelity import LINK_HEADER, link_row, summary_rows
from nettwin._trace.packets import Floats

_TONES: dict[bool | None, Tone] = {True: "good", None: "doubtful", False: "bad"}
_MOST_ROWS, _MOST_LANES, _MOST_DRAWN, _MOST_WARNINGS = 30, 12, 2, 10
_STEPS, _LANE_STEPS = 300, 100
_RED, _PALE = "#c62828", "#cfe3d4"


def fidelity_page(verdict: Verdict, logs: Sequence[LinkLog] = ()) -> Page:
    """The page shows only the worst links, so its size does not grow with the network or the run."""
    links = verdict.worst_first
    sampled = [(link, link.delays) for link in links if link.delays]
    sections = [Section("Summary", [Table(summary_rows(verdict))])]
    if len(sampled) > _MOST_DRAWN:
        sections.append(Section("When and where", [_lanes(sampled[:_MOST_LANES], verdict.thresholds)]))
    by_name = {log.name: log for log in logs}
    for link, delays in sampled[:_MOST_DRAWN]:
        log = by_name.get(link.name)
        lost_s = log.sent_s[host_dropped(log, verdict.thresholds)] if log else np.empty(0)
        figures = [_excess(link, delays, lost_s - link.start_s, verdict.thresholds), _delays(link, delays)]
        sections.append(Section(f"Link {link.name}", figures))
    if links:
        parts: list[str | Table] = [Table([link_row(link) for link in links[:_MOST_ROWS]], LINK_HEADER)]
        if len(links) > _MOST_ROWS:
            parts.append(f"These are the worst {_MOST_ROWS} of {len(links):,}; --json gives them all.")
        sections.append(Section("Links, worst first", parts))
    sections.append(Section("How it was judged", [_rules(verdict.thresholds)]))
    warnings = verdict.warnings[:_MOST_WARNINGS]
    return Page("Fidelity of the run", _headline(verdict), _TONES[verdict.faithful], warnings, sections)


def _headline(verdict: Verdict) -> str:
    if verdict.faithful:
        return "Faithful: delay, rate, order and loss stayed within the thresholds, wherever they were seen."
    if verdict.faithful is None:
        return f"Unknown: {verdict.reasons[0]}."
    failed = [link for link in verdict.worst_first if link.faithful is False]
    where = f" on {len(failed):,} of {len(verdict.links):,} links" if len(failed) > 1 else ""
    return f"Not faithful{where}. On {failed[0].name}, {failed[0].reasons[0]}."


def _rules(limits: Thresholds) -> str:
    return (
        f"A packet is within bounds if its delay is within {limits.error_ms:g} ms or "
        f"{limits.error_percent:g}% of the model's. {100 * limits.quantile:g}% of packets must be, and no "
        f"window of {limits.window_s * 1e3:g} ms may have a mean error over {limits.window_error_ms:g} ms. "
        f"The rate may be off by {limits.rate_percent:g}%, extra loss may reach "
        f"{limits.extra_loss_percent:g}%, and reordering {limits.reordered_percent:g}%. "
        "No ECN mark may be missing or extra. Times run from each link's first packet."
    )


def _steps(at_s: Floats, count: int = _STEPS) -> NDArray[np.intp]:
    """The first row of each of `count` equal stretches of time that has any."""
    return np.unique(np.searchsorted(at_s, np.linspace(at_s[0], at_s[-1], count)))


def _excess(link: LinkVerdict, delays: Samples, lost_s: Floats, thresholds: Thresholds) -> Figure:
    at_s, excess_ms, starts = delays.at_s - link.start_s, delays.excess_ms, _steps(delays.at_s)
    bound_ms = bounds_ms(delays, thresholds)
    # The row that strays most in each step, so that thinning hides no fault.
    pieces = np.split(np.abs(excess_ms) / bound_ms, starts[1:])
    rows = starts + np.array([piece.argmax() for piece in pieces])
    beyond = rows[np.abs(excess_ms[rows]) > bound_ms[rows]]

    def draw(axes: Axes) -> None:
        axes.fill_between(at_s[rows], -bound_ms[rows], bound_ms[rows], color=_PALE, lw=0, label="allowed")
        axes.plot(at_s[rows], excess_ms[rows], color=INK, linewidth=0.8, label="measured")
        if len(beyond):
            axes.plot(at_s[beyond], excess_ms[beyond], ".", color=_RED, label="out of bounds")
        if len(lost_s):
            shown = lost_s[_steps(np.sort(lost_s), _LANE_STEPS)]
            axes.plot(shown, shown * 0, "x", color=COLOURS[1], label="host drop")
        axes.set(xlabel="time (s)", ylabel="measured less expected (ms)")

    worst = f"The worst window starts at {link.worst_window_at_s:,.2f} s."
    return Figure("Excess delay", f"Excess delay over time. {worst}", draw, f"Worst in each step. {worst}")


def _delays(link: LinkVerdict, delays: Samples) -> Figure:
    starts = _steps(delays.at_s)
    at_s = delays.at_s[starts] - link.start_s
    expected_ms, measured_ms = (
        np.maximum.reduceat(column, starts) * 1e3 for column in (delays.expected_s, delays.measured_s)
    )

    def draw(axes: Axes) -> None:
        axes.plot(at_s, expected_ms, color="#2f97d6", linewidth=2.4, label="expected")
        axes.plot(at_s, measured_ms, color=INK, linewidth=0.8, label="measured")
        axes.set(xlabel="time (s)", ylabel="round trip (ms)" if link.round_trip else "one-way delay (ms)")
        axes.set_ylim(bottom=min(0, measured_ms.min()))

    alt = f"Delay over time: up to {measured_ms.max():,.1f} ms, against {expected_ms.max():,.1f} ms expected."
    return Figure("Measured and expected delay", alt, draw, "Longest in each step.")


def _lanes(sampled: Sequence[tuple[LinkVerdict, Samples]], thresholds: Thresholds) -> Figure:
    def draw(axes: Axes) -> None:
        for lane, (link, delays) in enumerate(sampled):
            at_s = delays.at_s - link.start_s
            axes.hlines(lane, at_s[0], at_s[-1], color=_PALE, linewidth=8)
            bad_s = at_s[np.abs(delays.excess_ms) > bounds_ms(delays, thresholds)]
            if len(bad_s):
                axes.vlines(bad_s[_steps(bad_s, _LANE_STEPS)], lane - 0.3, lane + 0.3, color=_RED)
        axes.set_yticks(range(len(sampled)), [short(link.name) for link, _ in sampled])
        axes.set(xlabel="time (s)", ylim=(len(sampled) - 0.4, -0.6))

    alt = f"For the {len(sampled)} worst links, the times at which delays were out of bounds."
    return Figure("Delays out of bounds", alt, draw, "The worst links. Red marks packets out of bounds.")
