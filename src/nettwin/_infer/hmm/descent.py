"""A small L-BFGS. SciPy's wakes its BLAS threads at every step, which on a busy machine costs seconds."""

from collections import deque
from collections.abc import Callable

from nettwin._infer.hmm.gaps import Floats

_MEMORY = 8


def descend(cost: Callable[[Floats], tuple[float, Floats]], point: Floats, iterations: int) -> Floats:
    """A point that costs no more than `point`. `cost` returns its value and its gradient."""
    value, slope = cost(point)
    history: deque[tuple[Floats, Floats]] = deque(maxlen=_MEMORY)
    for _ in range(iterations):
        move = _direction(slope, history)
        for _ in range(20):
            next_value, next_slope = cost(point + move)
            if next_value < value + 1e-4 * (move @ slope):
                break
            move = move / 3
        else:
            break
        if move @ (next_slope - slope) > 1e-20:
            history.append((move, next_slope - slope))
        point, value, slope = point + move, next_value, next_slope
    return point


def _direction(slope: Floats, history: deque[tuple[Floats, Floats]]) -> Floats:
    """Downhill, corrected by the curvature that past moves and their changes of slope showed."""
    direction, parts = -slope, []
    for move, change in reversed(history):
        parts.append((move @ direction) / (move @ change))
        direction = direction - parts[-1] * change
    if history:
        move, change = history[-1]
        direction = direction * (move @ change) / (change @ change)
    for move, change in history:
        direction = direction + (parts.pop() - (change @ direction) / (move @ change)) * move
    return direction
