"""The `nettwin_emulate` fixture. Every pytest run loads this module, so it imports nothing until used."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from nettwin._emulate.session import Emulation


@pytest.fixture
def nettwin_emulate() -> Iterator[Callable[..., "Emulation"]]:
    """`nettwin_emulate(twin, ...)` starts a link that ends with the test, and fails it if unfaithful.

    The arguments are those of `nettwin.emulate`, with `isolate` on, so that tests can run side by side.
    """
    from nettwin._emulate.session import emulate

    monitored: list[Emulation] = []
    with ExitStack() as running:

        def start(twin: Any, **options: Any) -> "Emulation":
            link = running.enter_context(emulate(twin, **{"isolate": True, **options}))
            if options.get("monitor", True):
                monitored.append(link)
            return link

        yield start
    for verdict in (link.verdict for link in monitored):
        if verdict.faithful is False:
            pytest.fail(f"the emulated link was not faithful: {'; '.join(verdict.reasons)}", pytrace=False)
