"""SSH configs that OpenSSH accepts, against a server of the test's own on the loopback."""

import asyncio
import socket
import time

import pytest

from nettwin._emulate.cluster import ssh
from nettwin._emulate.placement.hosts import Host
from nettwin._errors import NettwinError

asyncssh = ssh.asyncssh


@pytest.fixture
def log_in(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.setenv("SSH_AUTH_SOCK", "")
    (tmp_path / ".ssh").mkdir()
    host_key, user_key = (asyncssh.generate_private_key("ssh-ed25519") for _ in range(2))
    user_key.write_private_key(tmp_path / "user")
    users = asyncssh.import_authorized_keys(user_key.export_public_key().decode())

    async def attempt(lines, known_in, port):
        async with asyncssh.listen(
            "127.0.0.1", 0, server_host_keys=[host_key], authorized_client_keys=users
        ) as server:
            port = port or server.get_port()
            (tmp_path / known_in).write_text(f"[127.0.0.1]:{port} {host_key.export_public_key().decode()}")
            config = f"HostName 127.0.0.1\nPort {port}\n{lines}\nIdentityFile ~/user\n"
            (tmp_path / ".ssh/config").write_text(config)
            async with await ssh._connect(Host("h", "h", None, 1), None) as connection:
                return connection.get_server_host_key().public_data == host_key.public_data

    return lambda lines, known_in=".ssh/known_hosts", port=0: asyncio.run(attempt(lines, known_in, port))


@pytest.mark.parametrize(
    ("lines", "known_in"),
    [
        ("IdentityFile ~/missing", ".ssh/known_hosts"),
        ("IdentitiesOnly yes\nIdentityFile ~/missing\nCertificateFile ~/missing", ".ssh/known_hosts"),
        ("GlobalKnownHostsFile ~/missing", ".ssh/known_hosts"),
        ("UserKnownHostsFile none\nGlobalKnownHostsFile ~/site", "site"),
        ("UserKnownHostsFile ${HOME}/mine", "mine"),
        ("", ".ssh/known_hosts2"),
    ],
)
def test_what_openssh_accepts_logs_in(log_in, lines, known_in):
    assert log_in(lines, known_in)


@pytest.mark.parametrize("lines", ["", "UserKnownHostsFile none", "UserKnownHostsFile /dev/null"])
def test_no_config_turns_the_check_of_the_key_off(log_in, lines):
    with pytest.raises(NettwinError, match="host key is unknown"):
        log_in(f"StrictHostKeyChecking no\n{lines}", "elsewhere")


def test_the_configs_timeout_holds(log_in):
    started = time.monotonic()
    with socket.create_server(("127.0.0.1", 0)) as mute, pytest.raises(NettwinError, match="answer in 1 s"):
        log_in("ConnectTimeout 1", port=mute.getsockname()[1])
    assert time.monotonic() - started < 15
