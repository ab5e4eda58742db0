"""A real scheduler and real workers on loopback, each in a folder of its own."""

import json
import os
import runpy
import socket
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from distributed import Client

import nettwin
from nettwin import InputError, Link, NettwinError, Twin, compare
from nettwin._cli.main import main
from nettwin._parallel import dask_cluster

TWINS = [Twin(Link(5.0 + n, 20.0, buffer_packets=40, loss_rate=0.002), duration_s=3.0) for n in range(30)]
MINE = "import nettwin\nclass Mine(nettwin.CongestionControl):\n    cwnd = 30000.0\n"


class Cluster:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.workers = folder, stack, []
        with socket.socket() as free:
            free.bind(("127.0.0.1", 0))
            port = free.getsockname()[1]
        self.address = f"tcp://127.0.0.1:{port}"
        self.scheduler = self._start("scheduler", "--port", str(port))
        self.client = stack.enter_context(Client(self.address, timeout=60, set_as_default=False))

    def _start(self, kind, *arguments):
        command = [sys.executable, "-m", f"distributed.cli.dask_{kind}", *arguments, "--host", "127.0.0.1"]
        command += ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        environment = os.environ | {"PYTHONPATH": str(Path(nettwin.__file__).parents[1])}
        process = subprocess.Popen(command, cwd=self.folder, env=environment, stderr=subprocess.DEVNULL)
        self.stack.enter_context(process)
        self.stack.callback(process.kill)
        return process

    def grow_to(self, count):
        self.workers = [worker for worker in self.workers if worker.poll() is None]
        while len(self.workers) < count:
            self.workers.append(self._start("worker", self.address, "--no-nanny", "--nthreads", "1"))
        self.client.wait_for_workers(count, timeout=60)

    def kill_a_worker(self):
        self.workers[0].kill()
        self.workers[0].wait()


@pytest.fixture(scope="module")
def shared_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield Cluster(tmp_path_factory.mktemp("cluster"), stack)


@pytest.fixture
def cluster(shared_cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared_cluster.grow_to(2)
    return shared_cluster


def test_the_same_bytes_with_users_code_and_a_worker_killed(cluster, monkeypatch):
    Path("mine.py").write_text(MINE)
    Path("my_module.py").write_text(MINE)
    monkeypatch.syspath_prepend(Path.cwd())
    from_script = runpy.run_path("mine.py")["Mine"]
    cc = ["cubic", "mine.py:Mine", __import__("my_module").Mine, from_script]

    def progress(done, total):
        if done == 5:
            cluster.kill_a_worker()

    remote = compare(TWINS, cc, runs=2, scheduler=cluster.address, progress=progress)
    assert cluster.workers[0].returncode == -9
    assert json.dumps(remote.to_dict()) == json.dumps(compare(TWINS, cc, runs=2, jobs=1).to_dict())


def test_a_batch_fit_writes_the_same_bytes_with_a_worker_killed(cluster, monkeypatch):
    Path("traces").mkdir()
    for number, twin in enumerate(TWINS[:6]):
        nettwin.save(twin, "twin.json")
        assert main(["simulate", "twin.json", "--runs", "1", "--trace-out", f"traces/{number}.csv"]) == 0
    run = dask_cluster.run_on_cluster

    def run_and_kill(*arguments):
        results = run(*arguments)
        yield next(results)
        cluster.kill_a_worker()
        yield from results

    monkeypatch.setattr(dask_cluster, "run_on_cluster", run_and_kill)
    fit = ["fit", "traces", "--cross-traffic", "replay", "-o"]
    assert main([*fit, "remote", "--scheduler", cluster.address]) == main([*fit, "local", "--jobs", "1"]) == 0
    remote, local = ({f.name: f.read_bytes() for f in Path(n).glob("*.json")} for n in ("remote", "local"))
    assert cluster.workers[0].returncode == -9
    assert len(local) == 6
    assert remote == local


def test_a_worker_with_another_version_is_named(cluster, monkeypatch):
    monkeypatch.setattr(nettwin, "__version__", "99")
    with pytest.raises(InputError, match=r"worker at tcp://127.* install nettwin 99"):
        compare(TWINS, scheduler=cluster.address)


def test_no_workers_and_then_no_scheduler(tmp_path, monkeypatch):
    monkeypatch.setattr(dask_cluster, "FIRST_WORKER_S", 0.5)
    with ExitStack() as stack:
        address = Cluster(tmp_path, stack).address
        with pytest.raises(NettwinError, match="has no workers"):
            compare(TWINS, scheduler=address)
    monkeypatch.setattr(dask_cluster, "CONNECT_S", 0.5)
    with pytest.raises(InputError, match="cannot reach"):
        compare(TWINS, scheduler=address)


@pytest.mark.parametrize(
    "address", ["", "127.0.0.1", "127.0.0.1:abc", "127.0.0.1:99999", "foo://127.0.0.1:1"]
)
def test_a_malformed_address_is_refused(address):
    with pytest.raises(InputError, match="not a scheduler's address"):
        compare(TWINS, scheduler=address)


def test_without_dask_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(InputError, match="`cluster` extra"):
        compare(TWINS, scheduler="tcp://127.0.0.1:8786")


def test_losing_the_scheduler_is_an_error(cluster):
    """Last, because it ends the shared cluster."""
    with pytest.raises(NettwinError, match="lost the scheduler"):
        compare(TWINS, runs=20, scheduler=cluster.address, progress=lambda *_: cluster.scheduler.kill())
