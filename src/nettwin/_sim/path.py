"""One twin in the engine, ready for a foreground flow or for real packets."""

import math

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._engine.transport.host import FarHost
from nettwin._model.twin.model import Twin, link_back
from nettwin._sim.build import Builder, has_cross_flows


class EnginePath(Builder):
    """`run_ahead` is faster, for a caller that neither uses `reverse` nor reads a log before `horizon_s`."""

    def __init__(self, twin: Twin, seed: int, horizon_s: float = NEVER, run_ahead: bool = False) -> None:
        super().__init__(seed, horizon_s, has_cross_flows(twin))
        back = link_back(twin)
        by_chance = back.loss_rate > 0.0 or back.delay_model is not None  # draws must keep their order
        if run_ahead and not by_chance:
            self.far_host = FarHost(self.scheduler, horizon_s)
        self._cross_logs: list[FlowLog] = []
        self.route = self.add_twin(twin, self._cross_logs if horizon_s < NEVER else None)
        self.forward, self.reverse = self.route.forward[0], self.route.reverse[0]

    def cross_bytes(self, now: float) -> float:
        """Cross traffic carried by `now`, which must be the time that the engine has reached."""
        replay = self.forward.replay
        if replay is None:
            return math.fsum(log.received_bytes for log in self._cross_logs)
        replay.catch_up(self.forward.queue, now)
        return replay.delivered_bytes
