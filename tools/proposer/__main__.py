"""`python -m tools.proposer`: draw the examples, train the networks, and write their file."""

import io
from importlib import resources
from typing import Any, Final

import numpy as np

from nettwin._files import write_bytes
from nettwin._infer.contest import proposer
from nettwin._parallel.mapping import Workers
from tools.proposer.examples import SEEDS, examples
from tools.proposer.train import train

_CHUNK: Final = 1000


def stored(model: proposer.Model) -> bytes:
    arrays: dict[str, Any] = {
        f"spread: {name}": one.astype(np.float32) for name, one in model.spreads.items()
    }
    for name in proposer.NETWORKS:
        arrays |= getattr(model, name).arrays(name)
    np.savez_compressed(file := io.BytesIO(), **arrays)
    return file.getvalue()


def main() -> None:
    seeds = [range(first, first + _CHUNK) for first in range(0, SEEDS, _CHUNK)]
    chunks = dict(Workers().run(examples, seeds))
    model = train([one for place in sorted(chunks) for one in chunks[place]])
    path = str(resources.files(proposer.__package__).joinpath(proposer.FILE_NAME))
    write_bytes(path, stored(model))
    print(f"wrote {path}")


if __name__ == "__main__":
    main()
