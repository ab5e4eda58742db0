"""Run benchmarks by name, or all of them. Each is a module here with a `main()`."""

import argparse
import pkgutil
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.common import CHECKOUT, hardware
from benchmarks.pages import page_of, write_tables

SUPPORT_MODULES = {"__main__", "common", "data", "hmm_decode", "pages", "peers"}
_CHILD = """
from benchmarks.common import BenchmarkError
from benchmarks.{name} import main
try:
    main()
except BenchmarkError as error:
    raise SystemExit(f"{name}: {{error}}")
"""


def known_names() -> list[str]:
    return sorted(
        {module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)])} - SUPPORT_MODULES
    )


def run(name: str) -> str | None:
    """Show and return what a benchmark prints, or return None if it fails.

    Each has a process of its own, so that a crash ends no other, and its memory counts in no other's peak.
    """
    command, printed = [sys.executable, "-u", "-c", _CHILD.format(name=name)], ""
    with subprocess.Popen(command, cwd=CHECKOUT, stdout=subprocess.PIPE, text=True) as child:
        assert child.stdout is not None
        for line in child.stdout:
            print(line, end="", flush=True)
            printed += line
    return None if child.returncode else printed


def run_all(names: list[str], write: bool) -> list[str]:
    """The names of those that failed. Their pages are left as they were."""
    failed = []
    for name in names:
        print(f"\n## {name}\n", flush=True)
        started = time.perf_counter()
        printed = run(name)
        outcome = "failed after" if printed is None else "took"
        print(f"{name} {outcome} {time.perf_counter() - started:.0f} s", file=sys.stderr)
        if printed is None:
            failed.append(name)
        elif write and (page := page_of(name)):
            for header in write_tables(page, printed):
                print(f"{page.name} had no table {header}; it is now at the end", file=sys.stderr)
    return failed


def main() -> int:
    known = known_names()
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/benchmarks too")
    args = parser.parse_args()
    if unknown := sorted(set(args.names) - set(known)):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(known)}")

    print(hardware())
    if failed := run_all(args.names or known, args.write):
        print(f"failed: {', '.join(failed)}", file=sys.stderr)
    return 1 if failed else 0


if __name__ == "__main__":
    sys.exit(main())
