"""What a user may choose about a fit to probes."""

from dataclasses import dataclass
from numbers import Integral
from typing import Final, Literal

from nettwin._errors import InputError
from nettwin._model.twin.validate import MAX_DELAY_MS, check_range

MOST_STATES: Final = 128


@dataclass(frozen=True)
class ProbeOptions:
    """None leaves a choice to the fit. `flow_loss_rate` is the loss that a real flow saw on the path."""

    symbols: int | None = None
    hidden_states: int | None = None
    binning: Literal["quantile", "equal"] = "quantile"
    loss_model: Literal["auto", "top", "each"] = "auto"
    base_delay_s: float | None = None
    flow_loss_rate: float | None = None

    def __post_init__(self) -> None:
        for name, count, most in (("symbols", self.symbols, 64), ("hidden states", self.hidden_states, 16)):
            if count is not None and not (isinstance(count, Integral) and 1 <= int(count) <= most):
                raise InputError(f"the number of {name} must be a whole number from 1 to {most}, not {count}")
        if (states := (self.symbols or 1) * (self.hidden_states or 1)) > MOST_STATES:
            raise InputError(
                f"{self.symbols} symbols with {self.hidden_states} hidden states each make {states} states; "
                f"the limit is {MOST_STATES}, so ask for fewer"
            )
        if self.binning not in ("quantile", "equal"):
            raise InputError(f"the binning must be quantile or equal, not {self.binning!r}")
        if self.loss_model not in ("auto", "top", "each"):
            raise InputError(f"the loss model must be auto, top or each, not {self.loss_model!r}")
        if self.base_delay_s is not None:
            check_range("the base delay in seconds", self.base_delay_s, 0, MAX_DELAY_MS / 1e3)
        if self.flow_loss_rate is not None and not 0 <= self.flow_loss_rate < 1:
            raise InputError(
                f"the flow's loss rate must be from 0 to below 1 (0.02 is 2%), not {self.flow_loss_rate}"
            )
