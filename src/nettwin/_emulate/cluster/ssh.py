"""An agent on another machine, reached with the user's own SSH keys, agent and config."""

import os
import shlex
import warnings
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from pathlib import Path
from typing import Any, Final

from nettwin._emulate.cluster.control_channel import ControlChannel
from nettwin._emulate.placement.hosts import Host
from nettwin._errors import InputError, NettwinError

try:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of old ciphers that it offers, which users can do nothing about
        import asyncssh
except ImportError:
    raise InputError("--hosts needs nettwin's `hosts` extra; to add it, run: pip install asyncssh") from None

_CONNECT_S: Final = 20
_KEEPALIVE_S: Final = 5
_KNOWN_HOSTS: Final = {
    "UserKnownHostsFile": ("~/.ssh/known_hosts", "~/.ssh/known_hosts2"),
    "GlobalKnownHostsFile": ("/etc/ssh/ssh_known_hosts", "/etc/ssh/ssh_known_hosts2"),
}


@asynccontextmanager
async def ssh_channel(host: Host, config: str | None) -> AsyncIterator[ControlChannel]:
    """The host's `command` and `agent` are the only words that its shell ever sees."""
    connection = await _connect(host, config)
    try:
        try:
            process = await connection.create_process(
                shlex.join([*host.command, "agent"]), encoding=None, request_pty=False
            )
        except (OSError, asyncssh.Error) as error:
            raise NettwinError(f"host {host.name}: its SSH server would not run the agent: {error}") from None
        address = host.address or (connection.get_extra_info("peername") or [""])[0]
        streams = process.stdin, process.stdout, process.stderr
        channel = ControlChannel(host.name, streams, address, (OSError, asyncssh.Error))
        try:
            yield channel
        finally:
            await channel.hang_up()
    finally:
        connection.abort()


async def _connect(host: Host, config: str | None) -> asyncssh.SSHClientConnection:
    user, name, port = host.login
    if config is not None and not Path(config).is_file():
        raise InputError(f"{config}: no such file; check `ssh_config` in the hosts file")
    settings: dict[str, Any] = {key: value for key, value in (("username", user), ("port", port)) if value}
    settings["config"] = [config] if config else ()  # () is ~/.ssh/config; left out, it may be none
    settings |= {"agent_forwarding": False, "x11_forwarding": False, "keepalive_interval": _KEEPALIVE_S}
    words = ["ssh", *(["-F", config] if config else []), *(["-p", str(port)] if port else [])]
    login = shlex.join([*words, f"{user}@{name}" if user else name])
    try:
        settings |= _as_openssh(name, settings)
        return await asyncssh.connect(name, **settings)
    except asyncssh.HostKeyNotVerifiable:
        raise NettwinError(
            f"host {host.name}: its host key is unknown or has changed, so nothing was run there; "
            f"run `{login}`, which says which, and accept the key only if its fingerprint is the machine's"
        ) from None
    except asyncssh.PermissionDenied:
        raise NettwinError(
            f"host {host.name}: the login was refused; make `{login}` work without a password, "
            "with `ssh-add` if your key has a passphrase"
        ) from None
    except (OSError, asyncssh.Error, ValueError) as error:
        cause = str(error) or f"no answer in {settings.get('connect_timeout', _CONNECT_S)} s"
        raise NettwinError(f"host {host.name}: cannot connect: {cause}; check that `{login}` works") from None


def _as_openssh(name: str, settings: dict[str, Any]) -> dict[str, Any]:
    """The options with which AsyncSSH reads the config as `ssh` does.

    Left alone, it fails on a missing file, knows one of the four files of known hosts, and takes
    `UserKnownHostsFile none` as leave to trust any key.
    """
    config: Any = asyncssh.SSHClientConnectionOptions(
        host=name, client_keys=None, client_certs=[], **settings
    ).config
    known = [file for key, usual in _KNOWN_HOSTS.items() for file in _readable(config.get(key, usual))]
    options: dict[str, Any] = {
        "known_hosts": known or ([], [], []),
        "connect_timeout": config.get("ConnectTimeout") or _CONNECT_S,
        "client_certs": _readable(config.get("CertificateFile", ())),
    }
    if identities := config.get("IdentityFile"):
        without: list[str] | None = None if config.get("IdentitiesOnly") else []  # no key, or the usual ones
        options |= {"client_keys": _readable(identities) or without, "ignore_encrypted": True}
    return options


def _readable(names: Iterable[str]) -> list[str]:
    files = (os.path.expanduser(os.path.expandvars(name)) for name in names)  # noqa: PTH111
    return [file for file in files if os.access(file, os.R_OK) and Path(file).is_file()]
