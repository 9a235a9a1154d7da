"""From the bytes of a text file, such as a trace or a fleet file, to UTF-8."""

import codecs

# Offered more code pages, chardet takes some Western headers for Japanese.
_ENCODINGS = ["ascii", "utf-8", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
_STRAY_BYTES = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(256)}


def to_utf8(data: bytes, encoding: str | None = None) -> tuple[bytes, str | None]:
    """Return the text without a byte-order mark, and a note if its code page was guessed.

    Code pages agree on digits and separators, so the wrong one can garble a name, which then
    fails to match, but never a number or a time.

    Raises:
        UnicodeError: If the text does not fit `encoding`, or is UTF-16 that is cut short.
    """
    import chardet

    found = chardet.detect(data, include_encodings=_ENCODINGS, compat_names=False)["encoding"]
    note = None
    if found and found.startswith(("utf-16", "utf-32")):
        encoding = found
    if encoding:
        data = data.decode(encoding).encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError as error:  # Only these bytes: two downloads may have been joined.
            line = data.count(b"\n", 0, error.start) + 1
            note = f"Line {line} is not UTF-8, so the file was read as Windows-1252."
            data = data.decode(errors="surrogateescape").translate(_STRAY_BYTES).encode()
    return data.removeprefix(codecs.BOM_UTF8), note
