"""Send measured flows over a path."""

import pathlib
import random
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, field

from tools.lab.capture import Metrics, Table, match, measure
from tools.lab.errors import LabError, check_known
from tools.lab.guest.plan import PACKET_BYTES, Plan, Turn
from tools.lab.host import check_packages
from tools.lab.kernel import PROTOCOLS
from tools.lab.machine import guest
from tools.lab.path import Path
from tools.lab.tcp_info import decode

PACKAGES = {"iproute2": "tc", "ethtool": "ethtool", "tcpdump": "tcpdump"}
_LONGEST_SHIFT_S = 0.05  # cross flows start up to a typical round trip late, so that runs differ
_PACKETS_PER_BOOT = 1_000_000  # their captures, about 350 MB, lie on disk until the guest is done
_OVERTIME_S = 300  # for each run: a short flow may need several timeouts after the others have ended


@dataclass(frozen=True)
class Run:
    """One measured flow. docs/lab.md lists the columns of its tables."""

    cc: str
    number: int  # among the runs of its protocol, from 0
    metrics: Metrics
    packets: Table = field(repr=False)
    tcp_info: Table | None = field(repr=False)


def run(
    path: Path,
    protocols: str | Sequence[str] = "cubic",
    runs: int = 1,
    *,
    tcp_info: bool = False,
    seed: int = 1,
    kernel: pathlib.Path | None = None,
) -> list[Run]:
    """Send `runs` flows of each protocol over `path`, one at a time. `seed` shifts the cross traffic."""
    protocols = [protocols] if isinstance(protocols, str) else protocols
    return [done for done, _ in each_run(path, protocols, runs, tcp_info, seed, kernel)]


def each_run(
    path: Path, protocols: Sequence[str], runs: int, tcp_info: bool, seed: int, kernel: pathlib.Path | None
) -> Iterator[tuple[Run, dict[str, bytes]]]:
    """Each run with its captures by side, without holding more than one in memory."""
    check_protocols(protocols)
    chance = random.Random(str(seed))
    turns = [
        Turn(cc, number, [chance.uniform(0, _LONGEST_SHIFT_S) for _ in path.flows], tcp_info)
        for number in range(runs)
        for cc in protocols
    ]
    path.check()
    per_boot = max(1, int(_PACKETS_PER_BOOT / (path.mbps * 1e6 / 8 * path.seconds / PACKET_BYTES)))
    for first in range(0, len(turns), per_boot):
        batch = turns[first : first + per_boot]
        with _play(path, batch, kernel) as folder:
            for turn in batch:
                yield _read(folder, turn)


def iperf3_report(path: Path, cc: str, kernel: pathlib.Path | None) -> bytes:
    """The JSON that iperf3 prints for one flow."""
    turn = Turn(cc, 0, [0.0] * len(path.flows), iperf3=True)
    with _play(path, [turn], kernel) as folder:
        return (folder / f"{turn.name}.json").read_bytes()


def check_protocols(protocols: Sequence[str]) -> None:
    check_known("protocol", protocols, PROTOCOLS)
    if len(set(protocols)) < len(protocols):
        raise LabError("a protocol is listed twice; ask for more runs instead")


def _play(path: Path, turns: list[Turn], kernel: pathlib.Path | None) -> AbstractContextManager[pathlib.Path]:
    check_packages(PACKAGES)
    changes = sorted(path.changes)
    plan = Plan(path.seconds, path.receive_buffer, path.sysctls, path.commands(), changes, path.flows, turns)
    return guest(plan, len(turns) * (path.seconds + _OVERTIME_S), kernel)


def _read(folder: pathlib.Path, turn: Turn) -> tuple[Run, dict[str, bytes]]:
    captures = {side: (folder / f"{turn.name}.{side}.pcap").read_bytes() for side in ("sender", "receiver")}
    packets, zero_s = match(**captures)
    samples = decode((folder / f"{turn.name}.tcp-info").read_bytes(), zero_s) if turn.tcp_info else None
    return Run(turn.cc, turn.number, measure(packets), packets, samples), captures
