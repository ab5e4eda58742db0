"""What makes a validation doubtful, said once however many twins and traces it concerns."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Final

from nettwin._evaluate.validate.evidence import Evidence
from nettwin._evaluate.validate.pairing import named_protocol
from nettwin._evaluate.validate.result import Pair
from nettwin._model.twin.model import Twin

_MOST_ALIKE_WARNINGS: Final = 8


def doubts_of_pairs(pairs: Sequence[Pair], twins: Mapping[str, Twin]) -> list[str]:
    own = [pair for pair in pairs if pair.training_trace]
    found = []
    if own:
        found.append(
            f"{_some([pair.twin for pair in own])}: judged on its own training trace, which flatters a twin; "
            "validate against another run or another protocol"
        )
    for pair in own:
        if (check := twins[pair.twin].check) and pair.cc not in (check.trained_on, "probes"):
            found.append(f"{pair.trace} was fitted as {check.trained_on}, but is compared with {pair.cc}")
    return found[:_MOST_ALIKE_WARNINGS]


def doubts_of_protocol(traces: Sequence[Evidence], given: str | None) -> list[str]:
    if given is None:
        return []
    if traces[0].probing:
        return ["--cc is ignored, as the traces are probes"]
    others = [trace.name for trace in traces if named_protocol(trace.name) not in (None, given.lower())]
    return [f"{_some(others)}: named after another protocol, but compared with {given}"] if others else []


def merged(warnings: Iterable[tuple[str, Sequence[str]]]) -> list[str]:
    """Each distinct warning once, with whom it concerns."""
    names: dict[str, list[str]] = {}
    for name, texts in warnings:
        for text in texts:
            names.setdefault(text, []).append(name)
    return [text if text.startswith(who[0]) else f"{_some(who)}: {text}" for text, who in names.items()]


def _some(names: Sequence[str]) -> str:
    others = len(set(names)) - 1
    return f"{names[0]} and {others:,} more" if others else names[0]


def first_few(warnings: list[str]) -> list[str]:
    rest = len(warnings) - _MOST_ALIKE_WARNINGS
    return (
        warnings if rest < 2 else [*warnings[:_MOST_ALIKE_WARNINGS], f"and {rest:,} more like the last few"]
    )
