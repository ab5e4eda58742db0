"""Whatever is public must keep working. After an addition, run this file to record it."""

import argparse
import dataclasses
import inspect
from pathlib import Path

import nettwin
from nettwin._cli.main import build_parser

RECORD = Path(__file__).parent / "fixtures/public_surface.txt"


def arguments(name, function):
    """One line for each, so that an addition leaves the others as they are."""
    for place, one in enumerate(inspect.signature(function).parameters.values()):
        plain = isinstance(one.default, str | int | float | tuple | None)
        default = "" if one.default is one.empty else f"={one.default!r}" if plain else "=..."
        if one.name != "self":
            yield f"{name}({'*' if one.kind is one.KEYWORD_ONLY else place}, {one.name}{default})"


def python_names():
    for name in nettwin.__all__:
        found = getattr(nettwin, name)
        yield name
        if (
            inspect.isfunction(found)
            or dataclasses.is_dataclass(found)
            or hasattr(found, "__struct_fields__")
        ):
            yield from arguments(name, found)
        if inspect.isfunction(found):
            result = found.__annotations__.get("return")
            if hasattr(result, "to_dict"):
                yield from (f"{name}().{key}" for key in result.__annotations__ if not key.startswith("_"))
    yield from arguments("Twin.replace", nettwin.Twin.replace)
    for name, method in inspect.getmembers(nettwin.Library, inspect.isfunction):
        if not name.startswith("_"):
            yield from arguments(f"Library.{name}", method)


def command_flags(parser):
    yield parser.prog
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for nested in action.choices.values():
                yield from command_flags(nested)
        elif action.dest != "help":
            for flag in action.option_strings:
                yield f"{parser.prog} {flag}"
                yield from (f"{parser.prog} {flag} {choice}" for choice in action.choices or ())


def surface():
    return {*python_names(), *command_flags(build_parser())}


def test_nothing_public_has_gone_or_changed():
    assert sorted(set(RECORD.read_text().splitlines()) - surface()) == []


def test_nothing_became_public_unnoticed():
    added = sorted(surface() - set(RECORD.read_text().splitlines()))
    assert added == [], "if these are meant to stay for ever, run `python tests/test_public_surface.py`"


def test_the_reference_lists_each_argument_of_each_function(checkout):
    page = (checkout / "docs/reference/python.md").read_text()
    for name in nettwin.__all__:
        if inspect.isfunction(function := getattr(nettwin, name)):
            bare = [
                one.replace(default=one.empty, annotation=one.empty)
                for one in inspect.signature(function).parameters.values()
            ]
            assert f"`{name}{inspect.Signature(bare)}`" in page


if __name__ == "__main__":
    RECORD.write_text(
        "".join(f"{line}\n" for line in sorted(surface() | set(RECORD.read_text().splitlines())))
    )
