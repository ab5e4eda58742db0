"""The iBox paper's studies on the kernel paths: fit on Cubic, predict BBR and Reno."""

from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor, ProcessPoolExecutor
from functools import cache, partial
from multiprocessing import get_context
from typing import NamedTuple

import numpy as np
import optuna

import nettwin
from benchmarks.common import KernelPath, kernel_paths, median_p90, percent, print_table, relative_error
from nettwin._evaluate.validate.distances import normalised_distances
from nettwin._evaluate.validate.result import METRICS
from nettwin._infer.workload import training_workload
from nettwin._sim.protocols import find_protocol
from nettwin._sim.run import Workload, run_once
from nettwin._trace.clocks.repair import repair_clocks
from nettwin._trace.metrics import measure
from nettwin._trace.packets import PacketTrace
from nettwin._trace.span import without_tail

PROTOCOLS = ("bbr", "reno")
KEYS = METRICS["packets"]
RUNS = 5
RIVAL_TRIALS = 160
RIVAL_FINALISTS = 10
LOSS_FLOOR = 0.01  # added to a loss rate before its relative error is taken


class Contest(NamedTuple):
    """Arguments of `fit`."""

    max_flows: int = 3
    basis: tuple[str, ...] = ("cubic", "reno", "bbr")
    trials: int | None = None


DEFAULT = Contest()
Method = str | Contest  # "none", "replay", "calibrated", or a contest with reactive flows


class Recorded(NamedTuple):
    trace: PacketTrace
    workload: Workload
    replay: nettwin.Twin


@cache
def recorded(file) -> Recorded:
    """What all the methods share on one path."""
    trace = repair_clocks(nettwin.read(file), None)
    workload = training_workload(trace, find_protocol("cubic"))
    return Recorded(without_tail(trace), workload, nettwin.fit(trace, cross_traffic="replay"))


def calibrate(found: Recorded) -> nettwin.Twin:
    """Pantheon's method: search rate, delay, buffer and random loss until Cubic repeats its figures.

    It starts from the two readings of a shared link: a link as slow as the flow, and the whole link with
    enough random loss to slow the flow.
    """
    truth, link, size = measure(found.trace), found.replay.forward, found.replay.packet_bytes

    def twin_at(point: Mapping[str, float]) -> nettwin.Twin:
        buffer = round(point["queue_ms"] * point["mbps"] * 125) + 2 * size
        fitted = nettwin.Link(point["mbps"], point["delay_ms"], buffer, loss_rate=point["loss"])
        return nettwin.Twin(fitted, duration_s=found.replay.duration_s, packet_bytes=size)

    def misfit(point: Mapping[str, float], seed: int) -> float:
        got = measure(run_once(twin_at(point), found.workload, seed).trace)
        return (
            relative_error(got.throughput_mbps, truth.throughput_mbps)
            + relative_error(got.p95_delay_ms or 0.0, truth.p95_delay_ms)
            + relative_error(got.loss_rate + LOSS_FLOOR, truth.loss_rate + LOSS_FLOOR)
        )

    queue_ms = max(truth.p95_delay_ms - link.delay_ms, 1.0)
    bounds = {
        "mbps": (0.8 * truth.throughput_mbps, 1.5 * link.rate_mbps),
        "delay_ms": (0.5 * link.delay_ms, 1.1 * truth.p95_delay_ms),
        "queue_ms": (queue_ms / 10, queue_ms * 4),
        "loss": (1e-6, 0.1),
    }
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=0, multivariate=True))
    for mbps in (truth.throughput_mbps, link.rate_mbps):
        for loss in (1e-6, 1e-4, 3e-4, 1e-3, 3e-3, 1e-2):
            study.enqueue_trial({"mbps": mbps, "delay_ms": link.delay_ms, "queue_ms": queue_ms, "loss": loss})
    space = {name: optuna.distributions.FloatDistribution(*ends, log=True) for name, ends in bounds.items()}
    for seed in range(RIVAL_TRIALS):
        trial = study.ask(space)
        study.tell(trial, misfit(trial.params, seed))
    leaders = [trial.params for trial in sorted(study.trials, key=lambda t: t.value)[:RIVAL_FINALISTS]]
    return twin_at(min(leaders, key=lambda point: sum(misfit(point, RIVAL_TRIALS + n) for n in range(4))))


