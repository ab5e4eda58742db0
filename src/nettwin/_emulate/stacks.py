"""What a model asks of the real TCP stacks at the ends of its links."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING, Final

from nettwin._emulate import namespaces

if TYPE_CHECKING:
    from nettwin._model.twin.model import Link, Twin

_ASK_FOR_ECN: Final = {"ipv4/tcp_ecn": 1}  # Linux's default, 2, only agrees when the other end asks


def prepare_stacks(
    namespace_fds: Iterable[int], links: Iterable["Link"], twins: Iterable["Twin"]
) -> list[str]:
    """Set up these namespaces, which must be of our own making. Returns warnings on what does not apply."""
    warnings = []
    if any(link.ecn for link in links):
        refused = [namespaces.inside(fd, partial(namespaces.tune, _ASK_FOR_ECN)) for fd in namespace_fds]
        if any(refused):
            warnings.append(
                "TCP will not ask for ECN, as /proc/sys is read-only, so the link drops its packets "
                "where it would mark them; mount it writable"
            )
    if any(
        twin.hosts and (twin.hosts.receive_window_bytes or twin.hosts.send_buffer_bytes) for twin in twins
    ):
        warnings.append(
            "the twin's `hosts` limits do not apply to real programs, which have this kernel's buffers; "
            "set SO_RCVBUF or SO_SNDBUF in the program, as `iperf3 --window` does"
        )
    return warnings
