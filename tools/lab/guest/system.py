"""The system calls that Python 3.11 does not wrap."""

import ctypes
import os

_LIBC = ctypes.CDLL(None, use_errno=True)
_CLONE_NEWNET = 0x40000000
_REBOOT_POWER_OFF = 0x4321FEDC


def _call(name: str, *arguments: int | bytes) -> None:
    if getattr(_LIBC, name)(*arguments):
        raise OSError(ctypes.get_errno(), f"{name}{arguments}: {os.strerror(ctypes.get_errno())}")


def mount(kind: str, place: str, options: str = "") -> None:
    _call("mount", kind.encode(), os.fsencode(place), kind.encode(), 0, os.fsencode(options))


def new_namespace() -> int:
    """Move this thread to a new network namespace, and return a descriptor of it."""
    _call("unshare", _CLONE_NEWNET)
    return os.open("/proc/thread-self/ns/net", os.O_RDONLY)


def enter_namespace(descriptor: int) -> None:
    _call("setns", descriptor, _CLONE_NEWNET)


def power_off() -> None:
    os.sync()
    _call("reboot", _REBOOT_POWER_OFF)
