"""The Poisson Pareto burst process (Zukerman, Neame and Addie, 2003)."""

import numpy as np

from nettwin._errors import InputError
from nettwin._model.network.model import Bursts
from nettwin._trace.packets import Floats

MOST_SESSIONS = 10_000_000


def sessions(bursts: Bursts, start_s: float, end_s: float, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """When each session starts and ends, in order of start and cut off at `end_s`.

    The process is stationary: it opens with the sessions that an endless past would have left running.
    """
    span_s = max(end_s - start_s, 0.0)
    expected = bursts.mean_count + bursts.arrivals_per_s * span_s
    if expected > MOST_SESSIONS:
        raise InputError(
            f"these bursts make about {expected:,.0f} sessions, and the limit is {MOST_SESSIONS:,}; "
            "lower arrivals_per_s or mean_count, or shorten the run"
        )
    shape = 3.0 - 2.0 * bursts.hurst
    shortest_s = bursts.mean_count / bursts.arrivals_per_s * (shape - 1.0) / shape
    running = rng.poisson(bursts.mean_count)
    arrivals = np.sort(rng.uniform(0.0, span_s, rng.poisson(bursts.arrivals_per_s * span_s)))
    # A moment falls in a session in proportion to its length, which lowers the shape by one.
    remaining_s = (1.0 - rng.random(running)) * (1.0 + rng.pareto(shape - 1.0, running))
    lengths_s = shortest_s * np.concatenate([remaining_s, 1.0 + rng.pareto(shape, len(arrivals))])
    starts = start_s + np.concatenate([np.zeros(running), arrivals])
    return starts, np.minimum(starts + lengths_s, start_s + span_s)
