"""A new candidate from a good one, by one change. Changes go where the proposal is least sure."""

import math
import random
from collections.abc import Callable
from dataclasses import replace
from typing import Final

import msgspec

from nettwin._infer.contest.proposal import Proposal
from nettwin._infer.contest.structure import Structure

Move = Callable[[Structure], Structure]

_WIDE: Final = 0.25  # a value less sure than this is worth no more tries than one that is this sure
_NUDGES: Final = (0.008, 0.03, 0.1)  # of the duration: within a step, a few steps, and far


class Mutator:
    def __init__(self, proposal: Proposal, chance: random.Random) -> None:
        self._proposal = proposal
        self._schedule = proposal.schedule
        self._chance = chance

    def child(self, parent: Structure) -> Structure:
        proposal, flows = self._proposal, len(parent.flows)
        may_add = flows < proposal.rules.max_flows and "steady traffic" not in parent.parts
        # Each move's odds are about the number of open questions that it may answer.
        moves: dict[Move, float] = {
            self._move_value: sum(self._doubts(parent).values()),
            self._toggle_part: sum(self._part_odds(parent).values()),
            self._change_queue: math.sqrt(max(1 - proposal.queues[parent.queue], 0.0)),
            self._nudge_flow: flows,
            self._change_flow: flows / 2,
            self._drop_flow: flows / 6,
            self._add_flow: may_add / 3,
            self._redraw_flows: may_add / 4 + flows / 4,
            self._nudge_upload: "upload" in parent.parts,
            lambda same: same: 1e-9,
        }
        return self._chance.choices(list(moves), list(moves.values()))[0](parent).tidied()

    def _doubts(self, parent: Structure) -> dict[str, float]:
        """For each value in use, from 0 to 1."""
        names = (name for name in parent.in_use() if not self._proposal.is_fixed(name))
        return {name: min(self._proposal.spreads[name] / _WIDE, 1.0) ** 0.5 for name in names}

    def _part_odds(self, parent: Structure) -> dict[str, float]:
        shares = self._proposal.open.items()
        return {part: (1 - share if part in parent.parts else share) ** 0.75 for part, share in shares}

    def _pick(self, odds: dict[str, float]) -> str:
        return self._chance.choices(list(odds), list(odds.values()))[0]

    def _move_value(self, parent: Structure) -> Structure:
        name, proposal = self._pick(self._doubts(parent)), self._proposal
        if (
            proposal.trusts(name)
            and parent.values[name] != proposal.usual(name)
            and self._chance.random() < 0.5
        ):
            return parent.with_value(name, proposal.usual(name))
        step = self._chance.gauss(0, proposal.spreads[name]) * self._chance.choice((0.5, 1, 2))
        return parent.with_value(name, proposal.within_bound(name, parent.values[name] * math.exp(step)))

    def _toggle_part(self, parent: Structure) -> Structure:
        return parent.toggled(self._pick(self._part_odds(parent)))

    def _change_queue(self, parent: Structure) -> Structure:
        return replace(parent, queue=self._proposal.draw_queue(self._chance, besides=parent.queue))

    def _nudged(self, start_s: float, end_s: float) -> tuple[float, float]:
        shift_s = self._chance.gauss(0, self._chance.choice(_NUDGES)) * self._schedule.duration_s
        ends = (start_s + shift_s, end_s) if self._chance.random() < 0.5 else (start_s, end_s + shift_s)
        return self._schedule.span(*ends)

    def _nudge_upload(self, parent: Structure) -> Structure:
        return replace(parent, upload=self._nudged(*parent.upload))

    def _nudge_flow(self, parent: Structure) -> Structure:
        flow, *others = self._chance.sample(parent.flows, len(parent.flows))
        start_s, end_s = self._nudged(flow.start_s, flow.end_s or self._schedule.duration_s)
        return replace(parent, flows=(msgspec.structs.replace(flow, start_s=start_s, end_s=end_s), *others))

    def _change_flow(self, parent: Structure) -> Structure:
        flow, *others = self._chance.sample(parent.flows, len(parent.flows))
        other = self._schedule.flow(flow.start_s, flow.end_s or self._schedule.duration_s, self._chance)
        cc = self._chance.choice(self._proposal.rules.basis) if other.cc == flow.cc else other.cc
        return replace(parent, flows=(msgspec.structs.replace(flow, cc=cc, hop=other.hop), *others))

    def _drop_flow(self, parent: Structure) -> Structure:
        return replace(parent, flows=tuple(self._chance.sample(parent.flows, len(parent.flows) - 1)))

    def _add_flow(self, parent: Structure) -> Structure:
        """One of a fresh schedule, or one anywhere. Times past the trace's ends make "throughout" likely."""
        ends_s = sorted(self._chance.uniform(-0.2, 1.3) * self._schedule.duration_s for _ in range(2))
        anywhere = self._schedule.flow(ends_s[0], ends_s[1], self._chance)
        flow = self._chance.choice((*self._schedule.draw(self._chance), anywhere))
        return replace(parent, flows=(*parent.flows, flow))

    def _redraw_flows(self, parent: Structure) -> Structure:
        return replace(parent, flows=self._schedule.draw(self._chance))
