"""`fit_probes`: from a series of probes to a twin, checked against that series."""

import dataclasses
import itertools
from collections.abc import Callable
from typing import Final

import numpy as np
from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._infer.probes.link import LinkFit, fit_link, with_loss_rate
from nettwin._infer.probes.options import ProbeOptions
from nettwin._infer.probes.selection import SYMBOL_COUNTS
from nettwin._infer.probes.verdict import cv_standard_error, misses
from nettwin._model.twin.model import Link, ProbeCheck, Twin
from nettwin._model.twin.validate import MAX_DELAY_MS, MAX_DURATION_S
from nettwin._sim.ensemble import run_seed
from nettwin._sim.probing import PING_BYTES, probe_once
from nettwin._trace.probe_directions import split_directions
from nettwin._trace.probes import ProbeSeries, measure_probes
from nettwin._trace.stationarity import stationarity_warning

_CHECK_PROBES: Final = 1_000_000  # enough to meet a rare outage many times
_SMALL_PROBE_BYTES: Final = 500


def fit_probes(
    series: ProbeSeries, options: ProbeOptions, seed: int, progress: Callable[[int, int], None] | None = None
) -> Twin:
    """The twin of the path that `series` measured. `progress(done, total)` follows the work."""
    _check_series(series)
    series = without_unfinished(series)
    seed = run_seed(seed, 0)
    forward, reverse, split_warnings = split_directions(series, options.base_delay_s)
    total = len(SYMBOL_COUNTS) * (2 if isinstance(reverse, ProbeSeries) else 1) + 1
    done = itertools.count(1)

    def advance() -> None:
        if progress:
            progress(next(done), total)

    def fit_direction(one_way: ProbeSeries) -> LinkFit:
        _check_series(one_way)
        return fit_link(one_way, options, seed, advance)

    fits = [fit_direction(forward)]
    if isinstance(reverse, ProbeSeries):
        fits.append(fit_direction(reverse))
    elif reverse is not None:
        fits.append(LinkFit(Link(delay_ms=reverse * 1e3), converged=True))
    twin = Twin(
        forward=fits[0].link,
        reverse=fits[1].link if len(fits) > 1 else None,
        duration_s=min(series.duration_s, MAX_DURATION_S),
    )
    checked = series if series.round_trip else forward
    check = _check(twin, checked, all(fit.converged for fit in fits), seed)
    warnings = (
        *series.warnings,
        *split_warnings,
        stationarity_warning(series),
        *(warning for fit in fits for warning in fit.warnings),
        *_check_warnings(check, checked),
        _loss_warning(check, forward, options.flow_loss_rate),
    )
    if options.flow_loss_rate is not None:
        twin = replace(twin, forward=with_loss_rate(twin.forward, options.flow_loss_rate))
    if progress:
        progress(total, total)
    return replace(twin, probe_check=check, warnings=tuple(dict.fromkeys(filter(None, warnings))))


def without_unfinished(series: ProbeSeries) -> ProbeSeries:
    """Leave out the last probes if they were still on their way when ping stopped and called them lost."""
    kept = len(series) - int(series.lost[::-1].argmin())
    waited_s = (len(series) - kept) * series.interval_s
    if series.directions or kept < 2 or not 0 < waited_s <= np.nanmax(series.delay_s):
        return series
    warning = f"the last {len(series) - kept} of the probes may have been on their way, and are left out"
    return dataclasses.replace(
        series,
        send_s=series.send_s[:kept],
        delay_s=series.delay_s[:kept],
        lost=series.lost[:kept],
        warnings=(*series.warnings, warning),
    )


def _check_series(series: ProbeSeries) -> None:
    if len(series) < 2:
        raise InputError(f"{series.source}: a twin needs at least 2 probes, and hundreds to be of use")
    if np.isnan(series.delay_s).all():
        raise InputError(
            f"{series.source}: none of the {len(series):,} probes has a delay, so there is nothing to fit; "
            "check that the host answers"
        )
    if not 1e-4 <= series.interval_s <= MAX_DURATION_S / 10:
        raise InputError(
            f"{series.source}: the probes are {series.interval_s:g} s apart, and a twin needs 0.0001 to "
            f"{MAX_DURATION_S // 10:,} s; check the send times and their unit"
        )
    if (longest_s := float(np.nanmax(series.delay_s))) > MAX_DELAY_MS / 1e3:
        raise InputError(
            f"{series.source}: a delay of {longest_s:g} s is above the limit of {MAX_DELAY_MS // 1000} s; "
            "check the unit of the delays, or choose a span without it"
        )


def _check(twin: Twin, series: ProbeSeries, converged: bool, seed: int) -> ProbeCheck:
    size, interval_s = series.packet_bytes or PING_BYTES, series.interval_s
    span_s = min(_CHECK_PROBES, max(100 * len(series), 20_000)) * interval_s
    simulated = measure_probes(probe_once(twin, interval_s, span_s, size, series.round_trip, seed))
    measured = measure_probes(series)
    reproduced = not misses(measured, simulated, cv_standard_error(series))
    return ProbeCheck(series.round_trip, interval_s, size, measured, simulated, converged, reproduced)


def _check_warnings(check: ProbeCheck, series: ProbeSeries) -> list[str]:
    warnings = []
    if not check.converged:
        warnings.append("the fit stopped before it converged; fewer symbols or hidden states converge sooner")
    if missed := misses(check.measured, check.simulated, cv_standard_error(series)):
        warnings.append(
            f"the twin does not reproduce the probes' {' or '.join(missed)}; "
            "try a steadier span, or more probes"
        )
    elif excused := misses(check.measured, check.simulated):
        warnings.append(
            f"the twin has less {excused[0]}, but that figure rests on so few slow probes that chance "
            "explains it; if rare spikes matter, probe for longer"
        )
    return warnings


def _loss_warning(check: ProbeCheck, forward: ProbeSeries, flow_loss_rate: float | None) -> str | None:
    if flow_loss_rate is not None:
        return (
            f"forward loss was rescaled from the probes' {100 * forward.lost.mean():.3g}% to the flow's "
            f"{100 * flow_loss_rate:.3g}%; the check against the probes was made before that"
        )
    if check.packet_bytes < _SMALL_PROBE_BYTES:
        return (
            "a buffer that counts bytes drops small probes less often than full packets, so a flow may lose "
            "more than this twin does; probe with full-size packets, or give the loss rate of a real flow"
        )
    return None
