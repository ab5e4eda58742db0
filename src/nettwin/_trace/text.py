"""The one place where text is decoded. Every reader after it sees UTF-8 with `\\n` line ends."""

import codecs

from nettwin._errors import InputError

# UTF-32 comes first: its little-endian mark begins with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 4096


def to_utf8(raw: bytes, source: str) -> bytes:
    """Undo byte-order marks, UTF-16, legacy code pages and foreign line ends. Clean input is not copied."""
    if encoding := _wide_encoding(raw):
        try:
            raw = raw.decode(encoding).encode()
        except UnicodeError:
            raise InputError(f"{source}: its {encoding} text is damaged; save it again as UTF-8") from None
    while raw.startswith(codecs.BOM_UTF8):
        raw = raw[len(codecs.BOM_UTF8) :]
    if b"\0" in raw[:_SAMPLE_BYTES]:
        raise InputError(f"{source}: this is binary data in no format that nettwin reads")
    if not raw.isascii():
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


def _decode_narrow(raw: bytes) -> str:
    """UTF-8, or else Windows-1252. Measurements are ASCII in every code page, so only remarks can suffer."""
    try:
        return raw.decode()
    except UnicodeError:
        return raw.decode("cp1252", errors="replace")
