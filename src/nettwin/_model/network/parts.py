"""The keys that give a scenario's link the parts that a twin's can have."""

import re
from collections.abc import Callable, Mapping
from typing import Any, Final

from msgspec.structs import replace

from nettwin._errors import InputError
from nettwin._model.network import keys
from nettwin._model.network.model import RedQueue
from nettwin._model.twin.model import Aqm, DelaySeries, Link, RateProcess, Slots, Spells
from nettwin._model.twin.qdiscs import QUEUE_KINDS
from nettwin._model.twin.validate import check_parts
from nettwin._units import FULL_PACKET_BYTES

Values = Mapping[str, Any]  # of a link, by the fields that its keys set, and "twin"


def _queue(value: Any) -> str:
    word = str(value).strip().lower().replace("fq-codel", "fq_codel")
    kind: str = keys.one_of("drop-tail", *QUEUE_KINDS)(word)
    return "fifo" if kind == "drop-tail" else kind


def _part(make: Callable[..., Any], table: keys.Keys, *required: str) -> keys.Convert:
    """`false` turns off what `defaults` gives. A NetworkX graph may hold the part itself."""

    def convert(value: Any) -> Any:
        if value is False:
            return None
        return value if type(value) is make else make(**keys.read_keys(value, table, required))

    return convert


def _spans(value: Any) -> tuple[tuple[float, float], ...]:
    if not (isinstance(value, list) and all(isinstance(one, list) and len(one) == 2 for one in value)):
        raise InputError(f'{value!r:.60} is not a list of starts and ends; write it like [["5s", "6s"]]')
    return tuple((keys.seconds(start), keys.seconds(end)) for start, end in value)


_SLOTS: Final[keys.Keys] = {
    "min": ("min_ms", keys.milliseconds),
    "max": ("max_ms", keys.milliseconds),
    "packets": ("packets", keys.whole),
}
_SPELLS: Final[keys.Keys] = {
    "mean_gap": ("mean_gap_s", keys.seconds),
    "mean_length": ("mean_length_s", keys.seconds),
    "spans": ("spans_s", _spans),
    "period": ("period_s", keys.seconds),
}
_RATE_PROCESS: Final[keys.Keys] = {
    "sigma": ("sigma", keys.number),
    "correlation": ("correlation_s", keys.seconds),
    "step": ("step_s", keys.seconds),
}
_DELAY_SERIES: Final[keys.Keys] = {
    "step": ("step_s", keys.seconds),
    "delays": ("ms", lambda value: tuple(map(keys.milliseconds, keys.tables(value)))),
}
_RED_KEYS: Final[keys.Keys] = {
    "red_min": ("min_bytes", keys.size),
    "red_max": ("max_bytes", keys.size),
    "red_probability": ("max_probability", keys.number),
    "red_weight": ("red_weight", keys.number),
}
_AQM_KEYS: Final[keys.Keys] = {
    "aqm_target": ("target_ms", keys.milliseconds),
    "aqm_interval": ("interval_ms", keys.milliseconds),
}
# Each of these sets the field of a `Link` that it names.
FIELD_KEYS: Final[keys.Keys] = {
    "ecn": ("ecn", keys.flag),
    "jitter": ("jitter_ms", keys.milliseconds),
    "reorder": ("reorder", keys.flag),
    "slots": ("slots", _part(Slots, _SLOTS, "min", "max")),
    "outages": ("outages", _part(Spells, _SPELLS)),
    "loss_spells": ("loss_spells", _part(Spells, _SPELLS)),
    "spell_loss": ("spell_loss_rate", keys.fraction),
    "rate_process": ("rate_process", _part(RateProcess, _RATE_PROCESS, "sigma", "correlation")),
    "delay_series": ("delay_series", _part(DelaySeries, _DELAY_SERIES, "step", "delays")),
}
PART_KEYS: Final[keys.Keys] = {
    "loss": ("loss_rate", keys.fraction),
    "queue": ("queue", _queue),
    **_RED_KEYS,
    **_AQM_KEYS,
    **FIELD_KEYS,
}
_KEY_OF_FIELD: Final = {
    field: key
    for table in (_SLOTS, _SPELLS, _RATE_PROCESS, _DELAY_SERIES, _AQM_KEYS, FIELD_KEYS)
    for key, (field, _) in table.items()
}
_FIELD: Final = re.compile(r"\w+_\w+|(?<=\.)ms\b")
_TIME_OUT_OF_RANGE: Final = re.compile(r"\S*?[._](ms|s)\b(?!: its length).* from .*\d")


