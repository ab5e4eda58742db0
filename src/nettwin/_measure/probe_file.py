"""Writes probes in the part of irtt's JSON layout that `nettwin.read` takes."""

import msgspec

from nettwin._measure.probing import Probing


def encode(probing: Probing) -> bytes:
    """One round trip to a line. Times are nanoseconds, and one-way delays are as the two clocks gave them."""
    config = {"ip_version": "IPv6" if probing.ipv6 else "IPv4", "params": {"length": probing.payload_bytes}}
    trips = (msgspec.json.encode(_trip(probing, number)) for number in range(len(probing.sent_ns)))
    return b'{"config":%s,"round_trips":[\n%s\n]}\n' % (msgspec.json.encode(config), b",\n".join(trips))


def _trip(probing: Probing, number: int) -> dict[str, object]:
    sent_ns = probing.sent_ns[number]
    trip: dict[str, object] = {"seqno": number, "timestamps": {"client": {"send": {"wall": sent_ns}}}}
    if echo := probing.echoes.get(number):
        out_ns, back_ns = echo.arrived_ns - sent_ns, echo.returned_ns - echo.answered_ns
        return {
            **trip,
            "lost": "false",
            "delay": {"rtt": out_ns + back_ns, "send": out_ns, "receive": back_ns},
        }
    if probing.arrived is None:
        return {**trip, "lost": "true"}
    return {**trip, "lost": "true_down" if probing.arrived[number] else "true_up"}
