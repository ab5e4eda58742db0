"""The hosts file: the machines that an emulation may use, and the real links between them."""

import ipaddress
import re
import tomllib
from collections import Counter
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any, Final

from nettwin._errors import InputError
from nettwin._files import StrPath, read_bytes
from nettwin._io.content import Content
from nettwin._model.network import keys

MAX_HOSTS: Final = 256
MAX_LINKS: Final = 10_000
_MAX_FILE_BYTES: Final = 10_000_000
_SSH: Final = re.compile(
    r"(?:(?P<user>[^\s:-][^\s:]*)@)?"
    r"(?:\[(?P<bracketed>[\w:.%]+)\]|(?P<host>\w[\w.+-]*))(?::(?P<port>[0-9]{1,5}))?"
)


@dataclass(frozen=True)
class Host:
    """A machine that takes up to `capacity` nodes. `address` ends its VXLAN tunnels."""

    name: str
    ssh: str
    address: str | None
    capacity: int
    command: tuple[str, ...] = ("nettwin",)

    @property
    def login(self) -> tuple[str | None, str, int | None]:
        """`ssh` as user, host or alias, and port. What is None is left to the SSH config."""
        match = _SSH.fullmatch(self.ssh)
        if match is None or not 0 < int(match["port"] or 22) < 65536:
            raise InputError(
                f'{self.ssh!r:.60} is not [user@]host[:port]; write it like "lab@10.0.0.5:22", '
                "with an IPv6 address in brackets, or give an alias from your SSH config"
            )
        port = int(match["port"]) if match["port"] else None
        return match["user"], match["bracketed"] or match["host"], port


@dataclass(frozen=True)
class UnderlayLink:
    """A real two-way link. An end that is not a host is a switch. `prior` is its chance of overload."""

    name: str
    a: str
    b: str
    rate_mbps: float | None = None
    type: str | None = None
    prior: float | None = None


@dataclass(frozen=True)
class Underlay:
    """Hosts and the links that join them all."""

    hosts: tuple[Host, ...]
    links: tuple[UnderlayLink, ...]
    ssh_config: str | None = None
    source: str = "hosts"
    _trees: dict[str, dict[str, UnderlayLink | None]] = field(
        default_factory=dict, init=False, repr=False, compare=False
    )

    def route(self, host_a: str, host_b: str) -> list[str]:
        """The links of a path of fewest hops, in order. The way back takes the same ones."""
        if host_a < host_b:
            return self.route(host_b, host_a)[::-1]
        tree, at, names = self._tree(host_b), host_a, []
        if at not in tree:
            raise InputError(f"no links join {host_b!r} to {host_a!r}; add the [[link]] that is missing")
        while link := tree[at]:
            names.append(link.name)
            at = link.a if at == link.b else link.b
        return names

    @cached_property
    def _neighbours(self) -> dict[str, list[tuple[str, UnderlayLink]]]:
        neighbours: dict[str, list[tuple[str, UnderlayLink]]] = {}
        for link in self.links:
            neighbours.setdefault(link.a, []).append((link.b, link))
            neighbours.setdefault(link.b, []).append((link.a, link))
        return neighbours

    def _tree(self, root: str) -> dict[str, UnderlayLink | None]:
        """For each place that `root` reaches, the link that leads back towards it."""
        if root not in self._trees:
            tree: dict[str, UnderlayLink | None] = {root: None}
            queue = [root]
            for at in queue:
                for other, link in self._neighbours.get(at, ()):
                    if other not in tree:
                        tree[other] = link
                        queue.append(other)
            self._trees[root] = tree
        return self._trees[root]


def _address(value: Any) -> str:
    try:
        return str(ipaddress.ip_address(str(value).strip()))
    except ValueError:
        raise InputError(f'{value!r:.60} is not an IP address; write it like "10.0.0.5"') from None


def _command(value: Any) -> tuple[str, ...]:
    if not isinstance(value, list) or not value or not all(isinstance(word, str) and word for word in value):
        raise InputError(f'{value!r:.60} is not a list of words; write it like ["sudo", "-n", "nettwin"]')
    return tuple(value)


