"""The agents of several machines, started together, kept alive, and always sent home."""

import asyncio
import ipaddress
import secrets
from collections.abc import AsyncIterator, Collection, Coroutine, Iterable, Mapping
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from dataclasses import dataclass
from typing import Any, Final, TypeVar

from nettwin._emulate.agent import messages
from nettwin._emulate.cluster.control_channel import ControlChannel, local_channel
from nettwin._emulate.placement.hosts import Underlay
from nettwin._errors import InputError, NettwinError
from nettwin._model.network.model import Scenario

PATIENCE_S: Final = 10.0
_BUILD_S: Final = 300.0
_BEAT_S: Final = 1.0
_Result = TypeVar("_Result")


@dataclass(frozen=True)
class AgentPool:
    """Agents that have built their parts of the network."""

    channels: Mapping[str, ControlChannel]
    warnings: tuple[str, ...]

    def tell(self, order: messages.Order) -> None:
        for channel in self.channels.values():
            channel.send(order)


async def together(jobs: Iterable[Coroutine[Any, Any, _Result]]) -> list[_Result]:
    """The results of all. The first error cancels the rest, and is raised as it is."""
    try:
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(job) for job in jobs]
    except BaseExceptionGroup as errors:
        raise errors.exceptions[0] from None
    return [task.result() for task in tasks]


@asynccontextmanager
async def crew_of(
    underlay: Underlay | None,
    machines: Collection[str],
    scenario: Scenario,
    placement: Mapping[str, str],
    seed: int = 0,
) -> AsyncIterator[AgentPool]:
    """Nothing is built anywhere until every machine has been reached."""
    channels: dict[str, ControlChannel] = {}
    opened: list[AbstractAsyncContextManager[ControlChannel]] = []

    async def open_channel(opener: AbstractAsyncContextManager[ControlChannel]) -> None:
        channel = await opener.__aenter__()
        opened.append(opener)
        channels[channel.machine] = channel

    beating = None
    try:
        await together(map(open_channel, _openers(underlay, machines)))
        addresses = _addresses(channels)
        # Drawn afresh, so that runs which share machines do not share tunnels.
        vni_base = 1 + secrets.randbelow(2**24 - 2 - len(scenario.topology.edges) - len(channels) ** 2)
        for name, channel in channels.items():
            channel.send(
                messages.Build(
                    scenario,
                    dict(placement),
                    name,
                    addresses,
                    vni_base=vni_base,
                    seed=seed,
                    patience_s=PATIENCE_S,
                )
            )
        beating = asyncio.create_task(_beat(channels.values()))
        said = dict(zip(channels.values(), await together(map(_ready, channels.values())), strict=True))
        by_all = set.intersection(*map(set, said.values()))
        warnings = [
            text if text in by_all else channel.about(text) for channel in said for text in said[channel]
        ]
        yield AgentPool(channels, tuple(dict.fromkeys(warnings)))
    finally:
        if beating is not None:
            beating.cancel()
        await asyncio.gather(*(opener.__aexit__(None, None, None) for opener in opened))


def _openers(
    underlay: Underlay | None, machines: Collection[str]
) -> list[AbstractAsyncContextManager[ControlChannel]]:
    if underlay is None:
        return [local_channel()]
    from nettwin._emulate.cluster.ssh import ssh_channel

    return [ssh_channel(host, underlay.ssh_config) for host in underlay.hosts if host.name in machines]


def _addresses(channels: Mapping[str, ControlChannel]) -> dict[str, str]:
    """Where a host has no `address`, it is the one that SSH reached, if other hosts can use that."""
    if len(channels) == 1:
        return {}
    addresses = {name: channels[name].address or "" for name in sorted(channels)}
    for name, address in addresses.items():
        if (
            not address
            or ipaddress.ip_address(address).is_loopback
            or [*addresses.values()].count(address) > 1
        ):
            raise InputError(
                f"host {name}: the other hosts cannot reach it at {address or 'the name that SSH uses'}; "
                "give its `address` in the hosts file"
            )
    return addresses


async def _ready(channel: ControlChannel) -> tuple[str, ...]:
    answer = await channel.receive(_BUILD_S)
    if not isinstance(answer, messages.Ready):
        raise NettwinError(
            channel.about("the agent answered out of turn; install the same nettwin everywhere")
        )
    return answer.warnings


async def _beat(channels: Collection[ControlChannel]) -> None:
    while True:
        await asyncio.sleep(_BEAT_S)
        for channel in channels:
            channel.send(messages.Beat())
