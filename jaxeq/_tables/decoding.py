"""Which encoding a text file was saved in."""

import codecs
import logging
import re
from typing import IO

from jaxeq._errors import InputError
from jaxeq._tables.limits import MAX_LINE_CHARACTERS

# UTF-32 comes first because its little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Western European text has its accents one or two at a time. Read as Windows-1252, other
# code pages give long runs of them, symbols inside words, or bytes that it doesn't define.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xc2\xc3][\x80-\xbf]"
    rb"|[a-zA-Z][\x80\x82-\x89\x8b\x8e\x98\x99\xa1-\xac\xb3\xb9\xbf][a-z]"
)


def detect_encoding(file: IO[bytes], place: str) -> str:
    """The encoding that the file marks, else UTF-8 if it is valid, else Windows-1252."""
    start = file.read(4096)
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    if b"\0" in start:
        return _unmarked_utf16(start, place)
    file.seek(0)
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while block := file.read(1 << 20):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        file.seek(0)
    else:
        return "utf-8-sig"
    for number, line in enumerate(iter(lambda: file.readline(MAX_LINE_CHARACTERS), b""), 1):
        if not line.isascii() and _NOT_WESTERN.search(line):
            raise InputError(
                f"{place}, line {number}: the text is neither UTF-8 nor Western European "
                "(Windows-1252), and the file doesn't name its code page. Save it as "
                "'CSV UTF-8' or as xlsx."
            )
    logging.getLogger("jaxeq").warning(
        "%s is not UTF-8, so it is read as Windows-1252. If accented names look wrong, save it "
        "as 'CSV UTF-8'.",
        place,
    )
    return "cp1252"


def _unmarked_utf16(start: bytes, place: str) -> str:
    """In UTF-16, every second byte of a digit or Latin letter is zero."""
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if max(even, odd) < len(start) / 4 or min(even, odd) > len(start) / 20:
        raise InputError(f"{place}: this is not a text table. Save it as CSV, xlsx or Parquet.")
    return "utf-16-le" if odd > even else "utf-16-be"
