"""One machine's partition of the network: namespaces, devices, tunnels, the data plane and the monitor."""

import os
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from typing import Final, Literal

from nettwin._emulate import devices, namespaces
from nettwin._emulate.agent.layout import Layout
from nettwin._emulate.agent.messages import Build, Ready, Table, Tables
from nettwin._emulate.agent.prober import Prober
from nettwin._emulate.agent.tunnels import EXPERIMENT, FULL_MTU_BYTES, IPV4, Tunnels
from nettwin._emulate.commands import end_members
from nettwin._emulate.dataplane.loop import run_plane
from nettwin._emulate.dataplane.process import PlaneProcess
from nettwin._emulate.fidelity.join import EndTableOf
from nettwin._emulate.fidelity.rate_limit import rate_limit, varying_limits
from nettwin._emulate.monitor.agent import Agent
from nettwin._emulate.netlink import Netlink
from nettwin._emulate.stacks import prepare_stacks
from nettwin._emulate.wire import End, Wire
from nettwin._errors import NettwinError
from nettwin._model.network.check import check_scenario
from nettwin._model.twin.model import Link
from nettwin._sim.network.run import live_network

_CLOSERS: Final = 32  # removing a device mostly waits for the kernel
_NODE_SETTINGS: Final = {
    "ipv4/ip_forward": 1,
    "ipv4/conf/all/rp_filter": 0,
    "ipv4/conf/default/rp_filter": 0,
    "ipv6/conf/default/disable_ipv6": 1,
}


