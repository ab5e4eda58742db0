"""`sleeper.py CORE` naps on that core until its input is readable, then prints each late waking as JSON.

A row is the time when it was due, how late it was, and the part of that in which the core itself stood still.
The rest it spent waiting behind other processes. It imports nothing of nettwin.
"""

import json
import os
import select
import sys
import time

NAP_S = 0.002
LEAST_LATE_S = 0.001  # below this is the ordinary cost of waking
STEAL_EVERY_S = 0.02
TICK_S = 1 / os.sysconf("SC_CLK_TCK")


def queued_s(schedstat):
    """How long this process has been ready to run but kept waiting."""
    return int(os.pread(schedstat, 100, 0).split()[1]) * 1e-9


def stolen_s(stat, core):
    """How long the hypervisor has kept this core from running."""
    return int(os.pread(stat, 1 << 16, 0).partition(b"\ncpu%d " % core)[2].split(None, 8)[7]) * TICK_S


def watch(core):
    os.sched_setaffinity(0, {core})
    schedstat, stat = (os.open(name, os.O_RDONLY) for name in ("/proc/self/schedstat", "/proc/stat"))
    rows, stopped = [], False
    queued, stolen = queued_s(schedstat), stolen_s(stat, core)
    woke = steal_read_at = time.monotonic()
    print(flush=True)
    while not stopped:
        due, queued_before, stolen_before = woke + NAP_S, queued, stolen
        stopped = bool(select.select([0], [], [], NAP_S)[0])
        queued, woke = queued_s(schedstat), time.monotonic()
        late = woke - due
        if late >= LEAST_LATE_S or woke - steal_read_at >= STEAL_EVERY_S:
            stolen, steal_read_at = stolen_s(stat, core), woke
        if late >= LEAST_LATE_S:
            # A core that stops while this process is queued shows only as steal, which is known to a tick.
            still = max(late - (queued - queued_before), stolen - stolen_before - TICK_S, 0.0)
            rows.append((due, late, min(still, late)))
    return rows


if __name__ == "__main__":
    print(json.dumps(watch(int(sys.argv[1]))))
