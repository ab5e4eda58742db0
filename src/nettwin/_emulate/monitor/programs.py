"""The eBPF programs: one that stamps packets, and a stub for each tap that names the tap and runs it.

The key is that of `keys.packet_key`. At tc egress the kernel has not yet cut a large TCP or UDP write
into packets, so the program stamps each of the packets that it will become.
"""

from typing import Final

from nettwin._emulate.fidelity.join import STAMP
from nettwin._emulate.monitor.assembler import Extended, Register
from nettwin._emulate.monitor.keys import MULTIPLIER, SEED, SHIFT, TAIL_BYTES, TCP, UDP
from nettwin._engine.core.packet import CE

R0, R1, R2, R3, R4, _, CONTEXT, AT, LOW, HIGH, FRAME = Register

# Fields of struct __sk_buff, and numbers of the kernel's helpers.
_LENGTH, _SCRATCH, _GSO_SIZE = 0, 48, 176
_KTIME_GET_NS, _TAIL_CALL, _RINGBUF_OUTPUT = 5, 12, 130
_NO_WAKEUP: Final = 1
_PASS_ON: Final = -1
BITS_SHIFT: Final = 24  # a tap's word is its number, and above it the low bits that a sampled key has clear
# A loop is too much for the verifier, so the program calls itself. 32 calls cover the kernel's 128 segments.
_SEGMENTS_PER_CALL: Final = 4

# The stack: a STAMP record, then a variable.
_TAP, _SIZE, _KEY, _TIME = -24, -20, -16, -8
_END: Final = -32
# More variables follow the tap's word in the packet's scratch words. They outlive a call, and the verifier
# does not track them. _DONE is the payload of the segments before this one.
_PROTOCOL, _START, _HEADERS, _DONE = range(_SCRATCH + 4, _SCRATCH + 20, 4)


def stub(tap: int, programs_fd: int, words_fd: int) -> bytes:
    """Keeps the cost of a tap small: the kernel verifies the stamping program only once."""
    code = Extended()
    code.load_map(R2, words_fd, value=True)
    code.do(R2, "+=", 4 * tap)
    code.load(R0, 0, R2, width=4)
    code.store(_SCRATCH, R0, R1, width=4)
    code.do(R0, "=", 0)
    code.store(_DONE, R0, R1, width=4)
    _call_stamper(code, programs_fd)
    return code.finish(_PASS_ON)


def stamper(programs_fd: int, ring_fd: int, overruns_fd: int) -> bytes:
    code = Extended()
    code.do(CONTEXT, "=", R1)
    code.load(R0, _SCRATCH, CONTEXT, width=4)
    code.do(R0, "&=", (1 << BITS_SHIFT) - 1)
    code.store(_TAP, R0, width=4)
    _find_headers(code)
    code.label("segment")
    for _segment in range(_SEGMENTS_PER_CALL):
        _segment_size(code)
        _hash_network(code)
        _hash_transport(code)
        _hash_tail(code)
        code.label("hashed")
        _output(code, ring_fd, overruns_fd)
        code.label("next")
        _next_segment(code)
    code.do(R1, "=", CONTEXT)
    _call_stamper(code, programs_fd)
    code.label("end")
    return code.finish(_PASS_ON)


def _call_stamper(code: Extended, programs_fd: int) -> None:
    code.load_map(R2, programs_fd)
    code.do(R3, "=", 0)
    code.call(_TAIL_CALL)


