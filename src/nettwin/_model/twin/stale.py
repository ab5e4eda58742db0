"""What a fit said of a twin that no longer holds once the twin is changed."""

from collections.abc import Collection
from typing import Final

from msgspec.structs import replace

from nettwin._model.twin.importers import without_answered
from nettwin._model.twin.model import Twin

_FAILED: Final = "the twin does not reproduce its trace"
_HAD_FAILED: Final = (
    "before it was changed, the twin did not reproduce its trace; do not trust its predictions"
)
# How the fit's warnings about each estimate begin.
_DOUBTS: Final = {
    "rate": ("the rate is only",),
    "delay": ("the delay is only", "the queue may never have been empty"),
    "buffer": ("the buffer is only",),
}


def without_doubts(twin: Twin, known: Collection[str]) -> Twin:
    """Drop the bounds and the warnings about whichever of "rate", "delay" and "buffer" the user gave."""
    answered = tuple(start for name in known for start in _DOUBTS[name])
    warnings = without_answered(twin.warnings, delay="delay" in known, buffer="buffer" in known)
    return replace(
        twin,
        bounds={name: side for name, side in twin.bounds.items() if name not in known},
        warnings=tuple(warning for warning in warnings if not warning.startswith(answered)),
    )


def without_check(twin: Twin) -> Twin:
    """Drop the self-check and the findings. A failure is remembered, since a change does not mend it.

    A check of probes stays: it also says how probes are sent through the twin.
    """
    warnings = twin.warnings
    if twin.check and not twin.check.reproduced:
        warnings = (*(warning for warning in warnings if not warning.startswith(_FAILED)), _HAD_FAILED)
    return replace(twin, check=None, findings=None, warnings=warnings)


def failed_its_check(twin: Twin) -> bool:
    """Also if it has been changed since."""
    check = twin.check or twin.probe_check
    return not check.reproduced if check else _HAD_FAILED in twin.warnings