_TOP_KEYS: Final[keys.Keys] = {
    "ssh_config": ("ssh_config", keys.text),
    "host": ("host", keys.tables),
    "link": ("link", keys.tables),
}
_HOST_KEYS: Final[keys.Keys] = {
    "name": ("name", keys.text),
    "ssh": ("ssh", keys.text),
    "address": ("address", _address),
    "capacity": ("capacity", keys.whole),
    "command": ("command", _command),
}
_LINK_KEYS: Final[keys.Keys] = {
    **{key: (key, keys.text) for key in ("name", "a", "b", "type")},
    "rate": ("rate_mbps", keys.rate),
    "prior": ("prior", keys.fraction),
}


def read_hosts(path: StrPath) -> Underlay:
    """Read and check a hosts file. Its `ssh_config` is relative to it."""
    text = Content(read_bytes(path, _MAX_FILE_BYTES), str(path)).document.decode()
    with keys.place(str(path)):
        try:
            document = tomllib.loads(text)
        except (ValueError, RecursionError) as error:
            raise InputError(
                f"not a hosts file in TOML: {error}; write `key = value`, with names in plain quotes"
            ) from None
        if not document.get("host"):
            raise InputError("no hosts; add a [[host]] table with a `name` and a `capacity` for each machine")
        top = keys.read_keys(document, _TOP_KEYS)
        for kind, most in (("host", MAX_HOSTS), ("link", MAX_LINKS)):
            if len(top.get(kind, ())) > most:
                raise InputError(f"{len(top[kind]):,} {kind}s are over the limit of {most:,}; list fewer")
        hosts = tuple(_host(number, table) for number, table in enumerate(top["host"], 1))
        links = tuple(_link(number, table) for number, table in enumerate(top.get("link", ()), 1))
        config = _ssh_config(top["ssh_config"], Path(path).parent) if "ssh_config" in top else None
        underlay = Underlay(hosts, links or _star(hosts), config, str(path))
        _check(underlay)
    return underlay


def _host(number: int, table: Any) -> Host:
    with keys.place(f"host {number}"):
        fields = keys.read_keys(table, _HOST_KEYS, ("name", "capacity"))
        keys.within("capacity", fields["capacity"], 0, 1_000_000)
        host = Host(**{"ssh": fields["name"], "address": None, **fields})
        with keys.place("`ssh`" if "ssh" in fields else "`ssh` is missing, and the name"):
            _ = host.login
    return host


def _link(number: int, table: Any) -> UnderlayLink:
    with keys.place(f"link {number}"):
        fields = keys.read_keys(table, _LINK_KEYS, ("a", "b"))
        if fields["a"] == fields["b"]:
            raise InputError(f"both ends are {fields['a']!r}; give it two different ends")
        keys.within("rate", fields.get("rate_mbps"), 1e-6, 1e9, " Mbit/s")
        keys.within("prior", fields.get("prior"), 1e-6, 1 - 1e-6)
    return UnderlayLink(**{"name": f"{fields['a']}-{fields['b']}", **fields})


def _ssh_config(name: str, folder: Path) -> str:
    try:
        return str((folder / Path(name).expanduser()).absolute())
    except RuntimeError:
        raise InputError(f"`ssh_config`: {name!r} is in no known home folder; give its full path") from None


def _star(hosts: tuple[Host, ...]) -> tuple[UnderlayLink, ...]:
    switch = "switch"
    while any(host.name == switch for host in hosts):
        switch += "_"
    return tuple(UnderlayLink(f"{host.name}-{switch}", host.name, switch) for host in hosts)


def _check(underlay: Underlay) -> None:
    for kind, key, values in (
        ("hosts", "name", [host.name for host in underlay.hosts]),
        ("hosts", "address", [host.address for host in underlay.hosts if host.address]),
        ("links", "name", [link.name for link in underlay.links]),
    ):
        if twice := [value for value, count in Counter(values).items() if count > 1]:
            raise InputError(f"two {kind} have the `{key}` {twice[0]!r}; give each its own")
    ends = {end for link in underlay.links for end in (link.a, link.b)}
    switches = sorted(ends - {host.name for host in underlay.hosts})
    for host in underlay.hosts:
        if host.name not in ends:
            others = f" (taken for switches: {', '.join(switches[:8])})" if switches else ""
            raise InputError(f"no [[link]] ends at host {host.name!r}{others}; add one, or correct a name")
        underlay.route(underlay.hosts[0].name, host.name)
