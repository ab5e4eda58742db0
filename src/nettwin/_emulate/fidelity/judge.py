"""Say whether the links of a run did to their packets what the model told them to."""

from collections.abc import Sequence
from dataclasses import asdict, replace

import numpy as np

from nettwin._emulate.fidelity.delay_checks import MIN_SAMPLES, check_delays
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.packet_checks import count_marks, count_reordered, host_dropped, too_many
from nettwin._emulate.fidelity.rate_checks import check_rates
from nettwin._emulate.fidelity.samples import Samples, samples_of
from nettwin._emulate.fidelity.thresholds import STRICT, Thresholds
from nettwin._emulate.fidelity.verdict import LinkVerdict, Verdict

__all__ = ["Thresholds", "Verdict", "conclude", "failing", "judge", "judge_delays", "judge_link"]

_MOST_NAMED = 5


def judge(logs: Sequence[LinkLog], thresholds: Thresholds = STRICT) -> Verdict:
    """The verdict on a run, from the log of each direction of each link."""
    by_ends = {(log.source, log.target): log for log in logs}
    links = [judge_link(log, by_ends.get((log.target, log.source)), thresholds) for log in logs]
    return conclude(links, thresholds, [warning for log in logs for warning in log.warnings])


def judge_delays(name: str, samples: Samples, start_s: float, thresholds: Thresholds) -> LinkVerdict:
    """The verdict on a link of which only the delays are known."""
    figures, reasons = check_delays(samples, start_s, thresholds)
    link = LinkVerdict(
        **asdict(figures),
        name=name,
        faithful=True if samples.independent >= MIN_SAMPLES else None,
        packets=len(samples),
        samples=len(samples),
        round_trip=samples.round_trip,
        start_s=start_s,
        delays=samples,
    )
    return failing(link, reasons)


def judge_link(log: LinkLog, reverse: LinkLog | None, thresholds: Thresholds) -> LinkVerdict:
    """The verdict on one direction of a link."""
    start_s = float(log.sent_s.min()) if len(log) else 0.0
    peak_mbps, too_fast = check_rates(log, start_s, thresholds)
    expected_marks, missed_marks, extra_marks = count_marks(log)
    arrived = ~np.isnan(log.received_s)
    link = replace(
        judge_delays(log.name, samples_of(log, reverse), start_s, thresholds),
        source=log.source,
        target=log.target,
        packets=len(log),
        model_drops=int(np.count_nonzero(log.model_dropped & ~arrived)),
        host_drops=int(np.count_nonzero(host_dropped(log, thresholds))),
        missed_drops=int(np.count_nonzero(log.model_dropped & arrived)),
        reordered=count_reordered(log),
        expected_marks=expected_marks,
        missed_marks=missed_marks,
        extra_marks=extra_marks,
        rate_mbps=log.rate_mbps,
        measured_rate_mbps=peak_mbps,
    )
    loss_percent = thresholds.extra_loss_percent
    reasons = [
        *too_many(link.host_drops, len(log), loss_percent, "were lost that the model did not drop"),
        *too_many(link.missed_drops, len(log), loss_percent, "arrived that the model dropped"),
        *too_many(link.reordered, len(log), thresholds.reordered_percent, "arrived out of order"),
    ]
    # No load on the host changes a mark, and an AQM makes so few that any allowance could hide them all.
    if missed_marks:
        reasons.append(f"{missed_marks:,} of {expected_marks:,} packets marked CE arrived without the mark")
    if extra_marks:
        reasons.append(
            f"{extra_marks:,} of {len(log):,} packets arrived marked CE that the model did not mark"
        )
    return failing(link, [*reasons, *too_fast])


def failing(link: LinkVerdict, reasons: Sequence[str]) -> LinkVerdict:
    """`link`, failed for these further reasons, if there are any."""
    return replace(link, faithful=False, reasons=(*link.reasons, *reasons)) if reasons else link


def conclude(links: Sequence[LinkVerdict], thresholds: Thresholds, warnings: Sequence[str] = ()) -> Verdict:
    """One failed link fails the run. A link that is nearly idle does not count, but a busy one must pass."""
    reasons = [f"{link.name}: {reason}" for link in links for reason in link.reasons]
    unknown = [link for link in links if link.faithful is None]
    blind = [link for link in unknown if link.packets - link.model_drops >= 2 * MIN_SAMPLES]
    faithful = False if reasons else None if blind or len(unknown) == len(links) else True
    if faithful is None:
        reasons = [_why_blind(link) for link in blind] or [
            f"too few packets to judge: the busiest link has {max((x.samples for x in links), default=0)} "
            f"samples, and {MIN_SAMPLES} are needed; send more traffic"
        ]
    notes = list(warnings)
    judged = {(link.target, link.source) for link in links if link.faithful is not None}
    thin = [link.name for link in unknown if link.packets and (link.source, link.target) not in judged]
    if faithful and thin:
        more = f" and {len(thin) - _MOST_NAMED:,} more" if len(thin) > _MOST_NAMED else ""
        notes.append(f"too few packets to judge {', '.join(thin[:_MOST_NAMED])}{more}")
    return Verdict(faithful, tuple(reasons), tuple(links), tuple(dict.fromkeys(notes)), thresholds)


def _why_blind(link: LinkVerdict) -> str:
    if link.round_trip:
        return (
            f"{link.name}: its ends have different clocks, and too few packets went the other way "
            "to make round trips; send some traffic in both directions"
        )
    return f"{link.name}: only {link.samples} of {link.packets:,} packets have both delays to compare"
