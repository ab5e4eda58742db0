"""One direction of a link or a path in words, from the figures of its summary."""

from collections.abc import Mapping
from typing import Any

from nettwin._report.words.describe import number

_Figures = Mapping[str, Any]


def path_words(path: _Figures, packet_bytes: int) -> dict[str, str]:
    """What a chain of links amounts to, by label."""
    rate, held = path["rate_mbps"], path["buffer_bytes"]
    words = {
        "rate": "unlimited" if rate is None else f"{number('throughput_mbps', rate)} Mbit/s",
        "delay": f"{path['delay_ms']:,.1f} ms one way",
        "buffer": "unlimited",
        "queue": _queue(path),
    }
    if held is not None:
        drains = "" if path["buffer_ms"] is None else f", {path['buffer_ms']:,.1f} ms"
        words["buffer"] = f"{held / 1e3:,.1f} kB ({held / packet_bytes:,.0f} packets{drains})"
    if path["random_loss_rate"]:
        words["random loss"] = f"{number('loss_rate', path['random_loss_rate'])}%"
    if longest_s := path["longest_outage_s"]:
        is_mean = path["outages"] and path["outages"]["mean_length_s"] == longest_s
        words["longest outage"] = _time(longest_s) + (" is the mean; some last longer" if is_mean else "")
    return words


def link_words(link: _Figures, packet_bytes: int) -> dict[str, str]:
    """The same for one link, with each of its parts."""
    words = path_words(link, packet_bytes)
    if model := link["delay_model"]:
        words["delay"] += f" at least, and {model['mean_extra_ms']:,.1f} ms more on average"
        words["model"] = f"{model['symbols']} symbols x {model['hidden_states']} hidden states"
        words["loss"] = f"{number('loss_rate', model['loss_rate'])}%"
        if link["rate_mbps"] is None:
            words["rate"] = words["buffer"] = "unknown"
            if link["queue"] == "fifo":
                del words["queue"]
    if len(seconds := link["rate_mbps_per_second"] or ()) > 1:
        words["rate"] += f" on average, from {min(seconds):,.2f} to {max(seconds):,.2f} second by second"
    if process := link["rate_process"]:
        memory = _time(process["correlation_s"])
        words["rate"] += f" on average, wandering at random (sigma {process['sigma']:g}, over {memory})"
    if policer := link["policer"]:
        mbps = number("throughput_mbps", policer["rate_mbps"])
        words["policer"] = f"{mbps} Mbit/s, after a burst of {policer['burst_bytes'] / 1e3:,.1f} kB"
    if link["outages"]:
        words["outages"] = _spells(link["outages"])
    if link["loss_spells"]:
        words["loss spells"] = f"{_spells(link['loss_spells'])}; {100 * link['spell_loss_rate']:g}% is lost"
    return words | _delay_words(link)


def _delay_words(link: _Figures) -> dict[str, str]:
    words = {}
    if slots := link["slots"]:
        most = f", of up to {slots['packets']:,} packets" if slots["packets"] else ""
        words["slots"] = f"{slots['min_ms']:g} to {slots['max_ms']:g} ms apart{most}"
    if link["jitter_ms"]:
        words["jitter"] = f"up to {link['jitter_ms']:g} ms either way"
    if series := link["delay_series"]:
        words["delay series"] = (
            f"adds {series['mean_ms']:,.1f} ms on average, {series['max_ms']:,.1f} at most"
        )
    if link["reorder"]:
        words["order"] = "not kept: packets may overtake"
    return words


def _queue(link: _Figures) -> str:
    if (aqm := link["aqm"]) is None:
        return "fifo (drop-tail)"
    if link["queue"] == "red":
        span = f"{aqm['min_bytes'] / 1e3:,.1f} to {aqm['max_bytes'] / 1e3:,.1f} kB"
        settings = f"{span}, up to {100 * aqm['max_probability']:g}%"
    else:
        settings = f"target {aqm['target_ms']:g} ms, interval {aqm['interval_ms']:g} ms"
    return f"{link['queue']} ({settings})" + (", marks with ECN" if link["ecn"] else "")


def _spells(spells: _Figures) -> str:
    if not (spans := spells["spans_s"]):
        length, gap = _time(spells["mean_length_s"]), _time(spells["mean_gap_s"])
        return f"at random, {length} long and {gap} apart on average"
    total = _time(sum(end - start for start, end in spans))
    listed = f"{total} from {spans[0][0]:g} s" if len(spans) == 1 else f"{len(spans):,} spans, {total} in all"
    return listed + (f", again every {_time(spells['period_s'])}" if spells["period_s"] else "")


def _time(seconds: float) -> str:
    return f"{seconds:,g} s" if seconds >= 1 else f"{seconds * 1e3:.4g} ms"
