import bz2
import gzip
import lzma

import numpy as np
import pytest

from nettwin._errors import InputError
from nettwin._io.read import read
from nettwin._io.tables.packets import write

HEADER = "send_s,recv_s,size_bytes\n"
CLEAN = HEADER + "5.0,5.25,1500\n5.5,,1500\n6.0,6.125,52\n"
SAVED_AS = {
    "clean": CLEAN.encode(),
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 unmarked": CLEAN.encode("utf-16-be"),
    "crlf": CLEAN.replace("\n", "\r\n").encode(),
    "title in cp1252": ("Mesure d'été\n\n" + CLEAN).encode("cp1252"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ",").encode(),
    "tabs": CLEAN.replace(",", "\t").encode(),
    "padded": CLEAN.replace(",", " , ").encode(),
    "blank rows and remarks": CLEAN.replace("1500\n", "1500\n\n,,\n# pause\n").encode(),
    "NA": CLEAN.replace(",,", ",NA,").encode(),
    "shuffled": b"id,Size_Bytes,recv_s,send_s\nc,52,6.125,6\na,1500,5.25,5\nb,1500,,5.5",
    "gzip": gzip.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
}


def read_bytes(tmp_path, content):
    (tmp_path / "trace").write_bytes(content)
    return read(tmp_path / "trace")


def assert_is_the_clean_trace(trace):
    assert trace.send_s.tolist() == [0, 0.5, 1]
    np.testing.assert_array_equal(trace.recv_s, [0.25, np.nan, 1.125])
    assert trace.size_bytes.tolist() == [1500, 1500, 52]


@pytest.mark.parametrize("form", SAVED_AS)
def test_every_way_of_saving_gives_the_same_trace(tmp_path, form):
    trace = read_bytes(tmp_path, SAVED_AS[form])
    assert_is_the_clean_trace(trace)
    assert not trace.warnings


@pytest.mark.parametrize("name", ["out.csv", "out.csv.gz"])
def test_a_written_trace_reads_back(tmp_path, name):
    write(read_bytes(tmp_path, CLEAN.encode()), tmp_path / name)
    assert_is_the_clean_trace(read(tmp_path / name))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        (HEADER, "header but no packets"),
        (HEADER.strip(), "header but no packets"),
        ("send_s,size_bytes\n1,2\n", "no column named recv_s"),
        ("send_s,recv_s,recv_s,size_bytes\n", "more than one column named recv_s"),
        (CLEAN + "\n7,soon,1500\n", "line 6: recv_s is 'soon'"),
        (CLEAN + "#VALUE!,7,1500\n", "line 5: send_s is '#VALUE!'"),
        (CLEAN + ",7,1500\n", "line 5: send_s is missing"),
        (CLEAN + "7,inf,1500\n", "recv_s is inf"),
        (CLEAN + "7,-1,1500\n", "nothing for a lost packet"),
        (CLEAN + "7,8,-3\n", "size_bytes is -3"),
        (CLEAN + "7,8,1,500\n", "line 5: more cells"),
        (CLEAN + '7,8,"1,500"\n', "separator of thousands"),
        (CLEAN + "1e300,,1500\n", "in seconds"),
        ("hello\n", "unknown format"),
        ("\0\0\0\1\2", "binary"),
        ('{"format_version": 1}', "a twin, not a trace"),
    ],
)
def test_bad_tables_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        read_bytes(tmp_path, text.encode())


@pytest.mark.parametrize(
    ("text", "doubt"),
    [(CLEAN + "7.0,7.", "cut short"), (HEADER + "1,,99\n", "every packet"), (CLEAN + "7,6.5,99\n", "clocks")],
)
def test_doubtful_tables_are_read_with_a_warning(tmp_path, text, doubt):
    (warning,) = read_bytes(tmp_path, text.encode()).warnings
    assert doubt in warning


@pytest.mark.parametrize(("marks", "one_clock"), [("111", True), ("101", False), (["1", "", "1"], False)])
def test_one_clock_needs_every_row_s_word(tmp_path, marks, one_clock):
    rows = zip(CLEAN.splitlines(), ["one_clock", *marks], strict=True)
    (tmp_path / "in.csv").write_text("".join(f"{row},{mark}\n" for row, mark in rows))
    trace = read(tmp_path / "in.csv")
    assert (len(trace), trace.one_clock) == (3, one_clock)
    write(trace, tmp_path / "out.csv")
    header, _, lost, _ = (tmp_path / "out.csv").read_text().splitlines()
    assert header == "send_s,recv_s,size_bytes" + ",one_clock" * one_clock
    assert lost == "0.500000000,,1500" + ",1" * one_clock


def test_a_count_of_clocks_is_refused(tmp_path):
    (tmp_path / "in.csv").write_text("send_s,recv_s,size_bytes,one_clock\n0,1,100,2\n")
    with pytest.raises(InputError, match="line 2: one_clock is 2; expected 1, 0 or nothing"):
        read(tmp_path / "in.csv")
