"""What `record` and `probe` share: the two roles, the token, and ending early without loss."""

import argparse
import os
import re
import signal
import sys
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING

from nettwin._cli import output
from nettwin._cli.flags import typed
from nettwin._errors import InputError, NettwinError
from nettwin._units import parse_rate, parse_time

if TYPE_CHECKING:
    from threading import Event

    from nettwin._measure.channel import Address
    from nettwin._measure.server import Session

EXIT_INTERRUPTED = 130
_MIN_TOKEN_BYTES, _MAX_TOKEN_BYTES = 16, 4096
_SERVER_DEFAULTS = {"max_rate": 100.0, "max_duration": 600.0, "lifetime": 3600.0}


def add_roles(parser: argparse.ArgumentParser, duration: str) -> None:
    """Add the flags of a client and of a server. Their defaults are filled in by `settle`."""
    role = parser.add_mutually_exclusive_group(required=True)
    role.add_argument(
        "server", nargs="?", type=typed(_address), metavar="HOST:PORT", help="the server to measure to"
    )
    role.add_argument(
        "--listen", type=typed(_address), metavar="ADDRESS:PORT", help="be the server, at this address"
    )
    parser.add_argument("--token-file", metavar="FILE", help="the shared secret (default: $NETTWIN_TOKEN)")
    parser.add_argument("-o", "--output", metavar="FILE", help="where to write the measurement")
    parser.add_argument(
        "--duration", type=typed(_period), metavar="TIME", help=f"how long to measure (default: {duration})"
    )
    limits = parser.add_argument_group("server", "With --listen.")
    limits.add_argument(
        "--max-rate",
        type=typed(parse_rate),
        metavar="RATE",
        help="the most that a client may use (default: 100Mbit)",
    )
    limits.add_argument(
        "--max-duration", type=typed(_period), metavar="TIME", help="the longest measurement (default: 10min)"
    )
    limits.add_argument(
        "--lifetime", type=typed(_period), metavar="TIME", help="when the server ends by itself (default: 1h)"
    )


def settle(args: argparse.Namespace, client_defaults: Mapping[str, object]) -> None:
    """Refuse the flags of the other role, and fill in the defaults."""
    from nettwin._files import check_output

    for name in ("output", *client_defaults) if args.listen else _SERVER_DEFAULTS:
        if getattr(args, name) is not None:
            role = "client" if args.listen else "server"
            raise InputError(f"--{name.replace('_', '-')} belongs to the {role}; give it at the other end")
    for name, value in {**client_defaults, **_SERVER_DEFAULTS}.items():
        if getattr(args, name) is None:
            setattr(args, name, value)
    if not args.listen:
        if args.output is None:
            raise InputError("no file to write the measurement to; add -o FILE")
        check_output(args.output, [args.token_file] if args.token_file else [])


def listen(args: argparse.Namespace, command: str, serve: "Callable[[Session], None]") -> output.Report:
    """Be the server of `command` until its lifetime ends or it is interrupted."""
    import secrets

    from nettwin._measure.server import Limits, Server

    given = _token(args)
    token = given or secrets.token_hex(16).encode()
    server = Server(
        command, serve, args.listen, token, Limits(args.max_rate, args.max_duration, args.lifetime)
    )
    with _stopping() as stop:
        print(
            f"Listening on {server.address} for {args.lifetime:g} s: one client at a time, for up to "
            f"{args.max_duration:g} s and {args.max_rate:g} Mbit/s.",
            file=sys.stderr,
        )
        if not given:
            print(f"At the other end: export NETTWIN_TOKEN={token.decode()}", file=sys.stderr)
        server.run(stop, lambda line: output.tell(command, line))
    return output.Report({"sessions": server.sessions}, f"Measurements served: {server.sessions}")


@contextmanager
def client(args: argparse.Namespace) -> "Iterator[tuple[bytes, Event]]":
    """The token, and an event that the first Ctrl-C sets."""
    from nettwin._measure.channel import cause

    if not (token := _token(args)):
        raise InputError(
            "no token; set $NETTWIN_TOKEN to the one that the server printed, or give --token-file"
            + ("; sudo drops it without --preserve-env=NETTWIN_TOKEN" if "SUDO_UID" in os.environ else "")
        )
    try:
        with _stopping() as stop:
            yield token, stop
    except OSError as error:
        raise NettwinError(f"the connection to {args.server} failed ({cause(error)}); try again") from None


@contextmanager
def _stopping() -> "Iterator[Event]":
    from threading import Event

    stop = Event()

    def handle(*_: object) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        stop.set()

    before = {number: signal.signal(number, handle) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _token(args: argparse.Namespace) -> bytes | None:
    from nettwin._files import read_bytes
    from nettwin._io.text import to_utf8

    if source := args.token_file:
        token = to_utf8(read_bytes(source, _MAX_TOKEN_BYTES), source).strip()
    elif "NETTWIN_TOKEN" in os.environ:
        source, token = "$NETTWIN_TOKEN", os.fsencode(os.environ["NETTWIN_TOKEN"]).strip()
    else:
        return None
    if len(token) < _MIN_TOKEN_BYTES:
        raise InputError(
            f"{source}: a token of under {_MIN_TOKEN_BYTES} characters could be guessed; "
            "make one with `openssl rand -hex 16`"
        )
    return token


def _address(text: str) -> "Address":
    from nettwin._measure.channel import Address

    match = re.fullmatch(r"(?:\[([^\[\]\s]+)\]|([^:\[\]\s]+)):([0-9]{1,5})", text)
    if not match or int(match[3]) > 65535:
        raise InputError(
            f"{text!r} is not a host and a port; write it like 192.0.2.1:5310 or [2001:db8::1]:5310"
        )
    return Address(match[1] or match[2], int(match[3]))


def _period(text: str) -> float:
    if not 0 < (seconds := parse_time(text)) <= 30 * 86400:
        raise InputError(f"{text!r} is out of range; give a time above 0 and up to 720h")
    return seconds
