"""All the transfers between two nodes as one fluid, stepped while any of them is active."""

import math
from typing import Final, final

from librt.vecs import append, pop, vec
from mypy_extensions import i64

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS
from nettwin._engine.core.events import NEVER, Event, Scheduler
from nettwin._engine.fluid.cohort import Cohort, FlowParameters
from nettwin._engine.fluid.ledger import Ledger
from nettwin._engine.fluid.path import PACKET_BYTES, Path
from nettwin._engine.fluid.pipe import Pipe
from nettwin._engine.fluid.steps import SHORTEST_STEP_S, Steps
from nettwin._engine.transport.buffers import STOCK_WINDOW_BYTES

_TIMEOUT_MARGIN_S: Final = 0.2


@final
class Aggregate(Event):
    """Two classes share the path. A flow that fits the initial window is only bytes, which are sent a round
    trip after its start, and again if lost. A longer one is a cohort, with a window of its own.

    Results go to `ledger`, which counts no completion after `end_s`.
    """

    def __init__(self, scheduler: Scheduler, path: Path, cc: str, ledger: Ledger, end_s: float) -> None:
        super().__init__()
        self._scheduler = scheduler
        self._path = path
        self._cc = cc
        self._ledger = ledger
        self._end_s = end_s
        self._cohorts = vec[Cohort]()
        self._cohort_starts = vec[float]()
        self._opening = Pipe()  # the bytes of short flows that wait for their handshake
        self._repeats = Pipe()  # and those that wait for a timeout
        self._steps = Steps(path, ledger.total)
        self._short_bytes = 0.0

    def add(self, size_bytes: float, now: float) -> None:
        """Start a transfer now."""
        path = self._path
        if self.ticket < 0:
            path.read(now)
            self._scheduler.wake(self, now + path.rtt_s)
        if size_bytes > INITIAL_WINDOW_PACKETS * PACKET_BYTES:
            parameters = FlowParameters(self._cc, size_bytes, 0.0, float(STOCK_WINDOW_BYTES))
            self._cohorts = append(
                self._cohorts, Cohort(parameters, now, NEVER, path, self._scheduler.random)
            )
            self._cohort_starts = append(self._cohort_starts, now)
            return
        sending_s = size_bytes / path.capacity
        self._opening.put(size_bytes, 0.0, now + path.rtt_s, now + path.rtt_s + sending_s)
        took_s = 2.0 * path.rtt_s + max(sending_s - PACKET_BYTES / path.capacity, 0.0)
        self._complete(now, took_s + self._timeouts_s(size_bytes, now))

    def fire(self, now: float) -> float:
        self.settle(now)
        path = self._path
        if len(self._cohorts) == 0 and self._opening.is_empty() and self._repeats.is_empty():
            path.rest(now)
            self._steps.arrive(self._end_s)
            return NEVER
        step_s = self._steps.length_s(SHORTEST_STEP_S)
        packets = 0.0
        for cohort in self._cohorts:
            packets += cohort.send(now, step_s, path)
        self._short_bytes = self._opening.take(now + step_s) + self._repeats.take(now + step_s)
        self._steps.begin(packets * PACKET_BYTES + self._short_bytes, now, step_s)
        return now + step_s

    def settle(self, now: float) -> None:
        """Account for the step that ends now. Call it once more at the end of the run."""
        path, since, sending = self._path, self._steps.settled_at, self._steps.sent_bytes > 0.0
        self._steps.settle(self._cohorts, now)
        self._drop_completed()
        if sending and (lost := self._short_bytes * (1.0 - path.survival)) > 0.01:
            wait_s = path.rtt_s + _TIMEOUT_MARGIN_S
            self._repeats.put(lost, 0.0, since + wait_s, now + wait_s)

    def _timeouts_s(self, size_bytes: float, now: float) -> float:
        """What a short flow waits for its losses, drawn at the path's present rate of loss."""
        path, waited_s = self._path, 0.0
        if path.survival < 1.0:
            intact = math.pow(path.survival, float(math.ceil(size_bytes / PACKET_BYTES)))
            while now + waited_s <= self._end_s and self._scheduler.random.random() >= intact:
                waited_s = 2.0 * waited_s + path.rtt_s + _TIMEOUT_MARGIN_S
                intact = path.survival
        return waited_s

    def _complete(self, start_s: float, took_s: float) -> None:
        if start_s + took_s <= self._end_s:
            self._ledger.complete(took_s)

    def _drop_completed(self) -> None:
        place: i64 = len(self._cohorts) - 1
        while place >= 0:
            completed_at = self._cohorts[place].completed_at
            if completed_at < NEVER:
                self._complete(self._cohort_starts[place], completed_at - self._cohort_starts[place])
                self._cohorts[place] = self._cohorts[-1]
                self._cohort_starts[place] = self._cohort_starts[-1]
                self._cohorts, _ = pop(self._cohorts)
                self._cohort_starts, _start = pop(self._cohort_starts)
            place -= 1
