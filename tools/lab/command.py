"""Record paths of real Linux TCP in virtual time. The kernel is built first, if it is not in the cache."""

import argparse
import os
import signal
import sys
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from nettwin._errors import InputError
from nettwin._files import check_output, make_folder
from tools.lab.errors import LabError, check_known
from tools.lab.host import check_packages
from tools.lab.kernel import ensure_kernel
from tools.lab.kinds import KINDS
from tools.lab.machine import STOP
from tools.lab.record import Options, record
from tools.lab.runs import PACKAGES, check_protocols


def main(argv: list[str] | None = None) -> int:
    parser = _parser()
    args = parser.parse_args(argv)
    if args.out is None and not args.build:
        parser.error("name a folder for the recordings, or give --build")
    try:
        if args.out is None:
            print(ensure_kernel(args.kernel))
            return 0
        paths = [(kind, seed) for seed in args.seeds for kind in args.kinds]
        return _record_all(list(dict.fromkeys(paths)), _prepare(args), args.jobs)
    except (LabError, InputError, OSError) as error:
        print(f"lab: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 128 + signal.SIGINT


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m tools.lab", description=__doc__)
    add = parser.add_argument
    add("out", nargs="?", type=Path, metavar="OUT", help="the folder for the recordings")
    add("--kinds", type=_names, default=list(KINDS), help=f"any of {', '.join(KINDS)} (default: all)")
    add("--seeds", type=_seeds, default="1", help="such as 1,2 or 4-9 (default: %(default)s)")
    add("--protocols", type=_names, default="cubic,bbr,reno,vegas", help="the first gives the trace")
    add("--runs", type=_count, default=3, help="of each protocol on each path (default: %(default)s)")
    add("--jobs", type=_count, default=os.cpu_count() or 1, help="paths at once (default: one for each core)")
    add("--captures", action="store_true", help="keep the trace's captures at both ends")
    add("--iperf3", action="store_true", help="add one more flow, as iperf3 reports it")
    add("--tcp-info", action="store_true", help="keep every run's packets and samples of its TCP_INFO")
    add("--kernel", type=Path, metavar="FILE", help="use this User Mode Linux, and build none")
    add("--build", action="store_true", help="without OUT: only build the kernel, and print its path")
    return parser


def _names(text: str) -> list[str]:
    return [name.strip() for name in text.lower().split(",")]


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text!r} is not a whole number above 0")
    return int(text)


def _seeds(text: str) -> list[int]:
    seeds: list[int] = []
    for part in _names(text):
        first, last = part.split("-", 1) if "-" in part else (part, part)
        if not (first.isdecimal() and last.isdecimal() and int(first) <= int(last)):
            raise argparse.ArgumentTypeError(f"{part!r} is neither a whole number nor a range such as 4-9")
        seeds += range(int(first), int(last) + 1)
    return seeds


def _prepare(args: argparse.Namespace) -> Options:
    """Make every check that can fail before the kernel is built."""
    check_known("kind", args.kinds, KINDS)
    check_protocols(args.protocols)
    check_packages(PACKAGES | ({"iperf3": "iperf3"} if args.iperf3 else {}))
    make_folder(args.out)
    check_output(args.out / f"{args.kinds[0]}-{args.seeds[0]}.truth.json")
    kernel = ensure_kernel(args.kernel)
    return Options(args.out, args.protocols, args.runs, args.captures, args.iperf3, args.tcp_info, kernel)


def _record_all(paths: list[tuple[str, int]], options: Options, jobs: int) -> int:
    """Print each path's throughputs as it is done. One that fails stops no other."""
    failed = []
    with ThreadPoolExecutor(jobs) as pool:
        names = {pool.submit(record, kind, seed, options): f"{kind}-{seed}" for kind, seed in paths}
        try:
            for job in as_completed(names):
                if error := job.exception():
                    failed.append(names[job])
                    print(f"lab: {names[job]}: {error}", file=sys.stderr)
                    continue
                rates = [
                    " ".join([cc, *(f"{run['throughput_mbps']:.2f}" for run in runs)])
                    for cc, runs in job.result()["runs"].items()
                ]
                print(f"{names[job]}: {', '.join(rates)} Mbit/s", flush=True)
        except BaseException:
            STOP.set()
            pool.shutdown(cancel_futures=True)
            raise
    if failed:
        print(f"lab: {len(failed)} of {len(paths)} paths failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0
