"""The unit of a column of rates or bytes, from its title. Case matters: `MB/s` is eight times `Mb/s`."""

import re
from typing import Final

# The same units at the end of a canonical name, which has lost its case and punctuation.
RATE_SUFFIX: Final = (
    r"(?:[kmg]i?_?|kilo|mega|giga)?(?:bps|b(?:its?+|ytes?+)?_?(?:p|per_?)?s(?:ec(?:ond)?)?)"
    r"|(?:[kmg]|kilo|mega|giga)bits?"
)
_UNIT: Final = re.compile(
    r"(?:^|(?<=[\W_])|(?P<camel>(?<=[a-z])(?=[A-Z])))"
    r"(?i:(?P<prefix>kilo|mega|giga|[kmg]i?)?(?P<base>bits?|bytes?|b)"
    r"(?P<rate>[ _]?(?:/|per|p)?[ _]?s(?:ec(?:ond)?)?)?)[\W_]*$"
)
_POWERS: Final = {"": 0, "k": 1, "m": 2, "g": 3}
CHOICES: Final = "bit/s, kbit/s, Mbit/s, Gbit/s, B/s, kB/s or MB/s"


def megabits(title: str) -> float | None:
    """The megabits in the unit that ends `title`, be it one of size or of rate."""
    if not (unit := _UNIT.search(title)):
        return None
    prefix, base, rate = (unit["prefix"] or "").lower(), unit["base"], unit["rate"] or ""
    # The capital says nothing in MBPS, nor in camel case such as a dish's downlinkThroughputBps.
    is_styled = rate == "PS" or (unit["camel"] is not None and not prefix)
    in_bytes = base.lower().startswith("byte") or (base == "B" and not is_styled)
    step = 1024.0 if prefix.endswith("i") else 1000.0
    return step ** _POWERS[prefix[:1]] * (8 if in_bytes else 1) / 1e6
