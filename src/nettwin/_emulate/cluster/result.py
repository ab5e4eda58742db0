"""What `emulate_network` returns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any

from nettwin._emulate.fidelity.link_log import LinkLog
from nettwin._emulate.fidelity.rounds import CommandResult, Round
from nettwin._emulate.fidelity.verdict import Verdict


@dataclass(frozen=True)
class NetworkEmulation:
    """`rounds` has each run in order. The other attributes are those of the last."""

    rounds: tuple[Round, ...]
    warnings: tuple[str, ...]

    @property
    def verdict(self) -> Verdict:
        return self.rounds[-1].verdict

    @property
    def commands(self) -> Sequence[CommandResult]:
        return self.rounds[-1].commands

    @property
    def placement(self) -> Mapping[str, str]:
        return self.rounds[-1].placement

    @property
    def logs(self) -> Sequence[LinkLog]:
        return self.rounds[-1].logs

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        rounds = [_round_fields(one) for one in self.rounds]
        last = {key: rounds[-1][key] for key in ("commands", "placement")}
        return {**self.verdict.to_dict(), **last, "rounds": rounds, "warnings": list(self.warnings)}


def _round_fields(one: Round) -> dict[str, Any]:
    return {
        "faithful": one.verdict.faithful,
        "reasons": list(one.verdict.reasons),
        "commands": [{**asdict(result), "command": list(result.command)} for result in one.commands],
        "placement": dict(one.placement),
        "location": one.location and one.location.to_dict(),
        "remap": one.remap and one.remap.to_dict(),
    }
