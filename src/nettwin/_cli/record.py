"""Record a TCP transfer between two of your hosts, as a packet trace for `nettwin fit`. Start the server
with --listen at one end, then give its HOST:PORT at the other."""

import argparse
import re
import shlex
from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from nettwin._cli import measuring
from nettwin._cli.flags import typed
from nettwin._cli.output import Report, table, tell
from nettwin._errors import InputError, NettwinError

if TYPE_CHECKING:
    from nettwin._measure.clocks import Offset
    from nettwin._measure.recording import Recording

_NEAR_LIMIT = 0.9
_ENDING = re.compile(r"(\.(csv|txt))?(\.(gz|xz|bz2))?$", re.IGNORECASE)


class _Run(NamedTuple):
    cc: str
    file: str
    fields: Mapping[str, object]
    rows: list[tuple[str, str]]
    warnings: list[str]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    measuring.add_roles(parser, "30s")
    parser.add_argument(
        "--cc",
        type=typed(_controllers),
        metavar="NAME[,NAME]",
        help="the sending kernel's congestion control (default: cubic); several, such as cubic,bbr, "
        "run one after the other, each into a file of its own",
    )
    parser.add_argument(
        "--download", action="store_true", default=None, help="the server sends, and this host receives"
    )


def run(args: argparse.Namespace) -> Report:
    from nettwin._measure import recording
    from nettwin._measure.channel import Request

    measuring.settle(args, {"duration": 30.0, "cc": ("cubic",), "download": False})
    if args.listen:
        return measuring.listen(args, "record", recording.serve)

    files = _files(args)
    runs: list[_Run] = []
    with measuring.client(args) as (token, stop):
        for number, (cc, file) in enumerate(files.items(), 1):
            request = Request(
                "record", args.duration, cc=cc, later_cc=args.cc[number:], download=args.download
            )
            try:
                recorded = recording.record(args.server, token, request, stop)
                runs.append(_save(recorded, cc, file, args, interrupted=stop.is_set()))
            except (OSError, NettwinError):
                if runs:
                    tell("record", f"{cc} failed; kept {', '.join(one.file for one in runs)}")
                raise
            if stop.is_set():
                break
    return _report(runs, args.cc, measuring.EXIT_INTERRUPTED if stop.is_set() else 0)


def _controllers(text: str) -> tuple[str, ...]:
    names = tuple(text.replace(",", " ").split())
    if not names or len(set(names)) < len(names) or not all(re.fullmatch(r"[\w-]+", name) for name in names):
        raise InputError(f"{text!r} is not a list of different controllers; write it like bbr or cubic,bbr")
    return names


def _files(args: argparse.Namespace) -> dict[str, str]:
    """Each controller's file. With several, `run.csv.gz` becomes `run-cubic.csv.gz` and so on."""
    from nettwin._files import check_output

    if len(args.cc) == 1:
        return {args.cc[0]: args.output}
    if Path(args.output).exists() and not Path(args.output).is_file():
        raise InputError(f"{args.output}: each controller needs a file of its own; give -o a file name")
    files = {cc: _ENDING.sub(rf"-{cc}\g<0>", args.output, count=1) for cc in args.cc}
    for file in files.values():
        check_output(file, [args.token_file] if args.token_file else [])
    return files


def _save(recorded: "Recording", cc: str, file: str, args: argparse.Namespace, *, interrupted: bool) -> _Run:
    from nettwin._io.tables import packets as packet_csv
    from nettwin._measure.tracing import trace_of
    from nettwin._trace.metrics import measure

    trace, offset = trace_of(recorded, download=args.download)
    packet_csv.write(trace, file)

    metrics, warnings = measure(trace), list(trace.warnings)
    if interrupted or trace.duration_s < _NEAR_LIMIT * args.duration:
        warnings.append(f"the transfer ended early; the {trace.duration_s:.1f} s that it lasted were kept")
    if metrics.throughput_mbps > _NEAR_LIMIT * recorded.max_mbps:
        warnings.append(
            f"the transfer ran at the server's limit of {recorded.max_mbps:g} Mbit/s, so it may not have "
            "filled the path; raise the server's --max-rate"
        )
    rtt_ms = recorded.least_rtt_s * 1e3
    rows = [
        ("packets", f"{len(trace):,} in {trace.duration_s:.1f} s, {metrics.loss_rate:.2%} lost"),
        ("throughput", f"{metrics.throughput_mbps:.2f} Mbit/s"),
        ("least round trip", f"{rtt_ms:.3f} ms"),
        ("clocks", _clocks_in_words(offset)),
    ]
    fields = {
        "cc": cc,
        "file": file,
        "packets": len(trace),
        "throughput_mbps": metrics.throughput_mbps,
        "p95_delay_ms": metrics.p95_delay_ms,
        "loss_rate": metrics.loss_rate,
        "least_rtt_ms": rtt_ms,
        "clock_offset_ms": None if offset is None else offset.offset_s * 1e3,
    }
    return _Run(cc, file, fields, rows, warnings)


def _clocks_in_words(offset: "Offset | None") -> str:
    if offset is None:
        return "only the sender's was used"
    if not (offset.offset_s or offset.skew):
        return "both ends have the same"
    drift = f", and drifts by {offset.skew * 1e6:+.0f} ppm" if offset.skew else ""
    return (
        f"the server's is {offset.offset_s * 1e3:+.3f} ms off, if the least round trip is as long each way"
        f"{drift}; corrected"
    )


def _report(runs: list[_Run], asked: tuple[str, ...], status: int) -> Report:
    """The first run's keys stand at the top too, where those of a single run always are."""
    files = [one.file for one in runs]
    if len(asked) == 1:
        parts, warnings = [table(runs[0].rows)], runs[0].warnings
    else:
        parts = [table([("controller", one.cc), *one.rows]) for one in runs]
        warnings = [f"{one.cc}: {warning}" for one in runs for warning in one.warnings]
    if left := asked[len(runs) :]:
        warnings.append(f"not recorded, after the interruption: {', '.join(left)}")
    hint = "`nettwin fit` makes a twin of it"
    if len(files) > 1:
        hint = f"`nettwin fit --together {shlex.join(files)}` makes one twin of them"
    text = "\n\n".join([*parts, f"Wrote {', '.join(files)}; {hint}."])
    return Report({**runs[0].fields, "runs": [one.fields for one in runs]}, text, warnings, status)
