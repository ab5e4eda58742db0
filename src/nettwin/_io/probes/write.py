"""Write probes as a table that `read` takes back."""

import math

from nettwin._files import StrPath, atomic_output
from nettwin._io.tables.packets import ONE_CLOCK
from nettwin._trace.probes import ProbeSeries

_ROWS_AT_ONCE = 100_000


def write(series: ProbeSeries, path: StrPath) -> None:
    """Columns `time_s` and `rtt_ms` or `owd_ms`; an empty delay is a loss. The latter may be `one_clock`."""
    marked = series.one_clock and not series.round_trip
    header = ("time_s,rtt_ms" if series.round_trip else "time_s,owd_ms") + f",{ONE_CLOCK}" * marked
    end = ",1\n" if marked else "\n"
    with atomic_output(path) as stream:
        stream.write(f"{header}\n".encode())
        for start in range(0, len(series), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            rows = zip(series.send_s[part].tolist(), series.delay_s[part].tolist(), strict=True)
            lines = (
                f"{at:.6f},{end}" if math.isnan(delay) else f"{at:.6f},{delay * 1e3:.4f}{end}"
                for at, delay in rows
            )
            stream.write("".join(lines).encode())
