"""A scenario's `[traffic]` table: background drawn from a traffic model, or read from a file of flows."""

from pathlib import Path
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._model.network import keys
from nettwin._model.network.check import LEVELS
from nettwin._model.network.model import Traffic

TRAFFIC_KEYS: Final[keys.Keys] = {
    "model": ("model", keys.text),
    "flows": ("flows", keys.text),
    "scale": ("scale", keys.number),
    "matrix": ("matrix", keys.text),
    "placement": ("placement", keys.one_of("matrix", "paper", "uniform")),
    "access": ("access", lambda names: tuple(keys.texts(names))),
    "utilisation": ("utilisation", keys.fraction),
    "seed": ("seed", keys.whole),
    "cc": ("cc", keys.text),
    "level": ("level", keys.one_of(*LEVELS)),
}


def read_traffic(table: Any, folder: Path) -> Traffic:
    """The files that the table names are relative to `folder`."""
    fields = keys.read_keys(table, TRAFFIC_KEYS)
    if ("model" in fields) == ("flows" in fields):
        raise InputError("give it either `model`, a traffic model, or `flows`, a file of flows")
    for key in {"model", "flows", "matrix"} & fields.keys():
        fields[key] = str(folder / fields[key])
    return Traffic(**fields)
