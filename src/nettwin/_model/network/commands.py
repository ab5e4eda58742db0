"""A node's `commands`: the real programs that it runs when the network is emulated."""

import shlex
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._model.network import keys
from nettwin._model.network.model import Command


def read_commands(value: Any) -> tuple[Command, ...]:
    """Each is a table, or just the string of its `run`."""
    commands = []
    for number, given in enumerate(keys.tables(value), 1):
        with keys.place(f"command {number}"):
            table = {"run": given} if isinstance(given, str) else given
            commands.append(Command(**keys.read_keys(table, _COMMAND_KEYS, ("run",))))
    return tuple(commands)


def _words(value: Any) -> tuple[str, ...]:
    if isinstance(value, str):
        value = _split(value)
    if not isinstance(value, list) or not all(type(word) in (str, int) for word in value):
        raise InputError(
            f'{value!r:.60} is not a command; write it like "ping -c 3 {{b}}", or list its words'
        )
    words = tuple(map(str, value))
    if not words or not words[0]:
        raise InputError("it is empty; name a program")
    if any("\0" in word for word in words):
        raise InputError("it holds a NUL character; remove it")
    return words


def _split(line: str) -> list[str]:
    try:
        words = shlex.split(line)
    except ValueError as error:
        raise InputError(f"{line!r:.60}: {str(error).lower()}; mend it, or list the words") from None
    if sign := next((word for word in words if word in _SHELL_SIGNS and word in line.split()), None):
        raise InputError(f'no shell runs it, so `{sign}` would be an argument; write ["sh", "-c", "..."]')
    return words


_SHELL_SIGNS: Final = frozenset({"|", "||", "&", "&&", ";", "<", ">", ">>", "2>", "2>&1"})
_COMMAND_KEYS: Final[keys.Keys] = {
    "run": ("run", _words),
    "start": ("start_s", keys.seconds),
    "server": ("server", keys.flag),
}
