"""The lab's one error."""

from collections.abc import Collection, Iterable


class LabError(Exception):
    """The lab lacks something, was asked for what it cannot do, or lost a guest."""


def check_known(what: str, names: Iterable[str], known: Collection[str]) -> None:
    if unknown := [name for name in dict.fromkeys(names) if name not in known]:
        raise LabError(f"unknown {what} {', '.join(map(repr, unknown))}; choose from {', '.join(known)}")
