"""The published methods: clean the measurements, then take the least of the delays that explain them."""

import numpy as np

from nettwin._emulate.locate.system import Floats, System
from nettwin._errors import InputError

MAX_CELLS = 20_000_000
_SLIGHT = 1e-4


def least_delays(system: System, cost: Floats | None) -> Floats:
    """Each group's delay, with the least `cost` · delay, or with the least norm over links if that is None.

    The second step is solved as least squares too, with the objective given so slight a weight that it
    only chooses among the exact solutions.
    """
    from scipy.optimize import nnls

    size = len(system.groups)
    if (len(system.excess) + size) * size > MAX_CELLS:
        raise InputError("the problem is too large for this method; use the method `best`")
    routing = np.zeros((len(system.excess), size))
    np.add.at(routing, (system.rows, system.columns), 1)
    cleaned = routing @ nnls(routing, system.excess, maxiter=50 * size)[0]
    if cost is None:
        objective = np.diag([len(group) ** -0.5 for group in system.groups])
    else:
        objective = cost[None, :] / cost.max()
    wanted = np.concatenate([cleaned, np.zeros(len(objective))])
    return np.asarray(nnls(np.vstack([routing, _SLIGHT * objective]), wanted, maxiter=50 * size)[0])