def _find_headers(code: Extended) -> None:
    """Sets _PROTOCOL and _START, and _HEADERS to the bytes that every segment repeats, if there are such."""
    code.do(R0, "=", 0)
    code.store(_HEADERS, R0, CONTEXT, width=4)
    code.load(R0, _LENGTH, CONTEXT, width=4)
    code.jump_if(R0, "<", 28, "segment")
    code.read_packet(1, 0)
    code.do(AT, "=", R0)
    code.do(R0, ">>=", 4)
    code.jump_if(R0, "==", 4, "find in IPv4")
    code.do(AT, "=", 40)
    code.read_packet(1, 6)
    code.jump("found")
    code.label("find in IPv4")
    code.do(AT, "&=", 15)
    code.do(AT, "<<=", 2)
    code.read_packet(1, 9)
    code.label("found")
    code.store(_PROTOCOL, R0, CONTEXT, width=4)
    code.store(_START, AT, CONTEXT, width=4)
    code.load(R1, _GSO_SIZE, CONTEXT, width=4)
    code.jump_if(R1, "==", 0, "segment")
    code.jump_if(R0, "==", TCP, "TCP segments")
    code.jump_if(R0, "!=", UDP, "segment")
    code.do(R0, "=", 8)
    code.jump("segments")
    code.label("TCP segments")
    _tcp_header_bytes(code)
    code.label("segments")
    code.do(R0, "+=", AT)
    code.store(_HEADERS, R0, CONTEXT, width=4)


def _segment_size(code: Extended) -> None:
    code.load(R0, _LENGTH, CONTEXT, width=4)
    code.load(R1, _HEADERS, CONTEXT, width=4)
    code.jump_if(R1, "==", 0, "sized")
    code.load(R2, _DONE, CONTEXT, width=4)
    code.do(R0, "-=", R2)
    code.load(R2, _GSO_SIZE, CONTEXT, width=4)
    code.do(R1, "+=", R2)
    code.jump_if(R0, "<=", R1, "sized")
    code.do(R0, "=", R1)
    code.label("sized")
    code.store(_SIZE, R0, width=4)


def _hash_network(code: Extended) -> None:
    code.do(LOW, "=", SEED)
    code.do(HIGH, "=", 0)
    _mix(code)
    code.load(R0, _SIZE, width=4)
    code.jump_if(R0, "<", 28, "hashed")
    code.read_packet(1, 0)
    code.do(R0, ">>=", 4)
    code.jump_if(R0, "==", 4, "IPv4")
    code.read_packet(4, 20)
    code.jump("source")
    code.label("IPv4")
    code.read_packet(2, 4)
    code.load(R1, _DONE, CONTEXT, width=4)
    code.load(R2, _GSO_SIZE, CONTEXT, width=4)
    code.do(R1, "/=", R2)  # the identifier counts the segments; in eBPF, x / 0 is 0
    code.do(R0, "+=", R1)
    code.do(R0, "&=", 0xFFFF)
    _mix(code)
    code.read_packet(4, 12)
    code.label("source")
    _mix(code)


def _hash_transport(code: Extended) -> None:
    """Leaves the bounds of the tail in AT and _END."""
    code.load(AT, _START, CONTEXT, width=4)
    code.load(R0, _SIZE, width=4)
    code.do(R1, "=", AT)
    code.do(R1, "+=", 8)
    code.jump_if(R0, "<", R1, "hashed")
    code.load(R2, _PROTOCOL, CONTEXT, width=4)
    code.jump_if(R2, "==", TCP, "TCP")
    _add_done(code, R0)
    code.store(_END, R0)
    code.read_packet(4, 0, AT)
    _mix(code)
    _add_done(code, AT)
    code.do(AT, "+=", 4)
    code.load(R2, _PROTOCOL, CONTEXT, width=4)
    code.jump_if(R2, "!=", UDP, "tail")
    code.do(AT, "+=", 4)
    code.jump("tail")

    code.label("TCP")
    code.do(R1, "+=", 12)
    code.jump_if(R0, "<", R1, "hashed")
    for width, offset in ((4, 0), (4, 4), (4, 8), (2, 14)):
        code.read_packet(width, offset, AT)
        if offset == 4:  # the sequence number
            _add_done(code, R0)
        _mix(code)
    _tcp_header_bytes(code)
    code.do(R0, "+=", AT)
    code.load(R1, _SIZE, width=4)
    code.jump_if(R0, "<=", R1, "options")
    code.do(R0, "=", R1)
    code.label("options")
    code.store(_END, R0)
    code.do(AT, "+=", 20)


