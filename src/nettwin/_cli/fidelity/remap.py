"""Move as few nodes as possible, so that no link crosses a suspect one. Exit 1 if that cannot be done."""

import argparse

from nettwin._cli.output import Report, table
from nettwin._errors import InputError
from nettwin._files import check_output

_MOST_ROWS = 30


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scenario", metavar="SCENARIO.toml", help="the emulated network")
    parser.add_argument("--hosts", required=True, metavar="HOSTS.toml", help="the machines and their links")
    parser.add_argument(
        "--placement",
        metavar="FILE",
        help="where the nodes are now (default: where `network emulate` first puts them)",
    )
    suspects = parser.add_mutually_exclusive_group(required=True)
    suspects.add_argument(
        "--avoid", nargs="+", action="extend", metavar="LINK", help="links of the hosts file"
    )
    suspects.add_argument("--suspects", metavar="FILE", help="what `fidelity locate --json` printed")
    parser.add_argument(
        "--pin", action="append", default=[], metavar="NODE=HOST", help="hold a node to a host; repeatable"
    )
    parser.add_argument("-o", "--output", metavar="FILE", help="write the new placement")


def run(args: argparse.Namespace) -> Report:
    from nettwin._emulate.placement.api import remap
    from nettwin._emulate.placement.store import read_suspects, write_placement

    if args.output:
        check_output(args.output, filter(None, (args.scenario, args.hosts, args.placement, args.suspects)))
    avoid = args.avoid or read_suspects(args.suspects)
    result = remap(args.scenario, args.hosts, avoid, placement=args.placement, pins=_pins(args.pin))
    rows = [("avoiding", ", ".join(result.avoided) or "nothing; no link is a suspect")]
    if result.placement is None:
        text = table([*rows, ("no placement", result.reason or "")])
        return Report({**result.to_dict(), "output": None}, text, result.warnings, 1)
    least = ", the fewest possible" if result.proved and result.moved else ""
    rows.append(("moved", f"{len(result.moved):,} of {len(result.placement):,} nodes{least}"))
    if args.output:
        write_placement(result.placement, args.output)
        rows.append(("placement", args.output))
    text, moves = table(rows), [(node, *hosts) for node, hosts in result.moved.items()]
    if moves:
        text += "\n\n" + table([("node", "from", "to"), *moves[:_MOST_ROWS]])
    if len(moves) > _MOST_ROWS:
        text += f"\nand {len(moves) - _MOST_ROWS:,} more; --json gives them all"
    return Report({**result.to_dict(), "output": args.output}, text, result.warnings)


def _pins(given: list[str]) -> dict[str, str]:
    pins: dict[str, str] = {}
    for one in given:
        node, _, host = one.rpartition("=")
        if not node or not host:
            raise InputError(f"--pin: {one!r} is not NODE=HOST; write it like client=h1")
        if pins.setdefault(node, host) != host:
            raise InputError(f"--pin: {node!r} is pinned to two hosts; keep one")
    return pins
