import polars as pl
import pytest

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.tables import rows
from nettwin._io.tables.header import Header
from nettwin._io.tables.table import read_table

HEADER = Header(1, ",", ("time", "note"), 2)


def read(text, **options):
    reader = rows.Rows("t.csv", HEADER, {"time": 0, "note": 1}, **options)
    return pl.concat(reader.texts(b"time,note\n" + text.encode())).rows()


@pytest.mark.parametrize("piece_bytes", range(1, 40, 3))
def test_pieces_keep_rows_and_their_lines(monkeypatch, piece_bytes):
    monkeypatch.setattr(rows, "_PIECE_BYTES", piece_bytes)
    assert read('1,a\n\n# remark\nTime,note\n 2 ,NA\n,\n3,"b\n\nc"\n') == [
        (2, "1", "a"),
        (6, "2", None),
        (8, "3", "b\n\nc"),
    ]
    with pytest.raises(InputError, match=r"line 5: more cells .*3 cells for 2"):
        read("1,a\n2,b\n\n3,1,500\n")


def test_a_late_piece_that_is_not_plain_is_read_with_care(monkeypatch):
    monkeypatch.setattr(rows, "_PIECE_BYTES", 4)
    content = Content(b'time,note\n1,a\n2,b\n3,c\n"4,5",d\n6', "t.csv")
    table = read_table(content, HEADER, {"time": "time"})
    assert table.columns["time"].tolist() == [1, 2, 3, 4.5]
    assert table.warnings == ["t.csv, line 6: the last line is cut short, and was left out"]


def test_a_file_that_ends_at_an_opening_quote_is_named():
    content = Content(b'time,note\n"1","2"\n"3","', "t.csv")
    with pytest.raises(InputError, match="quotation mark"):
        read_table(content, HEADER, {"time": "time", "note": "number"}, ["note"])


def test_names_are_kept_as_written():
    assert read("1, NA\n2,'x\n", has_names=True) == [(2, "1", "NA"), (3, "2", "'x")]


def test_loose_quotes_may_follow_spaces():
    assert read('1, "a,b"\n2,5" disk\n', has_names=True, loose_quotes=True) == [
        (2, "1", "a,b"),
        (3, "2", '5" disk'),
    ]
