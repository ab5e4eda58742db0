"""The flow and the ECN field of real packets."""

import random
import struct
import sys

import pytest

if sys.platform != "linux":
    pytest.skip("the data plane needs Linux", allow_module_level=True)

from nettwin._emulate.dataplane.ecn import ecn_of, with_ce
from nettwin._emulate.dataplane.flows import flow_of
from nettwin._emulate.monitor.keys import packet_key

ICMP, TCP, UDP, FRAGMENT = 1, 6, 17, 44


def checksum(header):
    """RFC 1071, from scratch."""
    total = sum(struct.unpack(f"!{len(header) // 2}H", header))
    return 0xFFFF - (total % 0xFFFF or 0xFFFF)


def v4(protocol=TCP, source=1, target=2, ports=(5, 6), rest=b"", tos=0, number=0, fragment=0, options=b""):
    body = struct.pack("!HH", *ports) + rest.ljust(20, b"\0")
    fields = 0x45 + len(options) // 4, tos, 20 + len(options + body), number, fragment, 64, protocol
    head, tail = struct.pack("!BBHHHBB", *fields), struct.pack("!II", source, target) + options
    return head + struct.pack("!H", checksum(head + tail)) + tail + body


def v6(protocol=TCP, source=1, target=2, ports=(5, 6), rest=b"", tos=0, options=b""):
    body = options + struct.pack("!HH", *ports) + rest.ljust(20, b"\0")
    head = struct.pack("!IHBB", 6 << 28 | tos << 20 | 0xABCDE, len(body), protocol, 64)
    return head + source.to_bytes(16) + target.to_bytes(16) + body


@pytest.mark.parametrize("ip", [v4, v6])
def test_a_flow_is_its_five_tuple_and_no_more(ip):
    others = [ip(UDP), ip(source=3), ip(target=3), ip(ports=(7, 6)), ip(ports=(5, 7))]
    flows = {flow_of(packet) for packet in (ip(), *others)}
    assert len(flows) == 6
    assert min(flows) > 1 << 40  # the engine's own count from 1
    assert flow_of(ip(rest=b"other data", tos=3)) == flow_of(ip())
    assert flow_of(ip(ICMP, ports=(8, 1))) == flow_of(ip(ICMP, ports=(8, 2))) != flow_of(ip(ICMP, target=3))


def test_ports_are_found_behind_options():
    assert flow_of(v4(options=bytes(8))) == flow_of(v4())
    chain = bytes([60, 0, *bytes(6), TCP, 1, *bytes(14)])
    assert flow_of(v6(0, options=chain)) == flow_of(v6())


def test_the_fragments_of_a_datagram_share_a_flow():
    first, last = v4(UDP, fragment=0x2000), v4(UDP, fragment=185, ports=(9, 9))
    assert flow_of(first) == flow_of(last)
    assert flow_of(v4(UDP, fragment=0x4000)) == flow_of(v4(UDP))  # "don't fragment"
    first, last = (v6(FRAGMENT, options=struct.pack("!BxHI", UDP, at, 7), ports=(at, 6)) for at in (1, 1480))
    assert flow_of(first) == flow_of(last)


def test_a_scan_makes_a_bounded_number_of_flows():
    flows = {flow_of(v4(target=target, ports=(5, port))) for target in range(400) for port in range(250)}
    assert 45_000 < len(flows) <= 65_536


def test_short_and_broken_packets_raise_nothing():
    for whole in (v4(options=bytes(40)), v6(0, options=bytes([0, 255]) * 8), b"\xff" * 60):
        for size in range(len(whole)):
            assert flow_of(whole[:size]) > 0
            assert ecn_of(whole[:size]) == 0


def test_a_mark_gives_the_packet_that_was_sent_with_it():
    chance = random.Random(0)
    for number in range(1 << 16):  # so the checksum takes every value
        tos = chance.randrange(64) << 2 | chance.choice((1, 2))
        assert with_ce(v4(tos=tos, number=number)) == v4(tos=tos | 3, number=number)
    assert with_ce(v6(tos=0xB9)) == v6(tos=0xBB)


@pytest.mark.parametrize("ip", [v4, v6])
def test_the_field_is_read_and_a_mark_leaves_the_monitors_key(ip):
    assert [ecn_of(ip(tos=0xB8 | field)) for field in range(4)] == [0, 1, 2, 3]
    assert packet_key(with_ce(ip(tos=2))) == packet_key(ip(tos=2))
