"""Boot a guest, give it one job, and wait until it powers off."""

import json
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from tools.lab.errors import LabError
from tools.lab.guest.plan import Plan
from tools.lab.kernel import ensure_kernel

# Set it to end the guests of all threads: they have sessions of their own, which Ctrl-C does not reach.
STOP = threading.Event()

_ARGUMENTS = (
    "mem=1G",  # Linux scales TCP's buffer limits down on a machine with less
    "time-travel=inf-cpu",  # computing takes no time, and the clock jumps to the next timer
    "time-travel-start=1700000000000000000",  # the same dates in every capture
    *("rootfstype=hostfs", "rootflags=/", "ro"),
    "con=null",
)
_END_WITH_US = ("setpriv", "--pdeathsig", "TERM")  # even if this process is killed
_WALL_LIMIT_S = 1200  # for a guest that spins, and so stops its own clock; a boot takes about a minute
_LINES_SHOWN = 12  # of what the kernel printed: enough for the check that it failed


@contextmanager
def guest(
    job: Plan | str, limit_s: float, kernel: Path | None = None, files: Mapping[str, str] | None = None
) -> Iterator[Path]:
    """Run a plan or a bash script for at most `limit_s` of virtual time. Gives the folder that it wrote."""
    kernel = ensure_kernel(kernel)
    with tempfile.TemporaryDirectory(prefix="nettwin-lab-") as scratch:
        folder = Path(scratch)
        shutil.copytree(Path(__file__).with_name("guest"), folder / "guest")
        for name, text in {**(files or {}), "job.json": json.dumps([job, limit_s])}.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_text(text)
        _boot(kernel, folder)
        if (folder / "error").exists():
            raise LabError(f"the guest failed: {(folder / 'error').read_text().strip()}")
        if not (folder / "done").exists():
            lines = (folder / "console").read_text(errors="replace").splitlines()[-_LINES_SHOWN:]
            raise LabError("\n".join([f"{kernel} stopped before its job was done", *lines]))
        yield folder


def run_script(
    script: str, files: Mapping[str, str] | None = None, limit_s: float = 600, kernel: Path | None = None
) -> str:
    """What a bash script prints in a guest, as root. It starts in a folder that holds `files`."""
    with guest(script, limit_s, kernel, files) as folder:
        return (folder / "output").read_text(errors="replace")


def _boot(kernel: Path, folder: Path) -> None:
    # The kernel hands a setting that it does not know to its first process, as a variable.
    python = [f'PYTHONPATH="{folder}"', f'init="{Path(sys.executable).resolve()}"', "--", "-SBm", "guest"]
    with (folder / "console").open("w") as console:
        process = subprocess.Popen(
            [*_END_WITH_US, kernel, *_ARGUMENTS, "uml_dir=.", *python],
            cwd=folder,
            stdin=subprocess.DEVNULL,
            stdout=console,
            stderr=console,
            start_new_session=True,  # it signals its whole process group when it ends
        )
    deadline = time.monotonic() + _WALL_LIMIT_S
    try:
        while process.poll() is None:
            if STOP.wait(0.05):
                raise LabError("interrupted")
            if time.monotonic() > deadline:
                raise LabError(f"the guest was still running after {_WALL_LIMIT_S} s of real time")
    finally:
        if process.returncode is None:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()
