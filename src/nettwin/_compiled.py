"""Whether the engine runs compiled, and if not, why."""

from importlib.util import find_spec
from pathlib import Path

# setup.py builds the first, or else writes its reason into the second.
_ENGINE_LIBRARY = "nettwin._engine._native__mypyc"
_REASON_FILE = Path(__file__).with_name("_uncompiled.txt")


def slow_warning() -> str | None:
    """A warning that says why the engine is slow, or None if it is compiled."""
    if find_spec(_ENGINE_LIBRARY) is not None:
        return None
    try:
        reason = _REASON_FILE.read_text(encoding="utf-8").strip()
    except OSError:
        reason = "it runs from source that was not built for this Python; run `make` or install it with pip"
    return f"nettwin is not compiled, so it is slow (the results are the same): {reason}"
