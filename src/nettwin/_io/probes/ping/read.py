"""The output of ping, fping or mtr as one series of round trips: the runs to one host, end to end."""

import re

import numpy as np

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.probes.ping import fping, mtr
from nettwin._io.probes.ping import unix as ping_unix
from nettwin._io.probes.ping import windows as ping_windows
from nettwin._io.probes.ping.run import PingRun
from nettwin._trace.packets import Floats
from nettwin._trace.probes import ProbeSeries

_HEAD_BYTES = 1 << 16
_DEFAULT_INTERVAL_S = 1.0
_LISTED = 6
_LONG_LINE = re.compile(rb"\n[^\n]{1000,}")


def sniff(content: Content) -> bool:
    head = content.text[:_HEAD_BYTES]
    return _is_ping(content) or mtr.sniff(head) or (not content.is_json and fping.sniff(head))


def read(content: Content, flow: str | None = None, interval_s: float | None = None) -> ProbeSeries:
    """`flow` is a name, an address, a host's rank or a hop's number. `interval_s` spaces unstamped probes."""
    source = content.source
    runs, notes = _chosen_runs(content, flow)
    send_s = _sends_s(runs, interval_s, notes)
    rtt_s = np.concatenate([run.rtt_s for run in runs])
    notes += list(dict.fromkeys(warning for run in runs for warning in run.warnings))[:_LISTED]
    warnings = tuple(f"{source}: {note}" for note in notes)
    return ProbeSeries(send_s, rtt_s, np.isnan(rtt_s), True, runs[0].packet_bytes, source, warnings)


def _is_ping(content: Content) -> bool:
    head = _without_long_lines(content.text[:_HEAD_BYTES])
    return not content.is_json and (ping_unix.sniff(head) or ping_windows.sniff(head))


def _chosen_runs(content: Content, flow: str | None) -> tuple[list[PingRun], list[str]]:
    text, source = content.text, content.source
    if not _is_ping(content):
        head = text[:_HEAD_BYTES]
        if not content.is_json and fping.sniff(head):
            return _choose(fping.runs(text, source), flow, source)
        return [mtr.run(text, head, flow, source)], []
    text = _without_long_lines(text)
    runs = ping_unix.runs(text, source) if ping_unix.sniff(text[:_HEAD_BYTES]) else ping_windows.runs(text)
    if not runs:
        raise InputError(f"{source}: this is ping's output, but it shows no probe; check that ping ran")
    return _choose(runs, flow, source)


def _without_long_lines(text: bytes) -> bytes:
    """ping prints no such line, and the patterns would take quadratic time or worse over it."""
    return _LONG_LINE.sub(b"\n", b"\n" + text)[1:]


def _choose(runs: list[PingRun], flow: str | None, source: str) -> tuple[list[PingRun], list[str]]:
    """The runs to one host, by default the most probed that answered, and notes that say so."""
    by_host: dict[str, list[PingRun]] = {}
    for run in runs:
        by_host.setdefault(run.host, []).append(run)
    hosts = sorted(by_host, key=lambda host: -sum(len(run.rtt_s) for run in by_host[host]))
    hosts.sort(key=lambda host: all(np.isnan(run.rtt_s).all() for run in by_host[host]))
    ranks = {str(rank): host for rank, host in enumerate(hosts, 1)}
    listing = ", ".join(f"{rank} {host or 'unnamed'}" for rank, host in list(ranks.items())[:_LISTED])
    wanted = ranks.get("1" if flow is None else str(flow), str(flow)).lower()
    chosen = [run for run in runs if wanted == run.host.lower()]
    chosen = chosen or [run for run in runs if wanted == run.address.lower()]
    if not chosen:
        raise InputError(f"{source}: no run matches --flow {flow}; give a host or its rank: {listing}")
    notes = []
    if flow is None and len(hosts) > 1:
        notes.append(f"of {len(hosts)} hosts, {hosts[0]} was read; choose another with --flow: {listing}")
    if len(chosen) > 1:
        notes.append(f"{len(chosen)} runs were joined end to end, without the time between them")
    if len(addresses := list(dict.fromkeys(run.address for run in chosen))) > 1:
        notes.append(
            f"{chosen[0].host} had {len(addresses)} addresses, whose paths may differ; "
            f"choose one like --flow {addresses[0]}"
        )
    return chosen, notes


def _sends_s(runs: list[PingRun], given_s: float | None, notes: list[str]) -> Floats:
    """By the stamps, or else at the given interval, that of the summary, or ping's default."""
    stamped = [run.stamped_sends_s() for run in runs]
    own_s = [
        given_s or run.mean_interval_s() if sends_s is None else float(np.median(np.diff(sends_s)))
        for run, sends_s in zip(runs, stamped, strict=True)
    ]
    known_s = [interval_s for interval_s in own_s if interval_s]
    if not known_s:
        notes.append("it does not tell the time between probes, so 1 s was assumed; set it with --interval")
    if given_s and all(sends_s is not None for sends_s in stamped):
        notes.append("its lines have timestamps, which were used instead of --interval")
    usual_s = float(np.median(known_s)) if known_s else _DEFAULT_INTERVAL_S
    parts, start_s = [], 0.0
    for run, sends_s, interval_s in zip(runs, stamped, own_s, strict=True):
        step_s = interval_s or usual_s
        parts.append(start_s + (np.arange(len(run.rtt_s)) * step_s if sends_s is None else sends_s))
        start_s = float(parts[-1][-1]) + step_s
    return np.concatenate(parts)
