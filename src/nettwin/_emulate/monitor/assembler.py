"""Just enough of an assembler for eBPF and for classic BPF, with labels. Little-endian machines only."""

import struct
from enum import IntEnum
from typing import Final

_OPERATIONS: Final = {"+=": 0x00, "-=": 0x10, "*=": 0x20, "|=": 0x40, "&=": 0x50, "<<=": 0x60, ">>=": 0x70}
_OPERATIONS.update({"/=": 0x30, "^=": 0xA0, "=": 0xB0})
_TESTS: Final = {"==": 0x10, ">": 0x20, ">=": 0x30, "!=": 0x50, "<": 0xA0, "<=": 0xB0}
_WIDTHS: Final = {4: 0x00, 2: 0x08, 1: 0x10, 8: 0x18}
_FROM_REGISTER: Final = 0x08


class Register(IntEnum):
    R0, R1, R2, R3, R4, R5, R6, R7, R8, R9, FRAME = range(11)


class Extended:
    """An eBPF program. An operand is a `Register` or a constant. A jump goes to the next such label."""

    def __init__(self) -> None:
        self._code: list[tuple[int, int, int | str, int]] = []

    def label(self, name: str) -> None:
        for at, (code, pair, to, value) in enumerate(self._code):
            if to == name:
                self._code[at] = code, pair, len(self._code) - at - 1, value

    def do(self, target: Register, operation: str, operand: int, bits: int = 64) -> None:
        self._with_operand(_OPERATIONS[operation] | (0x07 if bits == 64 else 0x04), target, operand, 0)

    def jump_if(self, register: Register, test: str, operand: int, label: str) -> None:
        self._with_operand(_TESTS[test] | 0x05, register, operand, label)

    def jump(self, label: str) -> None:
        self._emit(0x05, offset=label)

    def load(self, target: Register, offset: int, base: Register = Register.FRAME, width: int = 8) -> None:
        self._emit(0x61 | _WIDTHS[width], target, base, offset)

    def store(self, offset: int, source: Register, base: Register = Register.FRAME, width: int = 8) -> None:
        self._emit(0x63 | _WIDTHS[width], base, source, offset)

    def add_atomically(self, address: Register, amount: Register) -> None:
        self._emit(0xDB, address, amount)

    def read_packet(self, width: int, offset: int, base: Register | None = None) -> None:
        """A big-endian number into R0, from the packet whose context is in R6. Spoils R1 to R5."""
        self._emit((0x20 if base is None else 0x40) | _WIDTHS[width], 0, base or 0, constant=offset)

    def load_map(self, target: Register, map_fd: int, value: bool = False) -> None:
        """The map, or with `value` the address of its only value."""
        self._emit(0x18, target, 2 if value else 1, constant=map_fd)
        self._emit(0)

    def call(self, helper: int) -> None:
        self._emit(0x85, constant=helper)

    def finish(self, result: int) -> bytes:
        """End the program with this result, and assemble it."""
        self.do(Register.R0, "=", result)
        self._emit(0x95)
        return b"".join(struct.pack("<BBhi", *instruction) for instruction in self._code)

    def _with_operand(self, code: int, target: Register, operand: int, offset: int | str) -> None:
        if isinstance(operand, Register):
            self._emit(code | _FROM_REGISTER, target, operand, offset)
        else:
            self._emit(code, target, 0, offset, operand)

    def _emit(
        self, code: int, target: int = 0, source: int = 0, offset: int | str = 0, constant: int = 0
    ) -> None:
        self._code.append((code, target | source << 4, offset, constant))


class Classic:
    """A socket filter: an accumulator, an index register and numbered slots. Operand None is the index."""

    def __init__(self) -> None:
        self._code: list[tuple[int, int, int, int | str]] = []
        self._labels: dict[str, int] = {}

    def label(self, name: str) -> None:
        self._labels[name] = len(self._code)

    def do(self, operation: str, operand: int | None = None) -> None:
        source = _FROM_REGISTER if operand is None else 0
        self._emit(0x00 if operation == "=" else 0x04 | _OPERATIONS[operation] | source, operand or 0)

    def jump_unless(self, test: str, operand: int | None, label: str) -> None:
        source = _FROM_REGISTER if operand is None else 0
        self._code.append((0x05 | _TESTS[test] | source, 1, 0, operand or 0))
        self.jump(label)

    def jump(self, label: str) -> None:
        self._emit(0x05, label)

    def read_packet(self, width: int, offset: int, indexed: bool = False) -> None:
        self._emit((0x40 if indexed else 0x20) | _WIDTHS[width], offset)

    def read_size(self) -> None:
        self._emit(0x80)

    def load(self, slot: int) -> None:
        self._emit(0x60, slot)

    def load_index(self, slot: int) -> None:
        self._emit(0x61, slot)

    def store(self, slot: int) -> None:
        self._emit(0x02, slot)

    def keep(self, size_bytes: int) -> None:
        self._emit(0x06, size_bytes)

    def finish(self) -> bytes:
        return b"".join(
            struct.pack("<HBBi", code, yes, no, self._labels[to] - at - 1 if isinstance(to, str) else to)
            for at, (code, yes, no, to) in enumerate(self._code)
        )

    def _emit(self, code: int, constant: int | str = 0) -> None:
        self._code.append((code, 0, 0, constant))
