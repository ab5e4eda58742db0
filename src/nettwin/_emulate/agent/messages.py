"""What a controller and a machine's agent (`nettwin agent`) say to each other. It is data only.

    Build  ->  Ready, once the servers of time 0 listen, or Failed
    Start  ->  Output and Exited as they happen, and Tables every second
    Probe  ->  Probed (at any time between Ready and Stop, while the peers' agents are up too)
    Stop   ->  the last Tables, Output and Exited, then Done

Failed may come at any time, and is the last message. The agent clears up and ends if its input ends, or
if after Build nothing comes for `Build.patience_s`; so send a Beat every second. It never ends a run itself.
"""

import struct
from typing import Final, Literal

import msgspec

from nettwin._emulate.fidelity.join import EndTableOf
from nettwin._emulate.fidelity.varying_limit import VaryingLimit
from nettwin._errors import NettwinError
from nettwin._model.network.model import Scenario

VERSION: Final = 3
MAX_MESSAGE_BYTES: Final = 1 << 30
_MAGIC: Final = b"ntwn"
_HEAD: Final = struct.Struct("!4sHI")  # the magic, the version, and the length of what follows


class _Message(msgspec.Struct, tag=True, frozen=True):
    pass


class Build(_Message, frozen=True):
    """`placement` gives each node's machine, and `addresses` each machine's IP address on the underlay.

    All agents get the same but for `machine`. On one machine `addresses` may be empty. The run takes VNIs
    from `vni_base` to `vni_base` + links + machines squared, which must be below 2**24.
    """

    scenario: Scenario
    placement: dict[str, str]
    machine: str
    addresses: dict[str, str] = {}
    vxlan_port: int = 4789
    vni_base: int = 1
    seed: int = 0
    monitor: bool = True
    patience_s: float = 10.0


class Start(_Message, frozen=True):
    """Time 0 of the background and of the commands' `start_s`. Send it once all agents are Ready."""


class Beat(_Message, frozen=True):
    pass


class Probe(_Message, frozen=True):
    """Send each of these machines in turn `count` packets, `gap_s` apart, which come back at full size.

    `size_bytes` is cut to the MTU. An idle link that is throttled shows only to a train that fills it.
    """

    peers: tuple[str, ...]
    count: int = 20
    size_bytes: int = 1400
    gap_s: float = 0.001
    timeout_s: float = 1.0


class Stop(_Message, frozen=True):
    pass


class Ready(_Message, frozen=True):
    """`addresses` has the emulated address of each node on this machine."""

    warnings: tuple[str, ...] = ()
    addresses: dict[str, str] = {}
    mtu_bytes: int = 1500


class Failed(_Message, frozen=True):
    message: str
    bad_input: bool = False


class Output(_Message, frozen=True):
    """`index` is the command's place in its node's `commands`."""

    node: str
    stream: Literal["stdout", "stderr"]
    data: bytes
    index: int = 0


class Exited(_Message, frozen=True):
    """`status` is as a shell gives it: 128 + N for signal N, 127 if not found. `stopped`: Stop ended it."""

    node: str
    index: int
    status: int
    seconds: float
    stopped: bool = False


class Table(msgspec.Struct, frozen=True):
    """One end of `direction` (2n is edge n from a to b, 2n + 1 is back).

    In `end`, `stamps` and `expectations` are the bytes of the records that are new: append them to
    the earlier ones. The other fields replace the earlier ones. When `sample_every` rises, old records may be
    thinned with `join.sampled`. Only an entry has `rate_mbps` and `burst_bytes`, which are for `join`.
    So are `varying_limits`, which are long, and come only with an entry's first table.
    """

    direction: int
    side: Literal["entry", "exit"]
    end: EndTableOf[bytes]
    rate_mbps: float | None = None
    burst_bytes: int = 0
    varying_limits: tuple[VaryingLimit, ...] = ()


class Tables(_Message, frozen=True):
    """Every end on this machine; none without the monitor."""

    tables: tuple[Table, ...] = ()


class Probed(_Message, frozen=True):
    """By peer, each packet's round trip in order of sending; None for one that did not come back."""

    round_trips_s: dict[str, list[float | None]]


class Done(_Message, frozen=True):
    pass


Order = Build | Start | Beat | Probe | Stop
Answer = Ready | Failed | Output | Exited | Tables | Probed | Done
Message = Order | Answer

_ENCODER: Final = msgspec.msgpack.Encoder(enc_hook=lambda number: number.item())  # NumPy's scalars
_DECODER: Final["msgspec.msgpack.Decoder[Message]"] = msgspec.msgpack.Decoder(Message)


def encode(message: Message) -> bytes:
    body = _ENCODER.encode(message)
    return _HEAD.pack(_MAGIC, VERSION, len(body)) + body


class Reader:
    """Turns a stream, fed in pieces of any size, into messages. Raises NettwinError for anything else."""

    def __init__(self) -> None:
        self._pending = bytearray()

    def feed(self, data: bytes) -> list[Message]:
        self._pending += data
        messages = []
        while (end := self._next_end()) is not None:
            try:
                messages.append(_DECODER.decode(self._pending[_HEAD.size : end]))
            except msgspec.DecodeError as error:
                raise NettwinError(
                    f"a message is damaged ({error}); install the same nettwin on every machine"
                ) from None
            del self._pending[:end]
        return messages

    def _next_end(self) -> int | None:
        """Where the first message ends, if all of it is here."""
        if not _MAGIC.startswith(self._pending[: len(_MAGIC)]):
            text = self._pending[:60].decode(errors="replace")
            raise NettwinError(f"got {text!r} in place of a message; make sure that a login prints nothing")
        if len(self._pending) < _HEAD.size:
            return None
        _, version, length = _HEAD.unpack_from(self._pending)
        if version != VERSION:
            raise NettwinError(
                f"the other end speaks version {version} of the agents' messages, and this one {VERSION}; "
                "install the same nettwin on every machine"
            )
        if length > MAX_MESSAGE_BYTES:
            raise NettwinError(f"a message has {length:,} bytes; the limit is {MAX_MESSAGE_BYTES:,}")
        end: int = _HEAD.size + length
        return end if len(self._pending) >= end else None
