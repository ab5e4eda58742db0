"""`--report FILE`, for every command that has it. Matplotlib is imported only when a report is written."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from nettwin import __version__
from nettwin._errors import InputError

if TYPE_CHECKING:
    from nettwin._files import StrPath
    from nettwin._report.page import Page

_SUFFIXES = (".html", ".htm", ".png", ".svg", ".pdf")
_OTHER_OUTPUTS = ("output", "trace_out")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--report`."""
    parser.add_argument(
        "--report",
        metavar="FILE",
        help="write a report: FILE.html is one page that opens offline; .png, .svg or .pdf gives its figures",
    )


def check(args: argparse.Namespace, inputs: Iterable["StrPath | None"] = ()) -> None:
    """Refuse a report that cannot be written, or that would replace another file of the command."""
    if args.report is None:
        return
    from nettwin._files import check_output

    check_output(args.report, filter(None, inputs))
    if Path(args.report).suffix.lower() not in _SUFFIXES:
        raise InputError(
            f"--report {args.report}: the name must end in .html for the page, "
            "or in .png, .svg or .pdf for its figures"
        )
    for other in filter(None, (getattr(args, name, None) for name in _OTHER_OUTPUTS)):
        if Path(other).resolve() == Path(args.report).resolve():
            raise InputError(f"--report {args.report}: another output has this name; choose another")


def write(args: argparse.Namespace, make_page: Callable[[], "Page"]) -> str | None:
    """Write the report and give its name. Without `--report`, `make_page` is not called."""
    if args.report is None:
        return None
    from nettwin._report.render import save

    save(make_page(), args.report, f"nettwin {__version__}")
    return str(args.report)
