"""`check_fidelity`: files in, a verdict out."""

import math
import os
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin._emulate.fidelity.delay_pairs import files_in, read_pairs
from nettwin._emulate.fidelity.judge import conclude, judge, judge_delays
from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.store import MAGIC, load_logs
from nettwin._emulate.fidelity.thresholds import Thresholds, find_thresholds
from nettwin._emulate.fidelity.verdict import LinkVerdict, Verdict
from nettwin._errors import InputError
from nettwin._files import StrPath, open_input
from nettwin._io.capture.read import is_capture

if TYPE_CHECKING:
    from nettwin._emulate.fidelity.stated_link import Stated
    from nettwin._model.twin.model import Link

_EXAMPLE = "--rate 10Mbit --delay 30ms --buffer 100p"


def check_fidelity(
    logs: StrPath | Sequence[StrPath],
    *,
    thresholds: Thresholds | str = "strict",
    link: "Link | None" = None,
    receiver: StrPath | None = None,
    flow: str | None = None,
    reverse_delay_ms: float | None = None,
    repair_clocks: bool = True,
) -> Verdict:
    """Judge saved link logs, or files or folders of measured and expected delays.

    With `link`, judge the sender's capture and the `receiver`'s against that link's rate, delay, buffer,
    burst and loss; `repair_clocks=False` believes their times as they are. `thresholds` is "strict", "coarse"
    or your own `FidelityThresholds`.
    """
    paths = [logs] if isinstance(logs, str | os.PathLike) else list(logs)
    limits = find_thresholds(thresholds)
    return check_files(paths, limits, link, receiver, flow, reverse_delay_ms, repair_clocks)[0]


def check_files(
    paths: Sequence[StrPath],
    thresholds: Thresholds,
    link: "Link | None",
    receiver: StrPath | None,
    flow: str | None,
    reverse_delay_ms: float | None,
    repair_clocks: bool = True,
) -> tuple[Verdict, list[LinkLog]]:
    """As `check_fidelity`, and with the logs, which a report needs."""
    if not paths:
        raise InputError("no file to check; give link logs, delay pairs or a capture")
    if link is None:
        if (receiver, flow, reverse_delay_ms) != (None, None, None):
            raise InputError(f"captures are judged against the link's stated parameters; add {_EXAMPLE}")
        return _check_logs(paths, thresholds)
    from nettwin._emulate.fidelity.captured import read_link
    from nettwin._emulate.fidelity.stated_link import judge_stated

    stated, kind = _stated(link, reverse_delay_ms), _kind(paths[0])
    if len(paths) > 1:
        raise InputError(f"{paths[1]}: give only the sender's capture here, and the other with --receiver")
    if kind in ("logs", "pairs"):
        raise InputError(f"{paths[0]}: it holds its own expected delays; leave out the link's parameters")
    if kind == "capture" and receiver is None:
        raise InputError(f"{paths[0]}: one capture cannot show one-way delay; add --receiver FILE")
    trace = read_link(paths[0], receiver, flow)
    if not trace.delivered.any():
        raise InputError(f"{paths[0]}: none of its packets arrived; record while the link carries traffic")
    verdict, log = judge_stated(
        trace if repair_clocks else replace(trace, one_clock=True), stated, thresholds
    )
    return verdict, [log]


def _check_logs(paths: Sequence[StrPath], thresholds: Thresholds) -> tuple[Verdict, list[LinkLog]]:
    links: list[LinkVerdict] = []
    logs: list[LinkLog] = []
    notes: list[str] = []
    for given in paths:
        folder, before = Path(given).is_dir(), len(links)
        for path in files_in(given) if folder else [given]:
            kind = _kind(path)
            if kind == "logs":
                loaded = load_logs(path)
                found = judge(loaded, thresholds)
                links += found.links
                logs += loaded
                notes += [warning for log in loaded for warning in log.warnings]
            elif kind == "pairs":
                samples, warnings = read_pairs(path)
                start_s = float(samples.at_s[0]) if len(samples) else 0.0
                links.append(judge_delays(Path(path).name, samples, start_s, thresholds))
                notes += warnings
            elif folder:
                notes.append(f"{path}: passed over, as it holds neither link logs nor delay pairs")
            else:
                what = (
                    "this is a capture; add --receiver FILE and" if kind else "not link logs or delay pairs;"
                )
                remedy = "" if kind else " if it is a packet trace, add"
                raise InputError(f"{path}: {what}{remedy} the link's parameters, such as {_EXAMPLE}")
        if folder and len(links) == before:
            raise InputError(f"{given}: the folder holds no link logs or delay pairs; name one that does")
    return conclude(links, thresholds, notes), logs


def _kind(path: StrPath) -> str | None:
    if Path(path).is_fifo() or Path(path).is_char_device():
        raise InputError(f"{path}: this cannot be read from a pipe; save it to a file first")
    with open_input(path) as stream:
        head = stream.read(256)
    if head.startswith(MAGIC):
        return "logs"
    if is_capture(head):
        return "capture"
    return "pairs" if head.lstrip(b"\xef\xbb\xbf\xff\xfe\0 \t\r\n").startswith(b"{") else None


def _stated(link: "Link", reverse_delay_ms: float | None) -> "Stated":
    from nettwin._emulate.fidelity.stated_link import Stated
    from nettwin._model.twin.model import Twin
    from nettwin._model.twin.validate import check_twin

    if not link.rate_mbps or link.rate_series or (link.buffer_bytes is None and link.buffer_packets is None):
        raise InputError(f"the stated link needs one fixed rate above 0 and a buffer, as in {_EXAMPLE}")
    if link.policer or link.delay_model:
        raise InputError("a policer or a delay model cannot be checked from captures; state a plain link")
    try:
        check_twin(Twin(link))
    except InputError as error:
        raise InputError(f"the stated link's {str(error).removeprefix('forward.')}") from None
    back_ms = link.delay_ms if reverse_delay_ms is None else reverse_delay_ms
    if not 0 <= back_ms < math.inf:
        raise InputError(f"the reverse delay is {back_ms:g} ms; give 0 or more")
    buffer = (link.buffer_bytes, link.buffer_packets)
    burst_bytes = link.burst_bytes
    return Stated(link.rate_mbps, link.delay_ms / 1e3, back_ms / 1e3, *buffer, burst_bytes, link.loss_rate)
