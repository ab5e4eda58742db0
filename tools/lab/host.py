"""What the lab needs of the machine that it runs on."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Mapping
from functools import cache

from tools.lab.errors import LabError
from tools.lab.guest.plan import SEARCH_PATH

# Request 0 is PTRACE_TRACEME, which seccomp, Yama or a debugger may refuse.
_TRACE_ME = "import ctypes; raise SystemExit(ctypes.CDLL(None).ptrace(0, 0, 0, 0))"


@cache
def check_host() -> None:
    """Refuse a machine on which User Mode Linux cannot run."""
    if (found := f"{platform.system()} on {platform.machine()}") != "Linux on x86_64":
        raise LabError(f"the lab needs Linux on x86-64, and this is {found}")
    if subprocess.run([sys.executable, "-Sc", _TRACE_ME], check=False).returncode:
        raise LabError("the lab needs ptrace; leave any debugger, or give the container --cap-add SYS_PTRACE")


def check_packages(packages: Mapping[str, str]) -> None:
    """`packages` maps a Debian package to a program, or the absolute path of a file, that it provides."""
    missing = [name for name, file in packages.items() if not shutil.which(file, os.F_OK, SEARCH_PATH)]
    if missing:
        command = f"{'sudo ' if os.geteuid() else ''}apt-get install {' '.join(missing)}"
        raise LabError(f"the lab needs Debian packages that are missing; install them with `{command}`")
