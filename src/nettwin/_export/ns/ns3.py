"""A twin as an ns-3 program, with a channel of its own that has every feature of a twin's links."""

from nettwin._export.bundle import Bundle
from nettwin._export.ns.data import always_dropped, data_file, head, template
from nettwin._model.twin.model import Twin


def build(twin: Twin, seed: int) -> Bundle:
    """The program, its data, and a script that builds and runs it."""
    dropped = tuple(always_dropped(twin))
    files = {
        "twin.cc": head("//", dropped) + template("twin.cc"),
        "twin-link.h": template("twin-link.h"),
        "twin.txt": data_file(twin, seed, dropped),
        "run.sh": "#!/bin/sh\n" + head("#", dropped) + template("run-ns3.sh"),
    }
    command = f"./run.sh --cc=cubic --duration={twin.duration_s:g}"
    return Bundle(files, command, dropped, frozenset({"run.sh"}))
