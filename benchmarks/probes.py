"""Twins from probes against the real series, beside independent draws, and against a real Reno flow."""

import json
import time
from dataclasses import replace

import numpy as np
from scipy.stats import rankdata

import nettwin
from benchmarks.common import BenchmarkError, data, print_table
from nettwin._infer.probes.fitting import fit_probes, without_unfinished
from nettwin._infer.probes.options import ProbeOptions
from nettwin._model.twin.model import Twin
from nettwin._report.curves import autocorrelation
from nettwin._trace.probes import ProbeSeries, measure_probes

SERIES = {
    "Starlink 2023": "public/ping/starlink-2023/no-isl-ping-gw-seattle-230911-170535-0.1s-60min.txt",
    "Starlink 2025": "public/ping/starlink-2025/ping-10ms-2025-05-29-23-20-13.txt",
    "Reno, ping": "kernel/probes-reno/ping.txt",
    "Reno, irtt": "kernel/probes-reno/irtt.json.gz",
}
FIGURES = ("mean_delay_ms", "delay_cv", "loss_rate", "mean_loss_burst")
HEADER = ("series", "model", "mean delay", "CV", "loss rate", "loss burst", "autocorrelation")
SIMULATED_PROBES = 2_000_000
LAGS = 20
RENO_S = 5_000


def read(name: str) -> ProbeSeries:
    series = nettwin.read(data(SERIES[name]))
    if not isinstance(series, ProbeSeries):
        raise BenchmarkError(f"{name} is not a series of probes")
    return without_unfinished(series)


def rank_autocorrelation(series: ProbeSeries) -> np.ndarray:
    """At lags 1 to 20, over the pairs of probes that both have a delay."""
    return autocorrelation(rankdata(np.round(series.delay_s, 7), nan_policy="omit"), LAGS)[1]


def errors(model: ProbeSeries, real: ProbeSeries) -> list[str]:
    ours, theirs = measure_probes(model), measure_probes(real)
    pairs = [(getattr(ours, name), getattr(theirs, name)) for name in FIGURES]
    gap = np.abs(rank_autocorrelation(model) - rank_autocorrelation(real)).max()
    return [*(f"{100 * (a / b - 1):+.1f} %" if b else "none lost" for a, b in pairs), f"{gap:.2f}"]


def through_twin(twin: Twin, interval_s: float) -> ProbeSeries:
    span_s = min(SIMULATED_PROBES * interval_s, 86_400)
    return nettwin.simulate_probes(twin, interval_s, duration_s=span_s, seed=1, runs=1).series


def independent_draws(series: ProbeSeries) -> ProbeSeries:
    """Each probe takes the fate of a measured one, as under netem with the measured distribution."""
    rows = np.random.default_rng(0).integers(len(series), size=SIMULATED_PROBES)
    send_s = np.arange(len(rows)) * series.interval_s
    return ProbeSeries(send_s, series.delay_s[rows], series.lost[rows], series.round_trip)


def between(series: ProbeSeries, from_s: float, to_s: float) -> ProbeSeries:
    rows = (series.send_s >= from_s) & (series.send_s < to_s)
    ways = series.directions
    return replace(
        series,
        send_s=series.send_s[rows] - from_s,
        delay_s=series.delay_s[rows],
        lost=series.lost[rows],
        directions=(between(ways[0], from_s, to_s), between(ways[1], from_s, to_s)) if ways else None,
    )


def accuracy() -> None:
    whole, halves = [], []
    for name in SERIES:
        series = read(name)
        twin = fit_probes(series, ProbeOptions(), 0)
        model = twin.forward.delay_model
        assert model is not None
        label = f"twin, {len(model.delays_ms)} x {model.hidden_states}"
        whole.append([name, label, *errors(through_twin(twin, series.interval_s), series)])
        whole.append(["", "independent", *errors(independent_draws(series), series)])
        middle_s = float(series.send_s[len(series) // 2])
        first, second = between(series, 0, middle_s), between(series, middle_s, np.inf)
        twin = fit_probes(first, ProbeOptions(), 0)
        halves.append([name, "twin", *errors(through_twin(twin, series.interval_s), second)])
        halves.append(["", "the first half itself", *errors(first, second)])
    print_table(HEADER, whole)
    print("Fitted on the first half, scored on the second:\n")
    print_table(HEADER, halves)


def reno() -> None:
    real = json.loads(data("kernel/probes-reno/truth.json").read_text())["target_metrics"]
    rows = [["the real flow", "", f"{real['throughput_mbps']:.3f}", f"{100 * real['loss_rate']:.2f} %"]]
    for name in ("Reno, irtt", "Reno, ping"):
        series = read(name)
        for label, rate in ((name, None), (f"{name}, calibrated", real["loss_rate"])):
            twin = fit_probes(series, ProbeOptions(flow_loss_rate=rate), 0)
            if rate is None and not series.lost.any():
                rows.append([label, "none", "no limit", "none"])
                continue
            flow = nettwin.simulate(twin, "reno", duration_s=RENO_S, runs=1)
            mbps, loss = flow.throughput_mbps, flow.loss_rate
            rows.append(
                [
                    label,
                    f"{100 * series.lost.mean():.2f} %",
                    f"{mbps:.3f} ({100 * (mbps / real['throughput_mbps'] - 1):+.0f} %)",
                    f"{100 * loss:.2f} % ({100 * (loss / real['loss_rate'] - 1):+.0f} %)",
                ]
            )
    print_table(("twin", "probes' loss", "Reno, Mbit/s", "Reno's loss"), rows)


def speed() -> None:
    series = read("Starlink 2023")
    delay_s = np.tile(series.delay_s, 5)[:180_000]
    long = ProbeSeries(np.arange(len(delay_s)) * 0.1, delay_s, np.isnan(delay_s), round_trip=True)
    started = time.perf_counter()
    fit_probes(long, ProbeOptions(), 0)
    print_table(("probes", "default fit"), [(f"{len(long):,}", f"{time.perf_counter() - started:.1f} s")])


def main() -> None:
    accuracy()
    reno()
    speed()
