"""One twin in the engine, ready for a foreground flow or for real packets."""

import math

from nettwin._engine.core.events import NEVER
from nettwin._engine.core.log import FlowLog
from nettwin._engine.transport.host import FarHost
from nettwin._model.twin.model import Twin
from nettwin._sim.build.builder import Builder, is_one_way


class EnginePath(Builder):
    """`run_ahead` is faster, for a caller that sends only forward and reads no log before `horizon_s`."""

    counts_acks = False

    def __init__(self, twin: Twin, seed: int, horizon_s: float = NEVER, run_ahead: bool = False) -> None:
        super().__init__(seed, horizon_s)
        if run_ahead and is_one_way(twin):
            self.far_host = FarHost(self.scheduler, horizon_s)
        self._cross_logs: list[FlowLog] = []
        self.route = self.add_twin(twin, self._cross_logs if horizon_s < NEVER else None)

    def cross_bytes(self, now: float) -> float:
        """Cross traffic carried forward by `now`, which must be the time that the engine has reached."""
        first = self.route.forward[0]
        first.backlog_bytes(now)
        replayed = first.replay.delivered_bytes if first.replay else 0.0
        return replayed + math.fsum(log.received_bytes for log in self._cross_logs)
