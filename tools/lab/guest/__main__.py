"""The guest's first process. It does the job in job.json, leaves `done` or `error`, and powers off."""

import json
import os
import signal
import subprocess
import threading
from pathlib import Path

from .plan import SEARCH_PATH, plan_from_json
from .play import play
from .system import mount, power_off

_SCRATCH = Path("/run/lab")


def _mount_all() -> None:
    """The host's files are the root, read-only. Only the folder that holds this package leads back there."""
    for kind, place in (("proc", "/proc"), ("sysfs", "/sys"), ("devtmpfs", "/dev"), ("tmpfs", "/run")):
        mount(kind, place)
    Path("/dev/fd").symlink_to("/proc/self/fd")  # for bash's process substitution
    _SCRATCH.mkdir()
    mount("hostfs", str(_SCRATCH), str(Path(__file__).parent.parent))
    os.chdir(_SCRATCH)
    os.environ.update(PATH=SEARCH_PATH, TMPDIR="/run")
    del os.environ["PYTHONPATH"]


def _run_script(script: str) -> None:
    with Path("output").open("w") as output:
        status = subprocess.call(
            ["bash", "-c", script], stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    if status:
        raise RuntimeError(f"the script ended with status {status}: {Path('output').read_text()}")


def _fail(error: BaseException | None) -> None:
    (_SCRATCH / "error").write_text(str(error) if isinstance(error, RuntimeError) else repr(error))
    power_off()


def main() -> None:
    _mount_all()
    job, limit_s = json.loads(Path("job.json").read_text())
    threading.excepthook = lambda failure: _fail(failure.exc_value)
    signal.signal(
        signal.SIGALRM, lambda *_: _fail(RuntimeError(f"not done in {limit_s:g} s of virtual time"))
    )
    signal.setitimer(signal.ITIMER_REAL, limit_s)
    try:
        if isinstance(job, str):
            _run_script(job)
        else:
            play(plan_from_json(job))
    except Exception as error:
        _fail(error)
    Path("done").touch()
    power_off()


if os.getpid() != 1:
    raise SystemExit("this mounts over /dev and powers the machine off, so it runs only as the lab's guest")
main()
