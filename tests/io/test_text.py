import pytest

from nettwin._errors import InputError
from nettwin._io.content import Content
from nettwin._io.text import to_utf8


@pytest.mark.parametrize("line", ['name = "Łódź"', 'name = "#1 Łódź"'])
def test_a_name_in_a_code_page_is_refused(line):
    with pytest.raises(InputError, match="f, line 2: the file is not UTF-8"):
        to_utf8(f"[[node]]\n{line}\n".encode("cp1250"), "f", has_names=True)


def test_a_comment_in_a_code_page_does_no_harm():
    assert to_utf8('a = "b" # Łódź\n'.encode("cp1250"), "f", has_names=True).startswith(b'a = "b" #')


@pytest.mark.parametrize("saved_as", ["iso-8859-2", "utf-8", "utf-16"])
def test_xml_is_read_in_the_encoding_that_it_declares(saved_as):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><graphml>Łódź</graphml>'
    assert to_utf8(text.encode(saved_as), "f").decode() == text


def test_a_key_that_would_stall_the_toml_parser_is_refused():
    with pytest.raises(InputError, match="100 dotted parts"):
        _ = Content(b"a." * 100_000 + b"b = 1\n", "f").document


def test_lines_are_limited(monkeypatch):
    monkeypatch.setattr("nettwin._io.content.MAX_LINES", 10)
    with pytest.raises(InputError, match="limit of 10 lines"):
        _ = Content(b"\n" * 11, "f").text
