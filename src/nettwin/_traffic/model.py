"""A traffic model: clusters of hosts and the flows between them. It holds no address."""

import msgspec


class _Record(msgspec.Struct, frozen=True, omit_defaults=True, forbid_unknown_fields=True):
    pass


class Cluster(_Record, frozen=True):
    """How many hosts it has, and its typical host's flows, peers and bytes."""

    hosts: int
    flows: float
    peers: float
    sent_bytes: float
    received_bytes: float


class Pair(_Record, frozen=True):
    """The one-way flows from cluster `src` to cluster `dst`: their number, mean size and law of sizes.

    With `quantiles_bytes`, sizes are empirical, and those are the sizes at the `quantile_levels`, which run
    from 0 to 1. Otherwise the logarithm of a size is normal, with `log_mean` and `log_deviation`.
    """

    src: int
    dst: int
    flows: int
    mean_bytes: float
    log_mean: float
    log_deviation: float
    quantile_levels: tuple[float, ...] = ()
    quantiles_bytes: tuple[float, ...] = ()


class TrafficModel(_Record, frozen=True):
    """`size_quantiles_bytes` (evenly spaced, over all flows) and `wavelet_energy` describe the source.

    `wavelet_energy` has, for each time scale in seconds, the base-2 logarithm of the energy of its traffic.
    """

    duration_s: float
    clusters: tuple[Cluster, ...]
    pairs: tuple[Pair, ...]
    size_quantiles_bytes: tuple[float, ...] = ()
    wavelet_energy: tuple[tuple[float, float], ...] = ()
    warnings: tuple[str, ...] = ()
