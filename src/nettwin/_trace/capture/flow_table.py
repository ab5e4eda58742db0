"""Numbers flows in order of first appearance, with no Python object for each."""

from typing import Final, final

from librt.vecs import append, vec
from mypy_extensions import i32, i64

KEY_WORDS: Final = 5
_LOW_32: Final = 0xFFFFFFFF


def mix(state: i64, word: i64) -> i64:
    """Fold the low 32 bits of `word` into a 32-bit hash, one to one. No step overflows 63 bits."""
    state = (((state ^ word) & _LOW_32) * 0x5BD1E995) & _LOW_32
    return state ^ (state >> 15)


def _mix_word(state: i64, word: i64) -> i64:
    return mix(mix(state, word), word >> 32)


def hash_key(src0: i64, src1: i64, dst0: i64, dst1: i64, rest: i64) -> i64:
    state = _mix_word(_mix_word(0, src0), dst0)
    if src1 | dst1:
        state = _mix_word(_mix_word(state, src1), dst1)
    return _mix_word(state, rest)


@final
class FlowTable:
    """A hash table with linear probing. A key is two words of each address and one for all the rest."""

    def __init__(self) -> None:
        self.keys = vec[i64]()
        self.count: i64 = 0
        self._slots = vec[i32]([-1] * 1024)

    def number(self, src0: i64, src1: i64, dst0: i64, dst1: i64, rest: i64) -> i64:
        """The flow's number, which is new if the key is."""
        mask: i64 = len(self._slots) - 1
        slot = hash_key(src0, src1, dst0, dst1, rest) & mask
        while (flow := i64(self._slots[slot])) >= 0:
            at = flow * KEY_WORDS
            if (
                self.keys[at + 4] == rest
                and self.keys[at] == src0
                and self.keys[at + 2] == dst0
                and self.keys[at + 1] == src1
                and self.keys[at + 3] == dst1
            ):
                return flow
            slot = (slot + 1) & mask
        self._slots[slot] = i32(self.count)
        self.keys = append(append(append(append(append(self.keys, src0), src1), dst0), dst1), rest)
        self.count += 1
        if 2 * self.count > mask:
            self._grow()
        return self.count - 1

    def _grow(self) -> None:
        size: i64 = 2 * len(self._slots)
        slots = vec[i32]([-1] * size)
        keys = self.keys
        for flow in range(self.count):
            at = flow * KEY_WORDS
            slot = hash_key(keys[at], keys[at + 1], keys[at + 2], keys[at + 3], keys[at + 4]) & (size - 1)
            while slots[slot] >= 0:
                slot = (slot + 1) & (size - 1)
            slots[slot] = i32(flow)
        self._slots = slots
