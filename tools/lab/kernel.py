"""Build Debian's Linux as an ordinary program (User Mode Linux), and keep it in the user's cache."""

import fcntl
import hashlib
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.lab.errors import LabError
from tools.lab.host import check_host, check_packages

# Reno is part of TCP itself; each of the others is an option of the kernel.
PROTOCOLS = (
    *("reno", "cubic", "bbr", "vegas", "htcp", "westwood", "illinois", "dctcp", "bic", "cdg", "yeah"),
    *("veno", "hybla", "scalable", "highspeed", "lp", "nv"),
)
_SOURCE = "linux-source-6.1"
_ARCHIVE = f"/usr/src/{_SOURCE}.tar.xz"
_PACKAGES = {_SOURCE: _ARCHIVE, "xz-utils": "xz"} | {
    name: name for name in ("gcc", "make", "flex", "bison", "bc")
}
_OPTIONS = """
    64BIT PRINTK BINFMT_ELF BINFMT_SCRIPT MULTIUSER SYSFS PROC_FS PROC_SYSCTL SYSCTL TMPFS SHMEM DEVTMPFS
    HOSTFS FUTEX EPOLL SIGNALFD TIMERFD EVENTFD POSIX_TIMERS FILE_LOCKING HIGH_RES_TIMERS NO_HZ_IDLE
    UML_TIME_TRAVEL_SUPPORT STDERR_CONSOLE NULL_CHAN CC_OPTIMIZE_FOR_PERFORMANCE
    NAMESPACES NET_NS NET INET UNIX PACKET NETDEVICES NET_CORE VETH INET_DIAG
    NET_SCHED NET_SCH_TBF NET_SCH_HTB NET_SCH_NETEM NET_SCH_CODEL NET_SCH_FQ_CODEL NET_SCH_CAKE NET_SCH_PIE
    NET_SCH_RED NET_SCH_SFQ NET_SCH_FQ NET_SCH_INGRESS NET_CLS_ACT NET_CLS_MATCHALL NET_ACT_POLICE
    TCP_CONG_ADVANCED TCP_CONG_CUBIC TCP_CONG_BBR TCP_CONG_VEGAS TCP_CONG_HTCP TCP_CONG_WESTWOOD
    TCP_CONG_ILLINOIS TCP_CONG_DCTCP TCP_CONG_BIC TCP_CONG_CDG TCP_CONG_YEAH TCP_CONG_VENO TCP_CONG_HYBLA
    TCP_CONG_SCALABLE TCP_CONG_HSTCP TCP_CONG_LP TCP_CONG_NV
"""
# AMD's graphics drivers are a third of the source. The tick becomes 250 Hz, as in Debian's own kernel.
_RECIPE = f"""
tar xf {_ARCHIVE} --exclude='*/drivers/gpu/drm/amd'
cd {_SOURCE}
: > drivers/gpu/drm/Kconfig
sed -i '/^config HZ$/,/default/s/default 100/default 250/' arch/um/Kconfig
printf 'CONFIG_%s=y\\n' {" ".join(_OPTIONS.split())} > ../wanted
make -s ARCH=um allnoconfig KCONFIG_ALLCONFIG=../wanted
make -s ARCH=um -j"$(nproc)" linux
mv linux ..
"""


def cached_kernel() -> Path:
    """Where the kernel is kept. The name follows the recipe, so a changed one is built anew."""
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return cache / "nettwin" / "lab" / f"linux-{hashlib.sha256(_RECIPE.encode()).hexdigest()[:12]}"


def ensure_kernel(given: Path | None = None) -> Path:
    """The `given` kernel, or else the cached one, which is built if it is not there."""
    check_host()
    if given is not None:
        if not (given.is_file() and os.access(given, os.X_OK)):
            raise LabError(f"{given}: this is not a program; name a User Mode Linux kernel")
        return given.resolve()
    if not (kernel := cached_kernel()).exists():
        check_packages(_PACKAGES)
        kernel.parent.mkdir(parents=True, exist_ok=True)
        with (kernel.parent / "lock").open("w") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            if not kernel.exists():  # whoever held the lock may have built it
                _build(kernel)
    return kernel


def _build(kernel: Path) -> None:
    print(f"Building {kernel}. This takes a few minutes, once.", file=sys.stderr)
    log = kernel.with_suffix(".log")
    with tempfile.TemporaryDirectory(prefix="build-", dir=kernel.parent) as folder, log.open("w") as output:
        if subprocess.call(["sh", "-ec", _RECIPE], cwd=folder, stdout=output, stderr=output):
            raise LabError(f"the kernel did not build; see {log}")
        Path(folder, "linux").replace(kernel)
    log.unlink()