def _hash_tail(code: Extended) -> None:
    code.label("tail")
    for _word in range(TAIL_BYTES // 4):
        code.do(AT, "+=", 4)
        code.load(R0, _END)
        code.jump_if(AT, ">", R0, "hashed")
        code.read_packet(4, -4, AT)
        _mix(code)


def _output(code: Extended, ring_fd: int, overruns_fd: int) -> None:
    code.load(R1, _SCRATCH, CONTEXT, width=4)
    code.do(R1, ">>=", BITS_SHIFT)
    code.do(R0, "=", 1)
    code.do(R0, "<<=", R1)
    code.do(R0, "-=", 1)
    code.do(R0, "&=", LOW)
    code.jump_if(R0, "!=", 0, "next")
    code.do(HIGH, "&=", 0x7FFFFFFF)
    _note_mark(code)
    code.do(HIGH, "<<=", 32)
    code.do(HIGH, "|=", LOW)
    code.store(_KEY, HIGH)
    code.call(_KTIME_GET_NS)  # costs as much as the hash, so only the sample pays
    code.store(_TIME, R0)
    code.load_map(R1, ring_fd)
    code.do(R2, "=", FRAME)
    code.do(R2, "+=", _TAP)
    code.do(R3, "=", STAMP.itemsize)
    code.do(R4, "=", _NO_WAKEUP)
    code.call(_RINGBUF_OUTPUT)
    code.jump_if(R0, "==", 0, "next")
    code.load_map(R1, overruns_fd, value=True)
    code.do(R2, "=", 1)
    code.add_atomically(R1, R2)


def _note_mark(code: Extended) -> None:
    """Sets the bit of HIGH that becomes `MARKED`, if the packet has a whole IP header that says CE."""
    code.load(R0, _SIZE, width=4)
    code.jump_if(R0, "<", 20, "noted")
    code.read_packet(2, 0)
    code.do(R1, "=", R0)
    code.do(R1, ">>=", 12)
    code.jump_if(R1, "==", 4, "ECN field")
    code.jump_if(R1, "!=", 6, "noted")
    code.load(R1, _SIZE, width=4)
    code.jump_if(R1, "<", 40, "noted")
    code.do(R0, ">>=", 4)
    code.label("ECN field")
    code.do(R0, "&=", CE)
    code.jump_if(R0, "!=", CE, "noted")
    code.do(HIGH, "|=", -(1 << 31), bits=32)
    code.label("noted")


def _next_segment(code: Extended) -> None:
    code.load(R2, _HEADERS, CONTEXT, width=4)
    code.jump_if(R2, "==", 0, "end")
    code.load(R0, _GSO_SIZE, CONTEXT, width=4)
    _add_done(code, R0)
    code.store(_DONE, R0, CONTEXT, width=4)
    code.do(R0, "+=", R2)
    code.load(R1, _LENGTH, CONTEXT, width=4)
    code.jump_if(R0, ">=", R1, "end")


def _tcp_header_bytes(code: Extended) -> None:
    code.read_packet(1, 12, AT)
    code.do(R0, ">>=", 4)
    code.do(R0, "<<=", 2)


def _add_done(code: Extended, target: Register) -> None:
    code.load(R1, _DONE, CONTEXT, width=4)
    code.do(target, "+=", R1)


def _mix(code: Extended) -> None:
    """Mix R0 into the key."""
    code.do(LOW, "^=", R0, bits=32)
    code.do(LOW, "*=", MULTIPLIER, bits=32)
    code.do(R0, "=", LOW)
    code.do(R0, ">>=", SHIFT)
    code.do(LOW, "^=", R0)
    code.do(HIGH, "+=", LOW)
