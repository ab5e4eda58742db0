"""One Cubic flow over one link in ns.py. Prints the packets delivered and the seconds that it took.

Arguments: Mbit/s, one-way delay in ms, buffer in packets, seconds. It runs in ns.py's own environment.
"""

import sys
import time

import simpy
from ns.flow.cubic import TCPCubic
from ns.flow.flow import Flow
from ns.packet.tcp_generator import TCPPacketGenerator
from ns.packet.tcp_sink import TCPSink
from ns.port.port import Port
from ns.port.wire import Wire

PACKET_BYTES = 1500


def main(mbps: float, delay_ms: float, buffer_packets: float, seconds: float) -> None:
    started = time.perf_counter()
    env = simpy.Environment()
    # Its Cubic grows slowly after slow start, so that is set to end with the link just full.
    pipe_bytes = int(mbps * 1e6 / 8 * 2 * delay_ms / 1e3)
    cubic = TCPCubic(mss=PACKET_BYTES, cwnd=10 * PACKET_BYTES, ssthresh=pipe_bytes)
    sender = TCPPacketGenerator(env, Flow(0, "sender", "receiver", finish_time=seconds), cubic)
    sender.mss = PACKET_BYTES
    port = Port(env, mbps * 1e6, qlimit=int(buffer_packets))
    out, back = (Wire(env, lambda: delay_ms / 1e3) for _ in range(2))
    receiver = TCPSink(env)
    sender.out, port.out, out.out, receiver.out, back.out = port, out, receiver, back, sender
    env.run(until=seconds)
    print(receiver.packets_received[0], time.perf_counter() - started)


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