def predict(method: Method, path: KernelPath) -> dict[str, list[float]]:
    """Each protocol's figures on the twin that `method` makes. Cubic's show how well the rival calibrated."""
    found = recorded(path.trace_file)
    if isinstance(method, Contest):
        twin = nettwin.fit(found.trace, **method._asdict())
    elif method == "calibrated":
        twin = calibrate(found)
    else:
        twin = found.replay if method == "replay" else nettwin.fit(found.trace, cross_traffic="none")
    protocols = (*PROTOCOLS, "cubic") if method == "calibrated" else PROTOCOLS
    results = {cc: nettwin.simulate(twin, cc, runs=RUNS) for cc in protocols}
    return {cc: [getattr(result, key) for key in KEYS] for cc, result in results.items()}


def errors(predicted, measured) -> np.ndarray:
    """A row for each path: relative errors of throughput and delay, and the absolute error of loss."""
    measured = np.array(measured)
    return np.abs(predicted - measured) / np.column_stack([measured[:, :2], np.ones(len(measured))])


class Studies:
    """Runs each method once, however many tables show it."""

    def __init__(self, pool: Executor) -> None:
        self.pool = pool
        self.paths = kernel_paths()
        self.truth = {cc: [[p.mean(cc, key) for key in KEYS] for p in self.paths] for cc in PROTOCOLS}
        self.predicted: Callable[[Method], dict[str, np.ndarray]] = cache(self._predicted)

    def _predicted(self, method: Method) -> dict[str, np.ndarray]:
        done = list(self.pool.map(partial(predict, method), self.paths))
        return {cc: np.array([path[cc] for path in done]) for cc in done[0]}

    def errors(self, method: Method, cc: str) -> np.ndarray:
        return errors(self.predicted(method)[cc], self.truth[cc])

    def distances(self, method: Method, cc: str) -> list[str]:
        each, joint = normalised_distances(self.predicted(method)[cc], self.truth[cc])
        return [f"{distance:.3f}" for distance in (*each, joint)]

    def against_default(self, method: Method) -> str:
        """The change in mean error of throughput and delay, with a 95 % bootstrap interval over paths."""
        if method == DEFAULT:
            return "default"
        changes = [(self.errors(method, cc) - self.errors(DEFAULT, cc))[:, :2] for cc in PROTOCOLS]
        by_path = 100 * np.mean(changes, axis=(0, 2))
        means = np.random.default_rng(0).choice(by_path, (10_000, len(by_path))).mean(axis=1)
        return "{:+.1f} ({:+.1f} to {:+.1f})".format(by_path.mean(), *np.percentile(means, [2.5, 97.5]))

    def table(self, title: str, methods: Mapping[str, Method]) -> None:
        header = ["throughput", "p95 delay", "loss, points", "1-D distances", "2-D", "change, points"]
        rows = []
        for label, method in methods.items():
            for cc in PROTOCOLS:
                *each, joint = self.distances(method, cc)
                change = self.against_default(method) if cc == PROTOCOLS[0] else ""
                rows.append(
                    [label, cc, *error_cells(self.errors(method, cc)), " / ".join(each), joint, change]
                )
        print_table([title, "protocol", *header], rows)


def error_cells(rows: Iterable[tuple[float, float, float]]) -> list[str]:
    """For each metric: the median, with the 90th percentile in brackets."""
    throughput, delay, loss = (median_p90(column) for column in zip(*rows, strict=True))
    cells = [f"{percent(median)} ({percent(p90)})" for median, p90 in (throughput, delay)]
    return [*cells, f"{100 * loss[0]:.2f} ({100 * loss[1]:.2f})"]


def main() -> None:
    # One pool for all the studies, so that its processes keep what they have read.
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        show(Studies(pool))


def show(studies: Studies) -> None:
    kinds = {"none": "none", "replay": "replay", "reactive": DEFAULT}
    rows = [[cc, label, *studies.distances(kind, cc)] for cc in PROTOCOLS for label, kind in kinds.items()]
    print_table(["protocol", "cross traffic", "throughput", "p95 delay", "loss", "2-D"], rows)

    studies.table("model", {"reactive": DEFAULT, "calibrated link": "calibrated"})
    traces = [measure(without_tail(nettwin.read(path.trace_file))) for path in studies.paths]
    own = errors(
        studies.predicted("calibrated")["cubic"], [[getattr(t, key) for key in KEYS] for t in traces]
    )
    print_table(
        ["calibrated link", "throughput", "p95 delay", "loss, points"], [["cubic", *error_cells(own)]]
    )

    settings = {
        "at most 1 flow": Contest(max_flows=1),
        "at most 5 flows": Contest(max_flows=5),
        "Cubic flows only": Contest(basis=("cubic",)),
        "10 trials": Contest(trials=10),
    }
    studies.table("setting", settings)
