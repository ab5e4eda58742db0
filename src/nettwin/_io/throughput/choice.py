"""Choose one of the transfers in a log."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Final, NamedTuple

from nettwin._errors import InputError
from nettwin._trace.throughput import ThroughputLog

BULK_SHARE: Final = 0.01  # of the largest transfer; what is smaller is a request or a control connection
_MOST_LISTED: Final = 6


class Choice(NamedTuple):
    """A transfer, which is built only if it is chosen. `--flow` matches the words of its `label`."""

    label: str
    build: Callable[[], ThroughputLog]


def choose(choices: Sequence[Choice], flow: str | None, source: str) -> ThroughputLog:
    """The first of the `choices` that `flow` names, by its number from 1 or by a word."""
    if not choices:
        raise InputError(f"{source}: the log shows no data being sent; record it again during a transfer")
    numbers = range(1, len(choices) + 1)
    if flow is not None:
        wanted = flow.strip()
        word = re.compile(rf"(?<![\w.])(?<!run ){re.escape(wanted)}(?![\w.])", re.IGNORECASE)
        named = [n for n in numbers if wanted and word.search(choices[n - 1].label)]
        matches = [n for n in numbers if str(n) == wanted] or named
    else:
        matches = list(numbers)
    if not matches:
        raise InputError(
            f"{source}: no transfer matches --flow {flow!r}; give a number or a word of these: "
            f"{_listing(choices, numbers)}"
        )
    chosen = choices[matches[0] - 1]
    log = replace(chosen.build(), source=source, transfer=chosen.label)
    if len(matches) == 1:
        return log
    note = (
        f"{source}: number {matches[0]} of its {len(choices)} transfers was read ({chosen.label}); "
        f"--flow chooses another by number or word: {_listing(choices, matches[1:])}"
    )
    return replace(log, warnings=(note, *log.warnings))


def _listing(choices: Sequence[Choice], numbers: Sequence[int]) -> str:
    listed = "; ".join(f"{n} ({choices[n - 1].label})" for n in numbers[:_MOST_LISTED])
    return listed if len(numbers) <= _MOST_LISTED else f"{listed}; and so on to {numbers[-1]}"
