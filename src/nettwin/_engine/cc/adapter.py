"""Runs a user's Python controller behind the compiled interface."""

from typing import Any, Final, final

from librt.random import Random

from nettwin._engine.cc.controller import INITIAL_WINDOW_PACKETS, Controller
from nettwin._engine.cc.sample import AckSample
from nettwin._errors import InputError

_LARGEST_VALUE: Final = 1e15


@final
class ControllerAdapter(Controller):
    """Passes each call to `user`, an instance of `base`, then reads back and checks what it set."""

    def __init__(self, user: Any, base: Any) -> None:
        super().__init__()
        self._user = user
        self._base = base
        self.hears_sends = type(user).on_sent is not base.on_sent

    def start(self, mss: float, now_s: float, rtt_s: float, random: Random) -> None:
        self.mss = mss
        self._user.mss = mss
        if self._user.cwnd == self._base.cwnd:
            self._user.cwnd = INITIAL_WINDOW_PACKETS * mss
        self._user.on_start(now_s, rtt_s)
        self.uses_prr = bool(self._user.uses_prr)
        self._read_back()

    def on_sent(self, now_s: float, size_bytes: float, in_flight_bytes: float) -> None:
        self._user.on_sent(now_s, size_bytes, in_flight_bytes)
        self._read_back()

    def on_ack(self, sample: AckSample) -> None:
        self._user.on_ack(sample)
        self._read_back()

    def on_loss(self, sample: AckSample) -> None:
        self._user.on_loss(sample)
        self._read_back()

    def on_ecn(self, sample: AckSample) -> None:
        self._user.on_ecn(sample)
        self._read_back()

    def on_recovered(self, sample: AckSample) -> None:
        self._user.on_recovered(sample)
        self._read_back()

    def on_timeout(self, now_s: float) -> None:
        self._user.on_timeout(now_s)
        self._read_back()

    def restore(self, cwnd: float, ssthresh: float) -> None:
        self._user.cwnd = max(self.cwnd, cwnd)
        self._read_back()

    def _read_back(self) -> None:
        self.cwnd = self._checked("cwnd", self._user.cwnd, "bytes")
        rate = self._user.pacing_rate
        self.pacing_rate = 0.0 if rate is None else self._checked("pacing_rate", rate, "bytes a second")

    def _checked(self, name: str, value: Any, unit: str) -> float:
        try:
            if value >= 0:
                return min(float(value), _LARGEST_VALUE)
        except (TypeError, ValueError, OverflowError):
            pass
        raise InputError(
            f"controller {type(self._user).__name__} set {name} to {value!r}; "
            f"it must be a number of {unit}, zero or more"
        )
