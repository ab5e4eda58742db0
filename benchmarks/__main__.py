"""Run benchmarks by name, or all of them. Each is a module here with a `main()`."""

import argparse
import contextlib
import importlib
import io
import pkgutil
import sys
from pathlib import Path

from benchmarks.common import BenchmarkError, hardware
from benchmarks.pages import page_of, write_tables

SUPPORT_MODULES = {"__main__", "common", "data", "pages", "peers"}


class _Tee(io.StringIO):
    def write(self, text: str) -> int:
        print(text, end="", file=sys.__stdout__, flush=True)
        return super().write(text)


def main() -> int:
    modules = pkgutil.iter_modules([str(Path(__file__).parent)])
    known = sorted({module.name for module in modules} - SUPPORT_MODULES)
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(known)} (default: all)")
    parser.add_argument("--write", action="store_true", help="put the tables into docs/benchmarks too")
    args = parser.parse_args()
    names = args.names or known
    if unknown := sorted(set(names) - set(known)):
        parser.error(f"no benchmark named {', '.join(unknown)}; choose from {', '.join(known)}")

    print(hardware())
    status = 0
    for name in names:
        print(f"\n## {name}\n", flush=True)
        try:
            with contextlib.redirect_stdout(_Tee()) as printed:
                importlib.import_module(f"benchmarks.{name}").main()
            if args.write and (page := page_of(name)):
                write_tables(page, printed.getvalue())
        except BenchmarkError as error:
            print(f"{name}: {error}", file=sys.stderr)
            status = 1
    return status


if __name__ == "__main__":
    sys.exit(main())
