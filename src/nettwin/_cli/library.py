"""Keep twins in a library: a plain folder of twin files. The word `starter` names the bundled one."""

import argparse
from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING

from nettwin._cli import flags, tagging
from nettwin._cli.output import Report, progress_bar, table
from nettwin._errors import InputError
from nettwin._report.words import describe
from nettwin._report.words.twin import twin_rows
from nettwin._units import counted

if TYPE_CHECKING:
    from nettwin._model.library.entries import Entry
    from nettwin._model.twin.model import Twin

_Named = tuple[str, "Twin"]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", metavar="ACTION", required=True)

    def action(
        name: str, act: Callable[[argparse.Namespace], Report], summary: str
    ) -> argparse.ArgumentParser:
        sub = actions.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        sub.add_argument("library", metavar="LIBRARY", help="the library's folder")
        flags.add_json(sub)
        sub.set_defaults(act=act)
        return sub

    add = action("add", _add, "copy twins into a library, which is made if need be")
    add.add_argument(
        "sources",
        nargs="+",
        metavar="SOURCE",
        help="a twin, a link trace, an iBox profile, or a folder of twins",
    )
    tagging.add_arguments(add)
    add.add_argument(
        "--reactive", action="store_true", help="turn replayed cross traffic into flows that react"
    )
    flags.add_selection(add)
    flags.add_seed(add)
    flags.add_workers(add)

    flags.add_selection(action("list", _list, "list the twins of a library"), sample=False)
    action("show", _show, "describe one twin").add_argument("name", metavar="NAME", help="as `list` shows it")

    sample = action("sample", _sample, "draw twins at random")
    sample.add_argument("count", type=flags.whole_number(1, 1_000_000), metavar="N", help="how many")
    sample.add_argument("-o", "--output", metavar="DIR", help="also copy them into this library")
    flags.add_selection(sample, sample=False)
    flags.add_seed(sample)

    remove = action("remove", _remove, "delete twins, by name or by filter")
    remove.add_argument("names", nargs="*", metavar="NAME", help="as `list` shows it")
    remove.add_argument("--dry-run", action="store_true", help="only say what would be deleted")
    flags.add_selection(remove, sample=False)


def run(args: argparse.Namespace) -> Report:
    act: Callable[[argparse.Namespace], Report] = args.act
    return act(args)


def _add(args: argparse.Namespace) -> Report:
    from nettwin._model.library.folder import prepare, put
    from nettwin._model.library.gather import gather, located
    from nettwin._model.twin.provenance import with_tags

    folder, tags = located(args.library), tagging.tags_from(args)
    twins, warnings = gather(args.sources, args.where, args.sample, args.seed)
    prepare(folder)
    names: dict[str, list[str]] = {"added": [], "updated": [], "unchanged": []}
    for name, twin in _reactive(twins, args, warnings) if args.reactive else twins:
        stored, outcome = put(folder, name, with_tags(twin, tags))
        names[outcome].append(stored)
        if outcome == "added" and stored != name:
            warnings.append(f"the name {name} is taken or unusable, so that twin is named {stored}")
    if not any(names.values()):
        raise InputError(f"nothing was added: {warnings[-1]}")
    rows = [(outcome, f"{len(stored):,}") for outcome, stored in names.items()]
    return Report({outcome: sorted(stored) for outcome, stored in names.items()}, table(rows), warnings)


def _reactive(twins: Sequence[_Named], args: argparse.Namespace, warnings: list[str]) -> Iterator[_Named]:
    """Each twin as it is ready. Those with no replayed cross traffic pass as they are."""
    from nettwin._infer.conversion import try_reactive

    yield from ((name, twin) for name, twin in twins if twin.cross_traffic != "replay")
    replays = [(name, twin) for name, twin in twins if twin.cross_traffic == "replay"]
    with progress_bar("finding flows") as progress:
        results = flags.workers_from(args).run(try_reactive, [(twin, args.seed) for _, twin in replays])
        for done, (index, result) in enumerate(results, 1):
            if isinstance(result, str):
                warnings.append(f"skipped {replays[index][0]}: {result}")
            else:
                yield f"{replays[index][0]}-reactive", result
            if progress:
                progress(done, len(replays))


def _list(args: argparse.Namespace) -> Report:
    from nettwin._model.library.folder import entries
    from nettwin._model.library.gather import located

    warnings: list[str] = []
    return _listing(entries(located(args.library), args.where, warnings), warnings)


def _show(args: argparse.Namespace) -> Report:
    from nettwin._model.library.folder import Library
    from nettwin._model.twin.summary import summarise

    twin = Library(args.library).load(args.name)
    summary = summarise(twin)
    rows = [("name", args.name), *twin_rows(twin, summary), *tagging.rows(twin)]
    return Report({"name": args.name, **summary}, table(rows), twin.warnings)


def _sample(args: argparse.Namespace) -> Report:
    from nettwin._model.library.folder import entries, put
    from nettwin._model.library.gather import gather, located

    listed = entries(located(args.library), args.where, [])
    twins, warnings = gather([args.library], args.where, args.count, args.seed)
    if args.output is not None:
        for name, twin in twins:
            put(located(args.output), name, twin)
    drawn = dict(twins)
    return _listing([entry for entry in listed if entry.name in drawn], warnings)


def _remove(args: argparse.Namespace) -> Report:
    from nettwin._model.library.folder import Library, removable
    from nettwin._model.library.gather import located

    library = Library(args.library)
    if args.dry_run:
        names = [
            one.name for one in removable(located(args.library), args.names, args.where, library.warnings)
        ]
    else:
        names = library.remove(*args.names, where=args.where)
    verdict = f"{'would remove' if args.dry_run else 'removed'} {counted(len(names), 'twin')}"
    return Report({"removed": names, "dry_run": args.dry_run}, "\n".join([*names, verdict]), library.warnings)


def _listing(listed: Sequence["Entry"], warnings: Sequence[str]) -> Report:
    import msgspec

    header = (
        "name",
        "Mbit/s",
        "delay, ms",
        "buffer, kB",
        "in ms",
        "queue",
        "outage, s",
        "cross traffic",
        "tags",
    )
    rows = [
        (
            entry.name,
            "-" if entry.rate_mbps is None else describe.number("throughput_mbps", entry.rate_mbps),
            f"{entry.delay_ms:,.1f}",
            "-" if entry.buffer_bytes is None else f"{entry.buffer_bytes / 1e3:,.1f}",
            "-" if entry.buffer_ms is None else f"{entry.buffer_ms:,.0f}",
            entry.queue,
            "-" if entry.longest_outage_s is None else f"{entry.longest_outage_s:,.3f}",
            entry.cross_traffic,
            tagging.words(entry.tags),
        )
        for entry in listed
    ]
    text = f"{table([header, *rows])}\n" * bool(rows) + counted(len(rows), "twin")
    return Report({"count": len(listed), "twins": msgspec.to_builtins(listed)}, text, warnings)
