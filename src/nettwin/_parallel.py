"""Run one function over many inputs: in this process, in local processes, or on a Dask cluster.

A task and its result travel by pickle, and a task names no file: workers may share no file system.
"""

import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from dataclasses import dataclass
from itertools import islice
from typing import Final, TypeVar

from nettwin._errors import InputError, NettwinError

MOST_JOBS: Final = 1024

_Task = TypeVar("_Task")
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class Workers:
    """`jobs` local processes, by default one for each core; or the Dask scheduler at `scheduler`."""

    jobs: int | None = None
    scheduler: str | None = None

    def __post_init__(self) -> None:
        if self.jobs is not None and not 1 <= self.jobs <= MOST_JOBS:
            raise InputError(f"the number of jobs must be from 1 to {MOST_JOBS}, not {self.jobs}")

    def run(
        self, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
    ) -> Iterator[tuple[int, _Result]]:
        """Yield (index of the task, result) as tasks finish. Tasks are drawn only a few ahead."""
        if self.scheduler is not None:
            from nettwin._cluster import run_on_cluster

            return run_on_cluster(self.scheduler, function, tasks)
        jobs = self.jobs or _cores()
        if jobs == 1:
            return enumerate(map(function, tasks))
        return _run_in_processes(jobs, function, tasks)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1


def _run_in_processes(
    jobs: int, function: Callable[[_Task], _Result], tasks: Iterable[_Task]
) -> Iterator[tuple[int, _Result]]:
    # Not forked: a child would inherit the locks, but not the threads, of libraries such as Polars.
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), _prepare_worker, (os.getpid(),))
    waiting = enumerate(tasks)
    running: dict[Future[_Result], int] = {}
    try:
        while True:
            for index, task in islice(waiting, 2 * jobs - len(running)):
                running[pool.submit(function, task)] = index
            if not running:
                return
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                yield running.pop(future), future.result()
    except BrokenProcessPool:
        raise NettwinError("a worker process died, perhaps for lack of memory; try fewer --jobs") from None
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


def _prepare_worker(parent: int) -> None:
    """Leave Ctrl-C to the parent, and do not outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
