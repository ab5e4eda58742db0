"""Which twin a real trace belongs to, and which protocol sent it."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Final

from nettwin._engine.cc.registry import BUILT_IN
from nettwin._errors import InputError
from nettwin._evaluate.validate.evidence import Evidence
from nettwin._model.library.entries import name_of
from nettwin._model.twin.model import Twin
from nettwin._sim.protocols import UNCONTROLLED

TRAINING_TRACE: Final = "source"
ONLY_TWIN: Final = "only twin"

# Protocols that a file may be named after, and that must not be mistaken for the training protocol.
_UNSIMULATED: Final = (
    "bbr2",
    "bbr3",
    "bbrv2",
    "bbrv3",
    "copa",
    "dctcp",
    "htcp",
    "illinois",
    "pcc",
    "westwood",
)
_PROTOCOL_WORDS: Final = frozenset((*BUILT_IN, *_UNSIMULATED))
_PANTHEON_NAME = re.compile(r"(?:.*[_-])??([a-z0-9]+)_(?:mm_)?datalink_run\d+")
_FILLER = re.compile(rf"\b(?:(?:{'|'.join(_PROTOCOL_WORDS)})(?: \d\d?)?|mm|datalink|twin|run ?\d+)\b")
_RUN = re.compile(r"run\d+")

Key = tuple[str, ...]


@dataclass(frozen=True)
class Match:
    """The twins of a trace's path, and how that is known. More than one only if all were fitted on it."""

    twins: tuple[str, ...] = ()
    by: str = ""


def match_traces(
    twins: Mapping[str, Twin], traces: Sequence[Evidence], assume_only_twin: bool, warnings: list[str]
) -> list[Match]:
    """A match for each trace: by content, else by name, else by folder. A tie is no match."""
    fitted = [tuple(name for name, twin in twins.items() if _fitted_on(twin, trace)) for trace in traces]
    # A twin goes by its own name and by that of its source, whose folder is known if it is among the traces.
    aliases = [(name, _key(name)) for name in twins]
    aliases += [(name, _key(twin.source.name)) for name, twin in twins.items() if twin.source]
    aliases += [(name, _key(t.name)) for t, names in zip(traces, fitted, strict=True) for name in names]
    index: dict[str, list[tuple[str, Key]]] = {}
    for name, key in aliases:
        if key:
            index.setdefault(key[-1], []).append((name, key))
    matches = [
        Match(names, TRAINING_TRACE) if names else _match_name(trace.name, index, warnings)
        for trace, names in zip(traces, fitted, strict=True)
    ]
    if assume_only_twin and len(twins) == 1:
        return [match if match.twins else Match(tuple(twins), ONLY_TWIN) for match in matches]
    return matches


def _fitted_on(twin: Twin, trace: Evidence) -> bool:
    """By the file's hash, or by the figures that the twin keeps, which a copy in another form shares."""
    if twin.source and twin.source.sha256 == trace.sha256:
        return True
    check = twin.probe_check if trace.probing else twin.check
    return check is not None and all(
        math.isclose(getattr(check.measured, key) or 0.0, value, rel_tol=1e-7)
        for key, value in list(trace.figures.items())[:2]
    )


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _key(name: str) -> Key:
    """The parts of a path without protocols and run numbers: `a/home_bbr_run2.csv` gives (a, home)."""
    parts = (_FILLER.sub("", " ".join(_words(part))).split() for part in Path(name_of(name)).parts)
    return tuple(" ".join(words) for words in parts if words)


def _match_name(trace: str, index: Mapping[str, list[tuple[str, Key]]], warnings: list[str]) -> Match:
    own, folder = _key(trace), _key(f"{Path(trace).parent}/twin.json")
    for by, key in (("folder" if own == folder else "name", own), ("folder", folder)):
        scored = [(_shared_ending(key, alias), name) for name, alias in index.get(key[-1], [])] if key else []
        if not scored:
            continue
        best = max(scored)[0]
        names = sorted({name for score, name in scored if score == best})
        if len(names) > 1 and (run := _RUN.findall(trace)[-1:]):
            names = [name for name in names if _RUN.findall(name)[-1:] == run] or names
        if len(names) > 1:
            warnings.append(f"{trace} is not paired: its name fits {names[0]} as well as {names[1]}")
            return Match()
        if not best[1]:
            warnings.append(f"{trace} is paired with {names[0]}, though their folders differ")
        return Match((names[0],), by)
    return Match()


def _shared_ending(a: Key, b: Key) -> tuple[int, bool]:
    """How many last parts agree, and whether that is the whole of one of them."""
    same = [x == y for x, y in zip(reversed(a), reversed(b), strict=False)]
    return [*same, False].index(False), all(same)


def named_protocol(trace: str) -> str | None:
    """The one protocol in the file's name, or else the one that its folder is called."""
    path = Path(trace)
    named = _PROTOCOL_WORDS.intersection(_words(path.name))
    if not named and (pantheon := _PANTHEON_NAME.match(path.name.lower())):
        return pantheon[1]
    named = named or _PROTOCOL_WORDS & {path.parent.name.lower()}
    return next(iter(named)) if len(named) == 1 else None


def infer_protocol(trace: str, twins: Sequence[Twin]) -> tuple[str, str]:
    """The protocol that sent a trace, and how that is known. Never a user's: no file may name code to run."""
    named = named_protocol(trace)
    trained = {twin.check.trained_on for twin in twins if twin.check}
    if named is None and len(trained) > 1:
        raise InputError(
            f"{trace}: its protocol is unknown, and the twins were trained on several; give --cc"
        )
    cc, known_from = (
        (named, "file name") if named else (trained.pop(), "training") if trained else ("cubic", "default")
    )
    if cc not in (*BUILT_IN, UNCONTROLLED):
        raise InputError(f"{trace}: it seems to be of {cc}, which is not built in; give --cc FILE.py:CLASS")
    return cc, known_from
