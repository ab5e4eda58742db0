"""The one reader of delimited text: the cells below a header, a piece at a time, as they take much memory."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Final

from nettwin._errors import InputError
from nettwin._io.tables import cells
from nettwin._io.tables.header import Header, cells_of

if TYPE_CHECKING:
    import polars as pl

# A spreadsheet's error cell, such as #N/A or #DIV/0!, is bad data and not a remark.
REMARK: Final = r"[^\S\n]*#(?!N/A|[A-Z/0]+[!?]).*"
LINE: Final = "line number"  # no role or canonical name has a space
_SURPLUS: Final = "surplus cell"
_PADDING: Final = b" \t\v\f\"'"
_PIECE_BYTES: Final = 1 << 24  # enough for Polars to share among its threads
_LONGEST_CELL: Final = 1 << 20  # a quotation mark that stays open for longer is a stray one


@dataclass
class Rows:
    """Reads the `columns`, given by place, and each row's `LINE`. The first column must not hold names.

    Blank rows, remarks and repeats of the header are passed over.
    """

    source: str
    header: Header
    columns: Mapping[str, int]
    has_names: bool = False  # a node may be called NA or 'x, so only white space is trimmed from a cell
    blanks: Sequence[str] = tuple(cells.BLANKS)  # otherwise, the words that mean "missing"
    remark: str = REMARK
    is_whole: Callable[[list[str]], bool] | None = None  # of the cells of a last line without a line end
    loose_quotes: bool = False  # a quoted cell may follow spaces, and ends with its line at the latest
    loose_titles: bool = False  # a row whose first cell merely begins with the column's name is a title
    may_be_wider: bool = False  # than the header
    warnings: list[str] = field(default_factory=list)

    def texts(self, text: bytes, span: tuple[int, int] | None = None) -> "Iterator[pl.DataFrame]":
        """At least one frame of cells, null where blank. By default, `span` is all below the header."""
        import polars as pl

        for line, body in self._bodies(text, span):
            try:
                frame = self._split(line, body, pl.String)
            except pl.exceptions.PolarsError as error:
                cause = "its rows cannot be split into cells; look for a quotation mark that is not closed"
                raise InputError(f"{self.source}: {cause}") from error
            yield self._checked(self._trimmed(frame, body), line, body)

    def floats(self, text: bytes) -> "Iterator[pl.DataFrame | None]":
        """The quick way: as `texts`, with None for a piece in which some cell is not a plain number."""
        import polars as pl

        for line, body in self._bodies(text, None):
            frame = None
            # Polars panics at a number that is only an opening quotation mark.
            if body[-2:].lstrip(f"\n{self.header.separator}".encode()) != b'"':
                with suppress(pl.exceptions.PolarsError):
                    frame = self._checked(self._split(line, body, pl.Float64), line, body)
            yield frame

    def _bodies(self, text: bytes, span: tuple[int, int] | None) -> Iterator[tuple[int, bytes]]:
        """Pieces that Polars can split, each with the number of its first line."""
        separator = self.header.separator
        start, stop = span or (end_of_line(text, self.header.line), len(text))
        for line, body in pieces(text, start, stop, self.header.line + 1):
            if b"#" in body:
                body = re.sub(f"(?m)^{self.remark}".encode(), b"", body)
            if separator == " " or (self.loose_quotes and b'"' in body):
                body = b"\n".join(map(self._regular, body.split(b"\n")))
            # A recorder that was killed leaves half a last line, which is no reason to refuse the rest.
            last = cells_of(body[body.rfind(b"\n") + 1 :].decode(), separator)
            if self.is_whole and any(map(str.strip, last)) and not self.is_whole(last):
                self.warnings = [cut_short(self.source, line + body.count(b"\n"))]
                body = body.rpartition(b"\n")[0]
            yield line, body

    def _regular(self, line: bytes) -> bytes:
        separator = self.header.separator
        if self.loose_quotes and b'"' in line:
            return _quoted(cells_of(line.decode(), separator), separator)
        return b" ".join(line.split()) if separator == " " else line

    def _split(self, line: int, body: bytes, kind: "type[pl.DataType]") -> "pl.DataFrame":
        import polars as pl

        wanted = dict.fromkeys((f"cell {at}" for at in self.columns.values()), kind)
        labels = [f"cell {at}" for at in range(len(self.header.names))] + [_SURPLUS]
        frame = pl.read_csv(
            _quoted(labels, self.header.separator) + b"\n" + body,
            separator=self.header.separator,
            infer_schema=False,
            schema_overrides=wanted,
            columns=[*wanted, _SURPLUS],
            truncate_ragged_lines=True,
        )
        named = (pl.col(f"cell {at}").alias(name) for name, at in self.columns.items())
        return frame.select(*named, _SURPLUS).with_row_index(LINE, line)

    def _trimmed(self, frame: "pl.DataFrame", body: bytes) -> "pl.DataFrame":
        """Without padding and repeats of the header, and with null for what is missing."""
        import polars as pl

        wanted = pl.col(*self.columns)
        # Trimming takes as long as splitting, and most files need none.
        if not body.isascii() or any(mark in body for mark in _PADDING if chr(mark) != self.header.separator):
            frame = frame.with_columns(wanted.str.strip_chars(None if self.has_names else " \t\"'"))
        blank = wanted == "" if self.has_names else wanted.str.to_lowercase().is_in(self.blanks)
        frame = frame.with_columns(pl.when(~blank).then(wanted).name.keep())
        first, at = next(iter(self.columns.items()))
        letters = ["(?i)^", *self.header.names[at].replace("_", ""), "" if self.loose_titles else "$"]
        return frame.filter(~pl.col(first).fill_null("").str.contains(r"[\W_]*".join(letters)))

    def _checked(self, frame: "pl.DataFrame", line: int, body: bytes) -> "pl.DataFrame":
        """Without blank rows. A figure beyond the last column shows that a cell was split in two."""
        import polars as pl

        frame = frame.filter(pl.any_horizontal(pl.col(*self.columns).is_not_null()))
        if not self.may_be_wider and len(wide := frame[LINE].filter(frame[_SURPLUS].str.contains(r"\d"))):
            count = len(cells_of(body.split(b"\n")[wide[0] - line].decode(), self.header.separator))
            raise InputError(
                f"{self.source}, line {wide[0]}: more cells than the header has names ({count} cells for "
                f"{len(self.header.names)}); write numbers with a decimal point and no separator of "
                "thousands, and put quotes round a cell that holds the separator"
            )
        return frame.drop(_SURPLUS)


def end_of_line(text: bytes, line: int) -> int:
    """Where the text goes on after that line, counted from 1."""
    end = 0
    for _ in range(line):
        end = text.find(b"\n", end) + 1 or len(text)
    return end


def pieces(text: bytes, start: int, stop: int, line: int) -> Iterator[tuple[int, bytes]]:
    """At least one run of the whole rows of `text[start:stop]`, each with the number of its first line."""
    while end := text.find(b"\n", start + _PIECE_BYTES, stop) + 1:
        is_open = text.find(b'"', start, end) >= 0 and text.count(b'"', start, end) % 2 == 1
        limit = min(stop, end + _LONGEST_CELL)
        while is_open and (further := text.find(b"\n", end, limit) + 1):
            is_open, end = text.count(b'"', end, further) % 2 == 0, further
        yield line, text[start:end]
        start, line = end, line + text.count(b"\n", start, end)
    yield line, text[start:stop]


def cut_short(source: str, line: int) -> str:
    """The warning for half a last line."""
    return f"{source}, line {line}: the last line is cut short, and was left out"


def _quoted(row: Sequence[str], separator: str) -> bytes:
    return separator.join('"' + cell.replace('"', '""') + '"' for cell in row).encode()
