"""Run tasks on a Dask cluster. Its scheduler needs only Dask; its workers need this version of nettwin."""

import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError
from importlib import import_module
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any, Final

from nettwin._errors import InputError, NettwinError
from nettwin._parallel.task_payload import pack, unpack

CONNECT_S: Final = 10.0
FIRST_WORKER_S: Final = 30.0
NO_WORKER_S: Final = 120.0  # in the middle of a run, where giving up wastes more

_POLL_S: Final = 1.0
_TASKS_PER_THREAD: Final = 8


def run_on_cluster(
    address: str, function: Callable[[Any], object], tasks: Iterable[object]
) -> Iterator[tuple[int, Any]]:
    """Yield (index, result) as tasks finish. Dask runs the tasks of a lost worker again on another."""
    try:
        distributed = import_module("distributed")
    except ImportError:
        raise InputError(
            "a scheduler needs nettwin's `cluster` extra; to add it, run: pip install 'dask[distributed]'"
        ) from None
    with _connect(distributed, address) as client:
        cluster = _Cluster(client, address)
        waiting = enumerate(tasks)
        while True:
            for index, task in islice(waiting, cluster.room()):
                cluster.submit(index, pack(function, task))
            if not cluster.running:
                return
            index, reply = cluster.next_reply(distributed.KilledWorker)
            yield index, unpack(reply)


def _connect(distributed: Any, address: str) -> Any:
    try:
        # A client that is given a malformed address hangs when the program ends.
        host, port = import_module("distributed.comm").get_address_host_port(address)
    except (ValueError, NotImplementedError):
        host, port = "", 0
    if not (host and 0 < port < 65536):
        raise InputError(f"{address!r} is not a scheduler's address; write it like tcp://head:8786")
    try:
        return distributed.Client(address, timeout=CONNECT_S, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(
            f"cannot reach a Dask scheduler at {address}: {error}; check that `dask scheduler` runs there"
        ) from None


class _Cluster:
    """The tasks under way on a cluster, and how many threads it has for them."""

    def __init__(self, client: Any, address: str) -> None:
        self.running: dict[Any, int] = {}
        self._client, self._address = client, address
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._call = _checked_call(import_module("nettwin").__version__)
        self._threads = 0
        self._counted_at = -_POLL_S
        self._deadline = time.monotonic() + FIRST_WORKER_S

    def room(self) -> int:
        self._count_threads()
        return max(_TASKS_PER_THREAD * max(self._threads, 1) - len(self.running), 0)

    def submit(self, index: int, payload: bytes) -> None:
        future = self._client.submit(self._call, payload, key=f"nettwin-{uuid.uuid4().hex}")
        self.running[future] = index
        future.add_done_callback(self._finished.put)

    def next_reply(self, killed_worker: type[Exception]) -> tuple[int, bytes]:
        future = None
        while True:
            try:
                future = future or self._finished.get(timeout=_POLL_S)
                # A finished task's worker may die before the result is fetched.
                reply = future.result(timeout=FIRST_WORKER_S)
                break
            except (Empty, TimeoutError):
                self._count_threads()
            except killed_worker:
                raise NettwinError(
                    "several workers died on the same task, perhaps for lack of memory; see their logs"
                ) from None
            except (CancelledError, OSError):
                raise self._lost() from None
        if isinstance(reply, str):
            raise InputError(reply)
        return self.running.pop(future), reply

    def _count_threads(self) -> None:
        """Follow workers as they come and go, and give up when there has been none for long."""
        now = time.monotonic()
        if now - self._counted_at < _POLL_S:
            return
        if self._client.status != "running":
            raise self._lost()
        try:
            self._threads, self._counted_at = sum(self._client.nthreads().values()), now
        except (OSError, RuntimeError, CancelledError):
            raise self._lost() from None
        if self._threads:
            self._deadline = now + NO_WORKER_S
        elif now > self._deadline:
            raise NettwinError(
                f"the scheduler at {self._address} has no workers; "
                f"start some with `dask worker {self._address} --nworkers auto --nthreads 1`"
            )

    def _lost(self) -> NettwinError:
        return NettwinError(f"lost the scheduler at {self._address}; start it, and run this again")


def _checked_call(version: str) -> Callable[[bytes], bytes | str]:
    """What a worker runs: it gives the reply, or in words why it cannot.

    A nested function travels with its code, so it also runs where nettwin is missing.
    """

    def call(payload: bytes) -> bytes | str:
        try:
            found = f"nettwin {import_module('nettwin').__version__}"
        except ImportError:
            found = "no nettwin"
        if found != f"nettwin {version}":
            worker = import_module("distributed").get_worker().address
            return f"the worker at {worker} has {found}; install nettwin {version} there, and restart it"
        return bytes(import_module("nettwin._parallel.task_payload").execute(payload))

    return call
