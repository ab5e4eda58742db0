"""The report of `demo`: that of its fit, with what Linux measured for protocols that the twin never saw."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nettwin._model.twin.model import Twin
from nettwin._report import charts, tables
from nettwin._report.page import Page, Section
from nettwin._report.pages.fit import fit_page
from nettwin._report.words import describe
from nettwin._trace.packets import PacketTrace


def demo_page(twin: Twin, trace: PacketTrace, protocols: Mapping[str, Any], seed: int) -> Page:
    """`protocols[cc][side][metric]` has the sides "predicted" and "measured"."""
    sides = [
        (cc, figures, shade, side == "measured")
        for shade, (cc, both) in enumerate(protocols.items())
        for side, figures in both.items()
    ]
    clouds = [
        charts.Cloud(
            "" if hollow else cc, [(figures["p95_delay_ms"], figures["throughput_mbps"])], shade, hollow
        )
        for cc, figures, shade, hollow in sides
    ]
    clouds.append(charts.Cloud("on Linux", [], None, hollow=True))
    rows = [(f"{cc}, {'on Linux' if real else 'predicted'}", figures) for cc, figures, _, real in sides]
    against_linux = Section(
        "Predicted beside Linux",
        [
            charts.tradeoff_figure(
                clouds, "Filled marks are predicted from Cubic alone; hollow ones are Linux on the true path."
            ),
            tables.metrics_table(describe.METRICS, rows),
        ],
    )
    page = fit_page(twin, trace, seed=seed, protocols=against_linux)
    return replace(page, title="A twin learnt from 30 s of Linux Cubic")
