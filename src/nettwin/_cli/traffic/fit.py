"""Learn a traffic model from captures or flow logs. The model holds no address, so it can be shared."""

import argparse
from typing import TYPE_CHECKING

from nettwin._cli import flags
from nettwin._cli.output import Report, table
from nettwin._files import check_output
from nettwin._traffic import MAX_CLUSTERS

if TYPE_CHECKING:
    from nettwin._traffic.model import TrafficModel


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "files",
        nargs="+",
        metavar="FILE",
        help="a capture, a Zeek conn.log, nfdump's CSV or a table of flows",
    )
    parser.add_argument("-o", "--output", metavar="MODEL.json", help="write the model here")
    parser.add_argument(
        "--clusters",
        type=flags.whole_number(1, MAX_CLUSTERS),
        metavar="K",
        help="the number of clusters of hosts (default: at the elbow of the clustering error)",
    )
    flags.add_seed(parser)


def run(args: argparse.Namespace) -> Report:
    from msgspec import to_builtins

    from nettwin._traffic.fitting import fit_traffic
    from nettwin._traffic.store import save_traffic

    if args.output is not None:
        check_output(args.output, args.files)
    model = fit_traffic(args.files, clusters=args.clusters, seed=args.seed)
    hosts = sum(cluster.hosts for cluster in model.clusters)
    flows = sum(pair.flows for pair in model.pairs)
    mbps = sum(pair.flows * pair.mean_bytes for pair in model.pairs) * 8e-6 / model.duration_s
    empirical = sum(bool(pair.quantiles_bytes) for pair in model.pairs)
    fields = {
        "hosts": hosts,
        "flows": flows,
        "clusters": len(model.clusters),
        "duration_s": model.duration_s,
        "rate_mbps": mbps,
        "cluster_table": to_builtins(model.clusters),
    }
    lines = [
        f"{hosts:,} hosts and {flows:,} one-way flows in {model.duration_s:,.2f} s, at {mbps:,.3f} Mbit/s",
        f"\nThe typical host of each cluster:\n{_cluster_table(model, hosts)}\n",
        f"Flow sizes, by pair of clusters: {empirical} empirical, {len(model.pairs) - empirical} lognormal.",
    ]
    if args.output is None:
        lines.append("Nothing was saved; add -o MODEL.json to keep the model.")
    else:
        save_traffic(model, args.output)
        lines.append(f"Wrote {args.output}.")
    return Report(fields, "\n".join(lines), model.warnings)


def _cluster_table(model: "TrafficModel", hosts: int) -> str:
    rows = [["cluster", "hosts", "flows", "peers", "bytes sent", "bytes received"]]
    for number, one in enumerate(model.clusters):
        typical = (f"{value:,.0f}" for value in (one.flows, one.peers, one.sent_bytes, one.received_bytes))
        rows.append([str(number), f"{one.hosts:,} ({one.hosts / hosts:.1%})", *typical])
    return table(rows)
