"""What the monitor saw on one direction of one link."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from nettwin._emulate.fidelity.varying_limit import VaryingLimit
from nettwin._trace.packets import Floats


@dataclass(frozen=True, eq=False)
class LinkLog:
    """One row for each sampled packet, in order of sending from node `source` to node `target`.

    `sent_s` and `received_s` are the kernel's stamps at the two ends, each on its own machine's clock;
    `received_s` is NaN for a packet that never arrived. `expected_s` is the delay that the model gave the
    packet. It is NaN where the model dropped it, which `model_dropped` marks, and also where the packet
    never reached the model. One packet in `sample_every` has a row. Where the model changed the order of
    packets, `model_order` rises in the order in which it delivered them.

    `expected_ce` says which packets had to arrive marked CE, as the model marked them or they were sent so,
    and `received_ce` which did. Both are false for a packet that never arrived, and None without any mark.
    """

    source: str
    target: str
    sent_s: Floats
    received_s: Floats
    expected_s: Floats
    model_dropped: NDArray[np.bool_]
    size_bytes: NDArray[np.int32]
    one_clock: bool = True
    sample_every: int = 1
    rate_mbps: float | None = None  # the most that the link may carry, if it has such a limit
    burst_bytes: int = 0
    logger: str = "ebpf"
    warnings: tuple[str, ...] = ()
    model_order: NDArray[np.int32] | None = None
    expected_ce: NDArray[np.bool_] | None = None
    received_ce: NDArray[np.bool_] | None = None
    varying_limits: tuple[VaryingLimit, ...] = ()  # one for each transmitter whose rate varies

    def __len__(self) -> int:
        return len(self.sent_s)

    @property
    def name(self) -> str:
        return f"{self.source} > {self.target}"
