"""A twin as an ns-3 program, with a channel of its own that has every feature of a twin's links."""

from nettwin._export.bundle import Bundle
from nettwin._export.ns.data import data_file, head, template
from nettwin._export.ns.queue import queue_gaps
from nettwin._export.path import always_dropped, drawn_transfers, drawn_ways
from nettwin._model.twin.model import Twin


def build(twin: Twin, seed: int) -> Bundle:
    """The program, its data, and a script that builds and runs it."""
    dropped = always_dropped(twin)
    ways, transfers = drawn_ways(twin, seed, dropped), drawn_transfers(twin, seed, dropped)
    for way in ways:
        if way.link.queue != "fifo" or way.link.outages:
            dropped += queue_gaps(way.name, way.link)
    if any(way.link.reorder for way in ways):
        dropped.append("Linux's tolerance of reordering: ns-3's TCP takes three duplicate ACKs for a loss.")
    files = {
        "twin.cc": head("//", dropped) + template("twin.cc"),
        "twin-link.h": template("twin-link.h"),
        "twin-parts.h": template("twin-parts.h"),
        "twin-queue.h": template("twin-queue.h"),
        "twin.txt": data_file(twin, ways, transfers, seed, dropped),
        "run.sh": "#!/bin/sh\n" + head("#", dropped) + template("run-ns3.sh"),
    }
    command = f"./run.sh --cc=cubic --duration={twin.duration_s:g}"
    return Bundle(files, command, tuple(dropped), frozenset({"run.sh"}))
