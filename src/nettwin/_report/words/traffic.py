"""Generated traffic in words, for the terminal and the report."""

from nettwin._traffic.generate.run import GeneratedTraffic
from nettwin._traffic.placement import Placement


def summary(result: GeneratedTraffic, placement: Placement) -> str:
    text = (
        f"{result.flows:,} flows in {result.duration_s:g} s between {len(placement.routers):,} routers, "
        f"{_mbps(result.bytes * 8e-6 / result.duration_s)} Mbit/s in all. "
        f"No link's load is more than {100 * result.load_error:,.1f}% from the matrix's."
    )
    if result.matrix_gap is not None:
        text += (
            "\nThe matrix is derived; no other assignment of its rates lowers the highest utilisation "
            f"by more than {100 * result.matrix_gap:.1f}%."
        )
    return text


def link_rows(result: GeneratedTraffic, most: int) -> list[list[str]]:
    """A header, and the `most` busiest directions."""
    used = [link for link in result.links if link.matrix_mbps or link.generated_mbps]
    used.sort(key=lambda link: (link.utilisation or 0.0, link.generated_mbps), reverse=True)
    title = "link" if len(used) <= most else f"busiest {most} of {len(used):,} links"
    return [[title, "matrix Mbit/s", "generated Mbit/s", "difference", "utilisation"]] + [
        [
            f"{link.src} > {link.dst}",
            _mbps(link.matrix_mbps),
            _mbps(link.generated_mbps),
            "-" if link.error is None else f"{100 * link.error:+.1f}%",
            "-" if link.utilisation is None else f"{100 * link.utilisation:.1f}%",
        ]
        for link in used[:most]
    ]


def _mbps(rate: float) -> str:
    return f"{rate:,.0f}" if rate >= 100 else f"{rate:.3g}"
