import re

import pytest

from nettwin import InputError
from nettwin._emulate.placement.hosts import Host, UnderlayLink, read_hosts

TWO = '[[host]]\nname = "h1"\ncapacity = 2\n[[host]]\nname = "h2"\ncapacity = 2\n'


@pytest.fixture
def read(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "hosts.toml").write_text(text, encoding)
        return read_hosts(tmp_path / "hosts.toml")

    return run


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_the_documented_example(read, checkout, encoding):
    underlay = read(
        re.search(r"```toml\n(.*?)```", (checkout / "docs/formats/hosts.md").read_text(), re.S)[1], encoding
    )
    assert underlay.hosts == (
        Host("h1", "lab@10.0.0.1", "10.0.0.1", 20, ("nettwin",)),
        Host("h2", "h2", None, 10, ("sudo", "-n", "/opt/venv/bin/nettwin")),
    )
    assert underlay.links[1] == UnderlayLink("old-cable", "h2", "rack", 1000, None, 0.2)
    assert underlay.route("h1", "h2") == ["h1-rack", "old-cable"]


def test_hosts_without_links_share_a_switch(read, tmp_path):
    underlay = read('ssh_config = "config"\n' + TWO)
    assert underlay.route("h2", "h1") == ["h2-switch", "h1-switch"]
    assert underlay.route("h1", "h1") == []
    assert underlay.ssh_config == str(tmp_path / "config")


def test_routes_are_shortest_and_the_same_both_ways(read):
    ends = ["h1 x", "x y", "y h2", "h1 p", "q h2", "h1 q", "p h2"]
    underlay = read(TWO + "".join('[[link]]\na = "{}"\nb = "{}"\n'.format(*one.split()) for one in ends))
    assert underlay.route("h1", "h2") in (["h1-p", "p-h2"], ["h1-q", "q-h2"])
    assert underlay.route("h2", "h1") == underlay.route("h1", "h2")[::-1]


@pytest.mark.parametrize(
    ("ssh", "login"),
    [("lab", (None, "lab", None)), ("me@a.b:2222", ("me", "a.b", 2222)), ("[::1]:22", (None, "::1", 22))],
)
def test_logins(ssh, login):
    assert Host("h", ssh, None, 1).login == login


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("duration = 3", "no hosts"),
        ("[[host]", "not a hosts file in TOML"),
        ('[[host]]\nname = "h"', "host 1: `capacity` is missing"),
        ('[[host]]\nname = "h"\ncapacity = -1', "`capacity` is -1"),
        (TWO + 'adress = "10.0.0.1"', "host 2: unknown key 'adress'; did you mean 'address'"),
        (TWO + 'address = "h2"', "`address`: 'h2' is not an IP address"),
        (TWO + 'command = "sudo nettwin"', "`command`: .* not a list of words"),
        (TWO + 'ssh = "-v"', "`ssh`: '-v' is not"),
        (TWO + 'ssh = "h:70000"', "`ssh`: 'h:70000' is not"),
        (TWO.replace("h2", "h1"), "two hosts have the `name` 'h1'"),
        (TWO + '[[link]]\na = "h1"\nb = "H2"', "ends at host 'h2' .taken for switches: H2"),
        (TWO + '[[link]]\na = "h1"\nb = "s"\n[[link]]\na = "h2"\nb = "t"', "no links join 'h1' to 'h2'"),
        (TWO + '[[link]]\na = "h1"\nb = "h2"\n' * 2, "two links have the `name` 'h1-h2'"),
        (TWO + '[[link]]\na = "h1"\nb = "h2"\nrate = 10', "link 1: `rate`"),
    ],
)
def test_mistakes_are_named(read, text, message):
    with pytest.raises(InputError, match=f"hosts.toml: .*{message}"):
        read(text)
