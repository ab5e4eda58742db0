"""The record of an emulated network's runs, of which healing makes several."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.verdict import Verdict

if TYPE_CHECKING:
    from nettwin._emulate.locate.locating import Location
    from nettwin._emulate.placement.placement import Remap


@dataclass(frozen=True)
class CommandResult:
    """How a node's command ended. `exit_status` is None if it still ran when the run ended."""

    node: str
    command: Sequence[str]
    exit_status: int | None
    seconds: float


@dataclass(frozen=True)
class Round:
    """One run, and what was made of it. On one machine `placement` is empty."""

    placement: Mapping[str, str]
    verdict: Verdict
    logs: Sequence[LinkLog] = ()
    location: "Location | None" = None
    remap: "Remap | None" = None
    commands: Sequence[CommandResult] = ()
