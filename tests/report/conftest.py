import os
import subprocess

import numpy as np
import pytest

from nettwin._evaluate.compare.result import Comparison, Difference, PathKind, TwinResult
from nettwin._evaluate.validate.result import Pair, Point, Summary, Validation


@pytest.fixture(scope="session")
def markup():
    """Text that HTML, SVG and mathtext would each take for their own."""
    return "<b id=x>$\\nope$ & \"'<script>document.title=1<"


@pytest.fixture
def chromium(need_tool, tmp_path):
    """`chromium(page, *flags)` opens a file in a headless browser and gives what that printed."""
    command = [
        need_tool("chromium"),
        *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"),
        *("--disable-background-networking", "--disable-component-update"),
        f"--user-data-dir={tmp_path / 'profile'}",
        *(["--no-sandbox"] if os.geteuid() == 0 else []),
    ]
    return lambda page, *flags: (
        subprocess.run(
            [*command, *flags, page.as_uri()], capture_output=True, text=True, check=True, timeout=120
        ).stdout
    )


@pytest.fixture
def comparison():
    """430 twins on which bbr has 10 % more throughput and half the delay."""

    def figures(mbps, ms):
        return {"throughput_mbps": mbps, "p95_delay_ms": ms, "loss_rate": 0.01, "cross_throughput_mbps": None}

    paths = np.random.default_rng(0).lognormal((2, 5), 0.8, (430, 2)).tolist()
    twins = tuple(
        TwinResult(f"t{n}", {"place": "home"}, 1, {"cubic": figures(r, d), "bbr": figures(1.1 * r, d / 2)})
        for n, (r, d) in enumerate(paths)
    )
    differences = (
        Difference(
            "bbr", "throughput_mbps", 430, 1, (0.9, 1.1), 0.1, (0.08, 0.12), 430, 0, "better", 0.02, False
        ),
        Difference(
            "bbr", "p95_delay_ms", 430, -99, (-110, -90), -0.5, (-0.55, -0.45), 430, 0, "better", 0.02, False
        ),
        Difference("bbr", "loss_rate", 430, 0.0125, (0.01, 0.015), None, None, 0, 430, "worse", None, False),
    )
    kinds = (PathKind("bbr", "throughput_mbps", "rate up to 5 Mbit/s", 140, "bbr", 0.1, (0.07, 0.13)),)
    means = {"cubic": figures(10, 200), "bbr": figures(11, 100)}
    return Comparison(("bbr is faster.",), ("cubic", "bbr"), "twins", means, differences, kinds, twins)


@pytest.fixture
def validation():
    """`validation(error)` has 60 paths, each predicted too high by that share."""

    def make(error):
        keys = ("throughput_mbps", "p95_delay_ms", "loss_rate")
        errors = dict(zip(keys, (error, error, 0.001), strict=True))
        pairs = []
        for n in range(1, 61):
            real = dict(zip(keys, (n, 20 + 3000 / (n + 9), 0.01), strict=True))
            ours = {key: value * (1 + error) for key, value in real.items()}
            pairs.append(Pair(f"t{n}", f"p{n}.csv", "bbr", "name", False, 30, ours, real, errors, {}, {}))
        summary = Summary("bbr", ("flag",), 60, 60, 60, errors, errors, {}, errors | {"joint": 0.04})
        predicted = tuple(Point(pair.twin, "bbr", pair.predicted) for pair in pairs)
        measured = tuple(Point(pair.trace, "bbr", pair.measured) for pair in pairs)
        return Validation("packets", ("Close.",), (summary,), tuple(pairs), predicted, measured, ())

    return make
