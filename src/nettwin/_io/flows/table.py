"""One-way flows as columns: those of one file, and those of a whole trace."""

import socket
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from nettwin._trace.packets import Floats


@dataclass(frozen=True, eq=False)
class FlowTable:
    """Hosts are numbers below `hosts`, and time begins at 0. No warning names a file or a host."""

    start_s: Floats
    src: NDArray[np.int32]
    dst: NDArray[np.int32]
    size_bytes: Floats
    hosts: int
    duration_s: float
    warnings: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class FileFlows:
    """`rows` has `start_s`, `src` and `dst` (from `host_keys`) and `bytes`, on the file's own clock.

    Those of a capture also have `ports`, by which a flow is known again in the next file.
    """

    rows: pl.DataFrame
    first_s: float
    last_s: float
    warnings: tuple[str, ...] = ()


def host_keys(names: pl.Series) -> pl.Series:
    """A 64-bit hash of each name, which is the same for every spelling of an IPv6 address."""
    spellings = names.filter(names.str.contains(":", literal=True)).unique().to_list()
    if changes := {name: usual for name in spellings if (usual := _usual(name)) != name}:
        names = names.replace(changes)
    return names.hash()


def _usual(name: str) -> str:
    with suppress(OSError, ValueError):
        return socket.inet_ntop(socket.AF_INET6, socket.inet_pton(socket.AF_INET6, name.strip("[]")))
    return name
