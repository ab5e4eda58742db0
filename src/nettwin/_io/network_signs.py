"""How the files that describe a network begin. Each test takes the head of the text.

They are below the readers of `_model`, so that a reader of measurements can name such a file too.
"""

import re
from collections.abc import Iterator
from itertools import islice
from typing import Final

ABILENE_LINK: Final = re.compile(r"([^\s,]+), ?([^\s,]+) \d+ ([012])")
_ROCKETFUEL_ROW: Final = re.compile(r"[^\d\s]\S* [^\d\s=]\S* \d[\d.]*")
_SCENARIO: Final = re.compile(
    r"(?m)^[ \t]*(\[\[?[ \t]*)?(link|topology|node|flow|workload|defaults)[ \t]*[=\].]"
)
_SNIFFED_ROWS: Final = 3


def rows(text: str) -> Iterator[tuple[str, list[str]]]:
    """Each line's place and fields, without blank lines and comments."""
    for number, line in enumerate(text.split("\n"), 1):
        if (fields := line.split()) and not fields[0].startswith("#"):
            yield f"line {number}", fields


def _first_rows(head: str) -> list[str]:
    return [" ".join(fields) for _, fields in islice(rows(head), _SNIFFED_ROWS)] or [""]


def is_scenario(head: str) -> bool:
    return _SCENARIO.search(head) is not None


def is_graphml(head: str) -> bool:
    return head.lstrip().startswith("<") and re.search(r"<(\w+:|!DOCTYPE )?graphml\b", head) is not None


def is_gml(head: str) -> bool:
    return re.search(r'(?im)^[ \t]*(creator "[^"\n]*"[ \t]*)?graph\s*\[', head) is not None


def is_brite(head: str) -> bool:
    return re.match(r"(?i)topology ?: ?\(", _first_rows(head)[0]) is not None


def is_abilene(head: str) -> bool:
    return _first_rows(head)[0].lower() == "router"


def is_abilene_index(head: str) -> bool:
    first = _first_rows(head)
    return not first[0][:1].isdigit() and all(map(ABILENE_LINK.fullmatch, first))


def is_rocketfuel(head: str) -> bool:
    return all(map(_ROCKETFUEL_ROW.fullmatch, _first_rows(head)))


def is_topology(head: str) -> bool:
    """In any format but a scenario's."""
    signs = (is_graphml, is_gml, is_brite, is_abilene, is_abilene_index, is_rocketfuel)
    return any(sign(head) for sign in signs)