class Partition:
    """Make it while the process has one thread, and `close` it in any case."""

    def __init__(self, order: Build, own_fds: list[int]) -> None:
        """`own_fds` are closed in the data plane's process."""
        check_scenario(order.scenario)
        self._order = order
        self.layout = layout = Layout(order)
        self._network, self._warnings = live_network(
            replace(order.scenario, topology=layout.topology), order.seed
        )
        namespaces.allow_many_files()
        self._tunnels = Tunnels(order, layout.peers)
        self.namespace_fds = {node.name: namespaces.create_network() for node in layout.nodes}
        self._ends: dict[int, End] = {}  # by the direction that leaves through it
        for node, namespace_fd in self.namespace_fds.items():
            namespaces.inside(namespace_fd, partial(self._equip, node))
        twins = [edge.twin for edge in layout.topology.edges if edge.twin]
        self._warnings += tuple(
            prepare_stacks(self.namespace_fds.values(), self._network.models.values(), twins)
        )
        self._wires = self._wire_up()
        self._untold = {direction: wire.varying_limits for direction, wire in self._wires.items()}
        probes = {peer: self._tunnels.open(peer, layout.probe_vni(peer), EXPERIMENT) for peer in layout.peers}
        self._start_plane(own_fds)
        self.prober = Prober(probes, self._tunnels.mtu_bytes)

    def ready(self) -> Ready:
        warnings, mtu_bytes = list(self._warnings), self._tunnels.mtu_bytes
        if mtu_bytes < FULL_MTU_BYTES:
            warnings.append(
                f"links have an MTU of {mtu_bytes} bytes, to leave room for VXLAN; "
                f"for {FULL_MTU_BYTES}, raise the machines' own by {FULL_MTU_BYTES - mtu_bytes}"
            )
        return Ready(
            tuple(warnings), {node: self.layout.addresses[node] for node in self.namespace_fds}, mtu_bytes
        )

    def start(self) -> None:
        """The engine's clock starts with the first packet, so send it one."""
        if self._monitor:
            self._monitor.begin()
        self._starter.send(b"\0")

    def tables(self) -> Tables:
        """What the monitor has seen since the last call."""
        found = []
        sides: tuple[Literal["entry", "exit"], ...] = ("entry", "exit")
        news = self._monitor.tables(only_new=True) if self._monitor else []
        for (direction, wire), ends in zip(self._wires.items(), news, strict=False):
            for side, end, table in zip(sides, (wire.entry, wire.exit), ends, strict=True):
                if end.watched:
                    records = {name: getattr(table, name).tobytes() for name in ("stamps", "expectations")}
                    rate_mbps, burst_bytes = wire.rate_limit if side == "entry" else (None, 0)
                    varying = self._untold.pop(direction, ()) if side == "entry" else ()
                    packed = EndTableOf[bytes](**vars(table) | records)
                    found.append(Table(direction, side, packed, rate_mbps, burst_bytes, varying))
        return Tables(tuple(found))

    def end_processes(self) -> None:
        end_members(list(self.namespace_fds.values()))

    def close(self) -> None:
        """End every process and remove the nodes' devices. The rest goes when this process does."""
        with ExitStack() as steps:
            steps.callback(self._close_devices)
            if self._monitor:
                steps.callback(self._monitor.stop)
            steps.callback(self._plane.stop)
            self.end_processes()

    def _close_devices(self) -> None:
        with ThreadPoolExecutor(_CLOSERS) as pool:
            list(pool.map(os.close, [end.device_fd for end in self._ends.values()]))

    def _equip(self, node: str) -> None:
        """Give the node, in whose namespace this runs, its devices, address and routes."""
        layout = self.layout
        if "ipv4/ip_forward" in namespaces.tune(_NODE_SETTINGS) and len(layout.ways_out[node]) > 1:
            raise NettwinError(f"node {node!r} cannot forward, as /proc/sys is read-only; mount it writable")
        for direction in layout.ways_out[node]:
            device_fd, device = devices.open_tun(f"link{direction // 2 + 1}", self._tunnels.mtu_bytes)
            self._ends[direction] = End(node, device_fd, self.namespace_fds[node], device)
        with Netlink() as netlink:
            for device in [self._ends[way].device for way in layout.ways_out[node]] or ["lo"]:
                netlink.add_address(device, layout.addresses[node], 32)
            for network, direction in layout.routes_from(node, self._network.routes):
                netlink.add_route(self._ends[direction].device, network)

    def _wire_up(self) -> dict[int, Wire]:
        """By direction. A link is applied where a packet is sent; one from a tunnel is only handed on."""
        wires = {}
        for direction, near in self._ends.items():
            far = self._ends.get(direction ^ 1)
            if far is None:
                node = self.layout.ends(direction)[1]
                tunnel = self._tunnels.open(
                    self._order.placement[node], self.layout.link_vni(direction), IPV4
                )
                far = _unwatched(node, tunnel)
                wires[direction ^ 1] = Wire(far, near, [self._network.add_link(Link())])
            links = self._network.chain(direction)
            models = [self._network.drawn[link] for link in links]
            wires[direction] = Wire(near, far, links, None, rate_limit(models), varying_limits(models))
        return wires

    def _start_plane(self, own_fds: list[int]) -> None:
        scheduler = self._network.scheduler
        self._starter, started = socket.socketpair(type=socket.SOCK_DGRAM)
        start = _unwatched("start", started)
        # This link drops its one packet; its delay is long enough not to limit the plane's batches.
        wires = [
            *self._wires.values(),
            Wire(start, start, [self._network.add_link(Link(None, 15.0, loss_rate=1.0))]),
        ]
        self._monitor = monitor = Agent(wires) if self._order.monitor else None
        sampling = (
            (monitor.expectations_fd, monitor.sample_bits, monitor.began) if monitor else (None, b"", None)
        )

        def run(stop_fd: int) -> None:
            os.setsid()  # it must outlive a signal to the agent's group, to clear up
            run_plane(scheduler, wires, stop_fd, *sampling)

        self._plane = PlaneProcess(run, list(self.namespace_fds.values()), own_fds)
        self.failed_fd = self._plane.ended_fd
        if monitor:
            monitor.start()


def _unwatched(node: str, carrier: socket.socket) -> End:
    return End(node, carrier.detach(), -1, "", watched=False)
