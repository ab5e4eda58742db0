"""Numbers flows in order of first appearance, with no Python object for each."""

from typing import Final, final

from librt.strings import BytesWriter, write_i32_le
from librt.vecs import append, vec
from mypy_extensions import i32, i64

KEY_WORDS: Final = 5
_LOW_32: Final = 0xFFFFFFFF
_LOW_31: Final = 0x7FFFFFFF
_BATCH: Final = 256
_CACHED_FLOWS: Final = 1 << 12


def mix(state: i64, word: i64) -> i64:
    """Fold the low 32 bits of `word` into a 32-bit hash, one to one. No step overflows 63 bits."""
    state = (((state ^ word) & _LOW_32) * 0x5BD1E995) & _LOW_32
    return state ^ (state >> 15)


def _mix_word(state: i64, word: i64) -> i64:
    return mix(mix(state, word), word >> 32)


def hash_key(src0: i64, src1: i64, dst0: i64, dst1: i64, rest: i64) -> i64:
    state = mix(mix(0, src0), dst0)
    if (src0 | dst0) >> 32 | src1 | dst1:
        state = _mix_word(_mix_word(mix(mix(state, src0 >> 32), dst0 >> 32), src1), dst1)
    return _mix_word(state, rest)


@final
class FlowTable:
    """A hash table with linear probing. A key is two words of each address and one for all the rest.

    A slot holds a key's hash above its flow's number, or -1. In a large table a look-up waits for memory
    twice, so keys are taken in batches, whose waits overlap.
    """

    def __init__(self) -> None:
        self.keys = vec[i64]()
        self.count: i64 = 0
        self.numbers = BytesWriter()  # of the flow of each key given, in 32 bits; whole after `flush`
        self._slots = vec[i64]([-1] * 1024)
        self._batch = vec[i64]([0] * (_BATCH * KEY_WORDS))
        self._hashes = vec[i64]([0] * _BATCH)
        self._likely = vec[i64]([0] * _BATCH)
        self._waiting: i64 = 0

    def add(self, src0: i64, src1: i64, dst0: i64, dst1: i64, rest: i64) -> None:
        """Take the key of the next packet."""
        at = self._waiting * KEY_WORDS
        self._batch[at] = src0
        self._batch[at + 1] = src1
        self._batch[at + 2] = dst0
        self._batch[at + 3] = dst1
        self._batch[at + 4] = rest
        self._hashes[self._waiting] = hash_key(src0, src1, dst0, dst1, rest)
        self._waiting += 1
        if self._waiting == _BATCH:
            self.flush()

    def flush(self) -> None:
        """Number the keys that are waiting."""
        if 2 * (self.count + self._waiting) >= len(self._slots):
            self._grow()
        if self.count > _CACHED_FLOWS:
            self._fetch()
        for index in range(self._waiting):
            write_i32_le(self.numbers, i32(self._number(index)))
        self._waiting = 0

    def _fetch(self) -> None:
        """Bring what the batch will need into the cache. Within a loop, no read depends on another."""
        slots, keys, hashes, likely = self._slots, self.keys, self._hashes, self._likely
        mask = len(slots) - 1
        for index in range(self._waiting):
            likely[index] = slots[hashes[index] & mask]
        for index in range(self._waiting):
            slot = hashes[index] & mask
            while (entry := slots[slot]) >= 0 and entry >> 31 != hashes[index]:
                slot = (slot + 1) & mask
            likely[index] = (entry & _LOW_31) * KEY_WORDS if entry >= 0 else i64(0)
        for index in range(self._waiting):
            likely[index] = keys[likely[index]] ^ keys[likely[index] + 4]

    def _number(self, index: i64) -> i64:
        """The number of the flow of one key of the batch, which is new if the key is."""
        hashed, ours = self._hashes[index], index * KEY_WORDS
        mask: i64 = len(self._slots) - 1
        slot = hashed & mask
        while (entry := self._slots[slot]) >= 0:
            if entry >> 31 == hashed and self._same(ours, (entry & _LOW_31) * KEY_WORDS):
                return entry & _LOW_31
            slot = (slot + 1) & mask
        self._slots[slot] = hashed << 31 | self.count
        for word in range(ours, ours + KEY_WORDS):
            self.keys = append(self.keys, self._batch[word])
        self.count += 1
        return self.count - 1

    def _same(self, ours: i64, known: i64) -> bool:
        return (
            self._batch[ours + 4] == self.keys[known + 4]
            and self._batch[ours] == self.keys[known]
            and self._batch[ours + 2] == self.keys[known + 2]
            and self._batch[ours + 1] == self.keys[known + 1]
            and self._batch[ours + 3] == self.keys[known + 3]
        )

    def _grow(self) -> None:
        size: i64 = 2 * len(self._slots)
        slots = vec[i64]([-1] * size)
        for entry in self._slots:
            if entry >= 0:
                slot = entry >> 31 & (size - 1)
                while slots[slot] >= 0:
                    slot = (slot + 1) & (size - 1)
                slots[slot] = entry
        self._slots = slots
