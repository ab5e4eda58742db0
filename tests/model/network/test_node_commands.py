import pytest

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._model.network.model import Command
from nettwin._model.network.scenario import parse_scenario


def node(keys):
    text = f'link = [{{ a = "a", b = "b" }}]\nnode = [{{ name = "a", {keys} }}]'
    return parse_scenario(Content(text.encode(), "net.toml")).topology.nodes[0]


def test_commands_are_strings_or_tables():
    found = node(
        """machine = "m1", commands = ["sh -c 'a | b'", { run = ["nc", 80], start = "2s", server = true }]"""
    )
    assert found.machine == "m1"
    assert found.commands == (Command(("sh", "-c", "a | b")), Command(("nc", "80"), 2.0, True))


@pytest.mark.parametrize(
    ("commands", "cause"),
    [
        ('"ping b | tail"', "no shell runs it"),
        ('"echo \'x"', "no closing quotation"),
        ('""', "it is empty"),
        ("{ run = 1.5 }", "is not a command"),
        ("{ server = true }", "`run` is missing"),
        ('{ run = "ls", start = "-1s" }', "`start`"),
    ],
)
def test_a_bad_command_is_refused_with_its_place(commands, cause):
    with pytest.raises(InputError, match=f"net.toml: node 1: `commands`: command 1: .*{cause}"):
        node(f"commands = {commands}")
