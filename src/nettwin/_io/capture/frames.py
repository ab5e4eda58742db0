"""The headers of a capture's IP packets, as NumPy columns."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

TCP, UDP, ICMP, ICMP6 = 6, 17, 1, 58
FIN, SYN, RST, PSH, ACK = 0x01, 0x02, 0x04, 0x08, 0x10


class Flow(NamedTuple):
    """One direction of a conversation. Addresses are packed (4 or 16 bytes); absent ports are 0."""

    src: bytes
    dst: bytes
    sport: int
    dport: int
    protocol: int


@dataclass(frozen=True, eq=False)
class Flows:
    """Flows in order of first appearance: columns that also act as a sequence of `Flow`."""

    addresses: NDArray[np.uint8]
    """Shape (flows, 2, 16): source and destination. An IPv4 address fills the first 4 bytes."""
    version: NDArray[np.uint8]
    sport: NDArray[np.uint16]
    dport: NDArray[np.uint16]
    protocol: NDArray[np.uint8]

    def __len__(self) -> int:
        return len(self.version)

    def __getitem__(self, index: int) -> Flow:
        src, dst = self.addresses[index, :, : 4 if self.version[index] == 4 else 16]
        ports = int(self.sport[index]), int(self.dport[index])
        return Flow(src.tobytes(), dst.tobytes(), *ports, int(self.protocol[index]))


@dataclass(frozen=True, eq=False)
class Frames:
    """A row for each IP packet, in file order, which need not be time order. Absent fields are 0.

    A later fragment takes its ports and place in the TCP sequence from the first, if that came before it.
    """

    source: str
    warnings: tuple[str, ...]
    origin_ns: int
    """The epoch time of the first row, where `time_s` is 0."""
    skipped: int
    """Frames without a row: not IP, malformed, or without a time."""
    flows: Flows

    time_s: NDArray[np.float64]
    flow: NDArray[np.int32]
    """Index into `flows`."""
    ip_bytes: NDArray[np.int32]
    payload_bytes: NDArray[np.int32]
    """Bytes after the TCP or UDP header as sent, however few were captured; otherwise after the IP header."""
    seq: NDArray[np.uint32]
    """For ICMP, the second word of the header: an echo's identifier and number."""
    ack: NDArray[np.uint32]
    flags: NDArray[np.uint8]
    window: NDArray[np.uint16]
    """As on the wire, before scaling."""
    ip_id: NDArray[np.uint16]
    tsval: NDArray[np.uint32]
    tsecr: NDArray[np.uint32]
    content: NDArray[np.uint32]
    """Hash of the start of a UDP payload; 0 if none of it was captured."""
    interface: NDArray[np.uint8]
    first_byte: NDArray[np.uint8]
    """Of a UDP payload, where QUIC has its flags, or of an ICMP message, where it is the type."""

    sack_row: NDArray[np.int32]
    """The row that carried each SACK block, in order."""
    sack_left: NDArray[np.uint32]
    sack_right: NDArray[np.uint32]
    syn_row: NDArray[np.int32]
    syn_mss: NDArray[np.uint16]
    syn_wscale: NDArray[np.int8]
    """-1 where the SYN offered no window scaling."""

    any_interface: bool = False
    """Whether this is from `tcpdump -i any`, where `interface` is the low byte of the kernel's index."""
    content_bytes: int = 0
    """The payload bytes in `content`: as many as were asked for, or the fewest that the snap length left.

    If it is below what was asked for in either of two captures, read both again with the smaller value.
    """

    def __len__(self) -> int:
        return len(self.time_s)
