"""Write probes as a table that `read` takes back."""

import math

from nettwin._files import StrPath, atomic_output
from nettwin._trace.probes import ProbeSeries

_ROWS_AT_ONCE = 100_000


def write(series: ProbeSeries, path: StrPath) -> None:
    """Columns `time_s` and `rtt_ms` or `owd_ms`; an empty delay is a loss."""
    with atomic_output(path) as stream:
        stream.write(b"time_s,rtt_ms\n" if series.round_trip else b"time_s,owd_ms\n")
        for start in range(0, len(series), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = zip(series.send_s[part].tolist(), series.delay_s[part].tolist(), strict=True)
            lines = (
                f"{at:.6f},\n" if math.isnan(delay) else f"{at:.6f},{delay * 1e3:.4f}\n" for at, delay in rows
            )
            stream.write("".join(lines).encode())
