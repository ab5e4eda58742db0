"""VXLAN devices to other machines. They sit in an anonymous namespace, and go when it does."""

import errno
import socket
import time
from contextlib import suppress
from typing import Final

from nettwin._emulate import namespaces
from nettwin._emulate.agent.messages import Build
from nettwin._emulate.netlink import Netlink
from nettwin._errors import NettwinError

IPV4: Final = 0x0800
EXPERIMENT: Final = 0x88B5  # the EtherType for local experiments
FULL_MTU_BYTES: Final = 1500
_LEAST_MTU_BYTES: Final = 576
# By family: the socket option that reads a path's MTU, and the outer IP, UDP, VXLAN and Ethernet headers.
_PATHS: Final = {socket.AF_INET: (socket.IPPROTO_IP, 14, 50), socket.AF_INET6: (socket.IPPROTO_IPV6, 24, 70)}
_SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 32, 33
_BUFFER_BYTES: Final = 16 << 20
_FREEING_S: Final = 3.0  # the kernel removes an earlier run's devices in the background


class Tunnels:
    """`mtu_bytes` is the largest packet that reaches every peer in one piece."""

    def __init__(self, order: Build, peers: list[str]) -> None:
        self._port = order.vxlan_port
        paths = {peer: _path_to(peer, order.addresses[peer], self._port) for peer in peers}
        self._addresses = {peer: address for peer, (address, _) in paths.items()}
        self.mtu_bytes = min([FULL_MTU_BYTES, *(mtu_bytes for _, mtu_bytes in paths.values())])
        self.namespace_fd = namespaces.create_network()
        namespaces.inside(self.namespace_fd, lambda: namespaces.tune({"ipv6/conf/default/disable_ipv6": 1}))

    def open(self, peer: str, vni: int, ether_type: int) -> socket.socket:
        """A socket whose every write is read, as it was, from the peer's socket of the same VNI."""
        device = f"vx{vni}"
        self._create(device, peer, vni)

        def bound() -> socket.socket:
            with Netlink() as netlink:
                netlink.set_up(device, arp=False)  # so that a frame needs no destination
            tunnel = socket.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
            for option in (_SO_SNDBUFFORCE, _SO_RCVBUFFORCE):
                with suppress(PermissionError):  # in a container's user namespace
                    tunnel.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
            tunnel.bind((device, ether_type))
            return tunnel

        try:
            return namespaces.inside(self.namespace_fd, bound)
        except OSError as error:
            if error.errno != errno.EADDRINUSE:
                raise
            raise NettwinError(f"UDP port {self._port} is in use; choose another port for VXLAN") from None

    def _create(self, device: str, peer: str, vni: int) -> None:
        deadline = time.monotonic() + _FREEING_S
        while True:
            try:
                with Netlink() as netlink:
                    netlink.add_vxlan(device, self.namespace_fd, vni, self._addresses[peer], self._port)
            except FileExistsError:
                if time.monotonic() > deadline:
                    raise NettwinError(
                        f"VNI {vni} is in use on port {self._port}; use another port"
                    ) from None
                time.sleep(0.05)
            except OSError as error:
                remedy = "run the agent as root" if error.errno == errno.EPERM else "try `modprobe vxlan`"
                raise NettwinError(f"cannot make a VXLAN device ({error.strerror}); {remedy}") from None
            else:
                return


def _path_to(peer: str, address: str, port: int) -> tuple[str, int]:
    """The peer's numeric address, and the room for an inner packet on the way there. Nothing is sent."""
    try:
        family, kind, _, _, place = socket.getaddrinfo(address, port, type=socket.SOCK_DGRAM)[0]
        level, option, headers_bytes = _PATHS[family]
        with socket.socket(family, kind) as path:
            path.connect(place)
            return str(place[0]), max(path.getsockopt(level, option) - headers_bytes, _LEAST_MTU_BYTES)
    except (OSError, UnicodeError) as error:
        raise NettwinError(
            f"cannot reach machine {peer!r} at {address} ({error}); check its address"
        ) from None
