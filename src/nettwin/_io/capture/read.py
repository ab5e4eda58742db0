"""Reads a capture, whole or in chunks. The format and any compression are told by content."""

import io
import os
from collections.abc import Iterator
from typing import BinaryIO, cast

from nettwin._errors import InputError
from nettwin._files import StrPath, open_input
from nettwin._io.capture.columns import Columns
from nettwin._io.capture.containers import PCAP_KINDS, PCAPNG_MAGIC, PCAPNG_ORDERS, Container, Pcap, Pcapng
from nettwin._io.capture.frames import Frames
from nettwin._io.capture.headers import Decoder

MAX_PACKETS = 100_000_000
MAX_FLOWS = 50_000_000
# Reaches past QUIC's longest connection ID into bytes that differ in every packet.
CONTENT_BYTES = 32
_PIECE_BYTES = 1 << 19


def is_capture(head: bytes) -> bool:
    """Whether a file's first 12 bytes, after decompression, are those of pcap or pcapng."""
    magic = head[:4]
    if magic == PCAPNG_MAGIC:
        return head[8:12] in PCAPNG_ORDERS
    return magic in PCAP_KINDS or magic[::-1] in PCAP_KINDS


def read_frames(
    path: StrPath, *, max_packets: int = MAX_PACKETS, content_bytes: int = CONTENT_BYTES
) -> Frames:
    """Every IP packet of a capture. `content_bytes` of each UDP payload go into its hash."""
    with open_input(path) as stream:
        return _whole(_Reading(stream, str(path), content_bytes), max_packets, path)


def parse_frames(
    stream: BinaryIO, source: str, *, max_packets: int = MAX_PACKETS, content_bytes: int = CONTENT_BYTES
) -> Frames:
    """`read_frames` for a buffered stream that is open already; `source` names it in messages."""
    return _whole(_Reading(stream, source, content_bytes), max_packets, None)


def _whole(reading: "_Reading", max_packets: int, path: StrPath | None) -> Frames:
    """A file that looks too long is first counted through `path`, to refuse it with no memory spent."""
    columns = Columns(reading.decoder)
    while reading.advance():
        expected = reading.expected_packets()
        if path is not None and len(columns) > max_packets // 100 and expected > max_packets:
            _count(path, max_packets)
            path = None
        _check_count(reading, max_packets)
        # The first packets may be unlike the rest.
        columns.collect(min(expected + expected // 16, 32 * len(columns), max_packets))
    return columns.frames(reading.source, reading.finish())


def _count(path: StrPath, max_packets: int) -> None:
    with open_input(path) as stream:
        reading = _Reading(stream, str(path), 0)
        reading.decoder.only_counting = True
        while reading.advance():
            _check_count(reading, max_packets)


def _check_count(reading: "_Reading", max_packets: int) -> None:
    if reading.decoder.count > max_packets:
        raise InputError(
            f"{reading.source}: more than the limit of {max_packets:,} packets; split it with `editcap -c`"
        )


def iter_frames(path: StrPath, *, chunk_packets: int = 1 << 20) -> Iterator[Frames]:
    """A capture of any length, in chunks of a little over `chunk_packets` rows.

    Flow numbers and the origin of time hold across chunks, and `flows` has all flows so far. `skipped` and
    the rows of the side tables count within a chunk. The last chunk, which may be empty, has the warnings.
    """
    source = str(path)
    with open_input(path) as stream:
        reading = _Reading(stream, source, CONTENT_BYTES)
        columns = Columns(reading.decoder)
        while reading.advance():
            columns.collect(chunk_packets + _PIECE_BYTES // 32)
            if len(columns) >= chunk_packets:
                yield columns.frames(source, ())
                columns = Columns(reading.decoder)
        yield columns.frames(source, reading.finish())


class _Reading:
    """One pass over a stream."""

    def __init__(self, stream: BinaryIO, source: str, content_bytes: int) -> None:
        self.decoder = Decoder(content_bytes)
        self._stream = cast(io.BufferedIOBase, stream)
        self.source = source
        self._stream_cut = False
        self._piece = self._next_piece(_PIECE_BYTES)
        self._container = self._open_container()

    def advance(self) -> bool:
        """Decode one more piece, if there is one."""
        if not self._piece:
            return False
        self._container.feed(self._piece)
        if self.decoder.flows.count > MAX_FLOWS:
            raise InputError(
                f"{self.source}: more than the limit of {MAX_FLOWS:,} flows; split it with `editcap -c`"
            )
        # Pieces grow with a long record, so that it is not copied over and over.
        self._piece = self._next_piece(max(_PIECE_BYTES, len(self._container.pending)))
        return True

    def expected_packets(self) -> int:
        """A guess at the packets of the whole file, from how much of it is read; 0 for a pipe."""
        try:
            descriptor = self._stream.fileno()
            share = os.lseek(descriptor, 0, os.SEEK_CUR) / os.fstat(descriptor).st_size
            decoded = int(self._container.offset)
            return int(int(self.decoder.count) / (share * decoded / (decoded + len(self._piece))))
        except (OSError, ZeroDivisionError):
            return 0

    def finish(self) -> tuple[str, ...]:
        """The warnings about the file. One that could not be read at all is refused."""
        decoder, source = self.decoder, self.source
        if self._container.offset == 0:
            raise InputError(f"{source}: the capture ends inside its header; copy it again")
        faults = []
        if decoder.unknown_links:
            numbers = ", ".join(map(str, sorted(decoder.unknown_links)[:5]))
            faults.append(
                f"frames of link type {numbers} cannot be read; "
                "capture on an Ethernet, loopback or tunnel interface, or with `-i any`"
            )
        if decoder.untimed:
            faults.append(f"no usable time on {_packets(decoder.untimed)}; capture with tcpdump or dumpcap")
        if faults and decoder.count == 0:
            raise InputError(f"{source}: {faults[0]}")
        if self._stream_cut or self._container.pending:
            faults.append(f"the file is cut short; kept the {_packets(decoder.count)} before the cut")
        if decoder.dropped:
            faults.append(
                f"the capturing host dropped {_packets(decoder.dropped)}, which it therefore lacks; "
                "capture with `-s 128`, and a larger buffer with -B"
            )
        for count, part in ((decoder.cut_headers, "header"), (decoder.cut_options, "options")):
            if count:
                faults.append(
                    f"the snap length cut the TCP {part} of {_packets(count)}; capture with `-s 128` or more"
                )
        return tuple(f"{source}: {fault}" for fault in faults)

    def _open_container(self) -> Container:
        if is_capture(self._piece):
            return (Pcapng if self._piece.startswith(PCAPNG_MAGIC) else Pcap)(self.source, self.decoder)
        if self._stream_cut:
            raise InputError(f"{self.source}: the compressed data is cut short; copy it again")
        if not self._piece:
            raise InputError(f"{self.source}: the file is empty; capture with `tcpdump -w FILE`")
        raise InputError(f"{self.source}: not a pcap or pcapng capture; write one with `tcpdump -w FILE`")

    def _next_piece(self, room: int) -> bytes:
        """Uses `read1`, because `read` drops what it has decompressed when it meets a cut."""
        parts = []
        try:
            while room and not self._stream_cut and (part := self._stream.read1(room)):
                parts.append(part)
                room -= len(part)
        except EOFError:
            self._stream_cut = True
        return b"".join(parts)


def _packets(count: int) -> str:
    return f"{count:,} packet{'' if count == 1 else 's'}"
