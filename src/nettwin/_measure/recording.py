"""A recorded transfer: the server's part and the client's, up to the two captures."""

import queue
import socket
import threading
from contextlib import ExitStack
from dataclasses import dataclass, field

from nettwin._errors import InputError
from nettwin._measure import bulk, clocks
from nettwin._measure.channel import (
    HANDSHAKE_S,
    PATIENCE_S,
    Address,
    Answer,
    Channel,
    Request,
    ask,
    cause,
    connect,
)
from nettwin._measure.server import Session
from nettwin._measure.tap import MAX_CAPTURE_BYTES, Tap

_SLOWEST_BYTES_PER_S = 30_000
_NO_PRIVILEGE = (
    "{} sends, and may not capture packets (that needs Linux and CAP_NET_RAW); start it as "
    '`sudo --preserve-env=NETTWIN_TOKEN "$(command -v nettwin)" record ...`, {} --download to let the '
    "other end send, or use `nettwin probe`, which needs no privilege"
)


@dataclass
class Recording:
    """The pcap file of each end, empty if it has none, and the clocks as compared around the transfer."""

    max_mbps: float
    before: clocks.Comparison
    same_kernel: bool
    after: clocks.Comparison | None = None
    client: bytes = b""
    server: bytes = b""
    warnings: list[str] = field(default_factory=list)

    @property
    def least_rtt_s(self) -> float:
        """The quickest exchange of either comparison."""
        return min(self.before.rtt_s, (self.after or self.before).rtt_s)


def serve(session: Session) -> None:
    """Take part in one transfer, then hand over the capture."""
    channel, request = session.channel, session.request
    with ExitStack() as stack:
        tap = _prepare(stack, request, sending=request.download)
        if tap:
            tap.watch(channel.sock.getsockname()[1], channel.sock.getpeername()[0])
        ticket, max_mbps = session.ticket, session.limits.max_mbps
        channel.send(
            Answer(ticket=ticket, captures=bool(tap), max_mbps=max_mbps, kernel=clocks.kernel(ticket))
        )
        clocks.answer(channel, HANDSHAKE_S)
        try:
            data = session.joined.get(timeout=HANDSHAKE_S)
        except queue.Empty:
            raise TimeoutError("the data connection never came") from None
        with data.sock:
            if tap:
                tap.start(data.sock)
            if request.download:
                bulk.use_controller(data.sock, request.cc)
            data.send(Answer())
            move = bulk.send if request.download else bulk.receive
            move(
                data.sock,
                request.duration_s,
                session.limits.max_mbps,
                lambda: session.stop.is_set() or bool(tap and tap.full),
            )
        pcap, dropped = tap.finish() if tap else (b"", 0)
    clocks.answer(channel, PATIENCE_S)
    channel.send((len(pcap), dropped))
    channel.send_bytes(pcap, _handover_s(len(pcap)))


def record(server: Address, token: bytes, request: Request, stop: threading.Event) -> Recording:
    """Run one transfer. `stop` ends it early, and what was captured is kept."""
    with ExitStack() as stack:
        tap = _prepare(stack, request, sending=not request.download)
        control = stack.enter_context(connect(server, request.command))
        channel, terms = ask(control, server, token, request)
        same_kernel = bool(terms.kernel) and terms.kernel == clocks.kernel(terms.ticket)
        recording = Recording(terms.max_mbps, clocks.compare(channel), same_kernel)
        with socket.socket(control.family) as data:
            own, peer = control.getsockname(), control.getpeername()
            data.bind((own[0], 0, *own[2:]))
            if tap:
                tap.watch(data.getsockname()[1], *peer[:2])
            if not request.download:
                bulk.use_controller(data, request.cc)
            data.settimeout(HANDSHAKE_S)
            data.connect(peer)
            if tap:
                tap.start(data)
            ask(data, server, token, Request(request.command, ticket=terms.ticket))
            move = bulk.receive if request.download else bulk.send
            move(data, request.duration_s, terms.max_mbps, lambda: stop.is_set() or bool(tap and tap.full))
        if tap:
            recording.client, dropped = tap.finish()
            recording.warnings += _dropped(dropped, "this host")
        _fetch(channel, recording)
    return recording


def _prepare(stack: ExitStack, request: Request, *, sending: bool) -> Tap | None:
    tap = Tap.open()
    if tap:
        stack.callback(tap.close)
    if sending:
        if tap is None:
            words = ("the server", "leave out") if request.download else ("this end", "add")
            raise InputError(_NO_PRIVILEGE.format(*words))
        for cc in (request.cc, *request.later_cc):
            bulk.check_controller(cc)
    return tap


def _fetch(channel: Channel, recording: Recording) -> None:
    """Whatever goes wrong, a second Ctrl-C included, the client's own capture is not lost."""
    try:
        recording.after = clocks.compare(channel)
        size, dropped = channel.receive(tuple[int, int])
        recording.server = channel.receive_bytes(MAX_CAPTURE_BYTES, _handover_s(size))
        recording.warnings += _dropped(dropped, "the server")
    except (OSError, KeyboardInterrupt) as error:
        recording.warnings.append(f"the server's capture did not come back ({cause(error) or 'interrupted'})")


def _handover_s(size_bytes: int) -> float:
    return PATIENCE_S + min(size_bytes, MAX_CAPTURE_BYTES) / _SLOWEST_BYTES_PER_S


def _dropped(count: int, where: str) -> list[str]:
    note = f"{where} was too busy to capture {count:,} packets, so loss is wrong; record when it is idle"
    return [note] if count else []
