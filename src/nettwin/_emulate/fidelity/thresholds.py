"""How far a link may stray from its model and still be called faithful."""

import math
from dataclasses import dataclass, fields

from nettwin._errors import InputError


@dataclass(frozen=True)
class FidelityThresholds:
    """A packet is within bounds if its delay is within `error_ms` or within `error_percent` of the model's.

    A `quantile` of the packets must be, and no `window_s` may have a mean error over `window_error_ms`.
    The defaults are the strict preset.
    """

    error_ms: float = 1.0
    error_percent: float = 5.0
    quantile: float = 0.9
    window_s: float = 0.1
    window_error_ms: float = 30.0
    rate_percent: float = 2.0
    extra_loss_percent: float = 0.1
    reordered_percent: float = 1.0

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, int | float) or not 0 <= value < math.inf:
                raise InputError(f"thresholds: {field.name} is {value!r}; give a number, 0 or more")
        if not 0 < self.quantile <= 1:
            raise InputError("thresholds: the quantile must be above 0 and at most 1, such as 0.9")
        if self.window_s == 0:
            raise InputError("thresholds: the window must be longer than 0, such as 100ms")
        if self.error_ms == self.error_percent == 0:
            raise InputError("thresholds: no link has an error of 0; allow a time or a percentage")


Thresholds = FidelityThresholds

STRICT = Thresholds()
COARSE = Thresholds(
    error_ms=10.0,
    error_percent=100.0,
    window_error_ms=300.0,
    rate_percent=10.0,
    extra_loss_percent=1.0,
    reordered_percent=10.0,
)
PRESETS = {"strict": STRICT, "coarse": COARSE}


def find_thresholds(choice: Thresholds | str) -> Thresholds:
    """The thresholds themselves, or the preset of that name."""
    if isinstance(choice, Thresholds):
        return choice
    if choice not in PRESETS:
        raise InputError(f"thresholds: {choice!r} is no preset; use 'strict' or 'coarse'")
    return PRESETS[choice]
