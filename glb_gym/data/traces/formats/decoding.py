"""From a text file's bytes to UTF-8."""

import codecs

from glb_gym.data.traces.publishers import PROFILES
from glb_gym.errors import TraceError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}


def decode(data: bytes, place: str, encoding: str | None) -> tuple[bytes, tuple[str, ...]]:
    """Return the text as UTF-8 without a byte-order mark, and a note if a code page was assumed.

    Code pages agree on digits and separators, so the wrong one can garble a name, which then
    fails to match, but never a number or a time.
    """
    notes: tuple[str, ...] = ()
    encoding = _marked_encoding(data) or encoding or _publisher_s_encoding(data)
    if encoding:
        try:
            data = data.decode(encoding).encode()
        except (ValueError, LookupError) as error:
            raise TraceError(
                f"{place}: the file is not {encoding} text ({error}). If it was cut short, "
                'get it again; otherwise set another encoding, such as encoding="cp1252".'
            ) from None
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:
            data = data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
            notes = ("Bytes that are not UTF-8 were read as Windows-1252; see encoding.",)
    return data.removeprefix(codecs.BOM_UTF8), notes


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    head = data[:2000]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 > 10 * others.count(0):
            return encoding
    return None


def _publisher_s_encoding(data: bytes) -> str | None:
    for encoding, word in (profile.encoding for profile in PROFILES if profile.encoding):
        if word.encode(encoding) in data[:2000]:
            return encoding
    return None
