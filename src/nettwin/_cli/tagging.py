"""`--tag KEY=VALUE`, and tags in words."""

import argparse
from collections.abc import Mapping
from typing import TYPE_CHECKING

from nettwin._errors import InputError

if TYPE_CHECKING:
    from nettwin._model.twin.model import Twin


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """Add `--tag`. `tags_from` reads it."""
    parser.add_argument(
        "--tag",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="label each twin, such as access=cellular or date=2024-05-17; may be repeated",
    )


def tags_from(args: argparse.Namespace) -> dict[str, str]:
    """The tags, checked before any slow work."""
    from nettwin._model.twin.provenance import check_tags

    tags: dict[str, str] = {}
    for text in args.tag:
        key, equals, value = (part.strip() for part in text.partition("="))
        if not equals:
            raise InputError(f"--tag: {text!r} is not KEY=VALUE; write it like access=cellular")
        if tags.setdefault(key, value) != value:
            raise InputError(f"--tag: {key!r} is given twice; a tag has one value")
    check_tags(tags)
    return tags


def words(tags: Mapping[str, str]) -> str:
    """The tags on one line."""
    return ", ".join(f"{key}={value}" for key, value in tags.items()).replace("\n", "\\n")


def rows(twin: "Twin") -> list[tuple[str, str]]:
    """The twin's tags and source, where it has them."""
    source = f"{twin.source.name} (SHA-256 {twin.source.sha256[:12]}...)" if twin.source else ""
    return [(label, text) for label, text in (("tags", words(twin.tags)), ("source", source)) if text]
