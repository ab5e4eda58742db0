"""Draw the examples, train the networks, and write their files."""

import argparse
import io
from importlib import resources
from typing import Any, Final

import numpy as np

from nettwin._files import write_bytes
from nettwin._infer.contest import proposer
from nettwin._parallel.mapping import Workers
from tools.proposer import examples, log_examples
from tools.proposer.train import train

_CHUNK: Final = 1000
_KINDS: Final = {
    "packets": (examples.examples, examples.SEEDS),
    "logs": (log_examples.examples, log_examples.SEEDS),
}


def stored(model: proposer.Model) -> bytes:
    arrays: dict[str, Any] = {
        f"spread: {name}": one.astype(np.float32) for name, one in model.spreads.items()
    }
    for name, network in model.networks.items():
        arrays |= network.arrays(name)
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m tools.proposer", description=__doc__)
    parser.add_argument("--only", choices=list(_KINDS), help="the networks for one kind of measurement")
    only = parser.parse_args().only
    for kind in [only] if only else _KINDS:
        draw, count = _KINDS[kind]
        chunks = dict(
            Workers().run(draw, [range(first, first + _CHUNK) for first in range(0, count, _CHUNK)])
        )
        model = train([one for place in sorted(chunks) for one in chunks[place]])
        path = str(resources.files(proposer.__package__).joinpath(f"{kind}.npz"))
        write_bytes(path, stored(model))
        print(f"wrote {path}")


if __name__ == "__main__":
    main()
