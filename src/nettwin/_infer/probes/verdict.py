"""Whether probes on a twin reproduce those that were measured."""

from typing import Final

import numpy as np

from nettwin._trace.probes import ProbeMetrics, ProbeSeries

# For each figure: its name, and the relative and absolute error within which it counts as reproduced.
_TOLERANCES: Final = {
    "mean_delay_ms": ("mean delay", 0.05, 0.001),
    "delay_cv": ("variation of delay", 0.1, 0.005),
    "loss_rate": ("loss rate", 0.2, 0.0002),
    "mean_loss_burst": ("length of loss bursts", 0.3, 0.0),
}
_STANDARD_ERRORS: Final = 1.645  # a one-sided test at 5 %


def misses(measured: ProbeMetrics, simulated: ProbeMetrics, cv_error: float = 0.0) -> list[str]:
    """The figures that are off. Variation may fall short by what its standard error `cv_error` explains."""
    found = []
    for field, (name, relative, absolute) in _TOLERANCES.items():
        real, model = getattr(measured, field) or 0.0, getattr(simulated, field) or 0.0
        by_chance = field == "delay_cv" and 0 < real - model <= _STANDARD_ERRORS * cv_error
        if abs(model - real) > relative * abs(real) + absolute and not by_chance:
            found.append(f"{name} ({model:.3g} against {real:.3g} measured)")
    return found


def cv_standard_error(series: ProbeSeries) -> float:
    """By the jackknife. It takes probes for independent, so a long episode of delay excuses little."""
    delay_s = series.delay_s[~np.isnan(series.delay_s)]
    rest = len(delay_s) - 1
    if rest < 2:
        return 0.0
    off_s = delay_s - delay_s.mean()
    means_s = delay_s.mean() - off_s / rest
    if (means_s <= 0).any():
        return 0.0
    variances = ((off_s**2).sum() - off_s**2) / rest - (off_s / rest) ** 2
    return float(np.sqrt(rest * np.var(np.sqrt(np.maximum(variances, 0)) / means_s)))
