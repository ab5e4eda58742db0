"""The one place where text is decoded. Every reader after it sees UTF-8 with `\\n` line ends."""

import codecs
import re

from nettwin._errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096
_BINARY = (
    (rb"\xd0\xcf\x11\xe0", "an Excel or other Office file; save it as CSV"),
    (rb".{257}ustar", "a tar archive; unpack it, and give a file in it"),
    (rb"7z\xbc\xaf|Rar!|PK\x03\x04", "an archive or a spreadsheet; unpack it, or save it as CSV"),
    (rb"PAR1|ARROW1", "a Parquet or Arrow table; save it as CSV"),
    (rb"SQLite format 3", "an SQLite database; export the table as CSV"),
    (
        rb"\x93NUMPY|\x89HDF|MATLAB|\x80[\x02-\x05]",
        "an array or object that a program saved; write it as CSV",
    ),
    (rb"\x89PNG|\xff\xd8\xff|GIF8|%PDF", "a picture or a PDF; give the measurements behind it"),
)
_XML_ENCODING = re.compile(rb"<\?xml[^>]{0,80}encoding=[\"']([\w.-]{1,40})")


def to_utf8(raw: bytes, source: str, *, has_names: bool = False) -> bytes:
    """Undo byte-order marks, UTF-16, legacy code pages and foreign line ends. Clean input is not copied.

    A code page can only be guessed, so a file that `has_names` may use one in its `#` comments alone.
    """
    if encoding := _wide_encoding(raw) or _declared_encoding(raw):
        try:
            raw = raw.decode(encoding).encode()
        except (UnicodeError, LookupError):
            raise InputError(f"{source}: it cannot be read as {encoding}; save it again as UTF-8") from None
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    if raw.startswith(b"Topology:"):
        raw = raw.replace(b"\0", b"")  # BRITE's C++ version ends each Model line with one
    if b"\0" in raw[:_SAMPLE_BYTES]:
        what = next((words for sign, words in _BINARY if re.match(sign, raw, re.DOTALL)), None)
        raise InputError(f"{source}: this is {what or 'binary data in no format that nettwin reads'}")
    if not raw.isascii():
        if has_names:
            _refuse_code_page(raw, source)
        raw = _decode_narrow(raw).replace("\u00a0", " ").replace("\u2212", "-").encode()
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return raw.removesuffix(b"\x1a")  # DOS's end-of-file mark


def _wide_encoding(raw: bytes) -> str | None:
    """UTF-16 or UTF-32 by its mark, or UTF-16 by the zero half of each ASCII character."""
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return encoding
    sample = raw[:_SAMPLE_BYTES]
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.4 * len(sample) and min(even, odd) == 0:
        return "utf-16-le" if odd else "utf-16-be"
    return None


def _declared_encoding(raw: bytes) -> str | None:
    """What XML says of itself, unless an editor has since saved it as UTF-8."""
    declared = _XML_ENCODING.match(raw)
    if not declared or declared[1].lower().startswith(b"utf") or _is_utf8(raw):
        return None
    return declared[1].decode()


def _is_utf8(raw: bytes) -> bool:
    try:
        raw.decode()
    except UnicodeError:
        return False
    return True


def _refuse_code_page(raw: bytes, source: str) -> None:
    if _is_utf8(raw):
        return
    for number, line in enumerate(raw.splitlines(), 1):
        code, _, _ = line.partition(b"#")
        in_string = code.count(b'"') % 2 or code.count(b"'") % 2
        # One stray byte changes how the whole file is decoded, so no name may be beyond ASCII.
        if not (line if in_string else code).isascii():
            raise InputError(
                f"{source}, line {number}: the file is not UTF-8, so the letters of "
                f"{line.strip()[:60].decode(errors='replace')!r} can only be guessed; save it as UTF-8"
            )


def _decode_narrow(raw: bytes) -> str:
    """UTF-8, or else Windows-1252. Measurements are ASCII in every code page, so only remarks can suffer."""
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")