def has_own_limit(values: Values) -> bool:
    """Whether the queue has a limit of Linux's, and so needs no buffer."""
    return values.get("queue", "fifo") not in ("fifo", "red")


def with_parts(link: Link, own: Values, defaults: Values) -> tuple[Link, RedQueue | None]:
    """A plain `link` with its parts, and its RED queue. A default applies only where it has a meaning."""
    values = {**defaults, **own}
    for key, remedy in out_of_place(values).items():
        field = PART_KEYS[key][0]
        if own.get(field, False) is not False:
            raise InputError(remedy)
        del values[field]
    fields = {
        field: values[field] for field, _ in (PART_KEYS["loss"], *FIELD_KEYS.values()) if field in values
    }
    if times := {field: values[field] for field, _ in _AQM_KEYS.values() if field in values}:
        fields["aqm"] = Aqm(**times)
    if has_own_limit(values) or fields.get("ecn"):
        fields["queue"] = values["queue"]
    return replace(link, **fields), _red(link, values) if values.get("queue") == "red" else None


def out_of_place(values: Values) -> dict[str, str]:
    """The keys among `values` that need another which is not there, each with its message."""
    queue = values.get("queue", "fifo")
    found: dict[str, str] = {}
    if queue != "red":
        name = "drop-tail" if queue == "fifo" else queue
        found |= dict.fromkeys(_RED_KEYS, f'it has RED parameters but a {name} queue; add `queue = "red"`')
    if not has_own_limit(values):
        found |= {
            key: f"`{key}` is for codel, fq_codel, pie and cake; set `queue` to one" for key in _AQM_KEYS
        }
    if queue == "fifo":
        found["ecn"] = '`ecn` needs a queue that marks; add one, such as `queue = "fq_codel"`'
    if not (values.get("jitter_ms") or values.get("delay_series")):
        found["reorder"] = "`reorder` needs a delay that varies; add `jitter` or `delay_series`"
    if not values.get("loss_spells"):
        found["spell_loss"] = "`spell_loss` is the loss during `loss_spells`; add those, or use `loss`"
    return {key: message for key, message in found.items() if PART_KEYS[key][0] in values}


def _red(link: Link, values: Values) -> RedQueue:
    """Thresholds that are not given are a sixth and a half of the buffer: 1 to 3, as Floyd advises."""
    held = link.buffer_bytes or (link.buffer_packets or 0) * FULL_PACKET_BYTES
    high = values.get("max_bytes", 3 * values["min_bytes"] if "min_bytes" in values else held // 2)
    low = values.get("min_bytes", high // 3)
    return RedQueue(low, high, values.get("max_probability", 0.1), values.get("red_weight", 0.002))


def check_in_keys(link: Link) -> None:
    """A twin's checks of the parts, worded with the keys of a scenario."""
    try:
        check_parts("", link)
    except InputError as error:
        message = str(error).removeprefix(".").removeprefix("aqm.")
        if time := _TIME_OUT_OF_RANGE.fullmatch(message):
            message += f" {time[1]}"
        message = _FIELD.sub(lambda field: _KEY_OF_FIELD.get(field[0], field[0]), message)
        raise InputError(re.sub(r"^[\w.\[\]]+", r"`\g<0>`", message)) from None
