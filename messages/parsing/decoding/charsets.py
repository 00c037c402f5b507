"""Character encodings: a byte-order mark is obeyed, and an ambiguous code page is not guessed."""

import codecs
import re

from ...errors import InputError

REPLACEMENT_CHARACTER = "\ufffd"
"""Stands for bytes that are invalid in the encoding they were read in."""

_BOMS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
# A run of ASCII letters and other bytes, at least one of which was not UTF-8.
_NON_UTF8_WORD = re.compile(
    "(?<![A-Za-z\x80-\U0010ffff])(?=[A-Za-z\x80-\udc7f\udd00-\U0010ffff]*+[\udc80-\udcff])"
    "[A-Za-z\x80-\U0010ffff]++"
)
_ACCENTED = "àáâãäåæçèéêëìíîïñòóôõöøùúûüßœÀÁÂÃÄÅÆÇÈÉÊËÌÍÎÏÑÒÓÔÕÖØÙÚÛÜŒ"
_SIGNS = "\xa0€£¥°®©™·ºª«»\u2018\u2019“”\u2013—…"
# Western words are mostly ASCII. Any other script, read as Windows-1252, is mostly accents.
_NOT_WESTERN = re.compile(
    f"[^A-Za-z{_ACCENTED}{_SIGNS}]|[^A-Za-z]{{3}}|^[{_ACCENTED}].$(?<![A-Za-z])"
    f"|^[^A-Za-z\xa0]{{2}}$|[£¥©®«»][A-Za-z{_ACCENTED}]"
)


def decode_text(data: bytes) -> str:
    """Decodes a small file, such as the config, and gives it Unix line ends."""
    encoding = sniff_encoding(data)
    text = data.decode(encoding, "replace") if encoding else decode_with_fallback(data)
    text = text.replace("\r\n", "\n").replace("\r", "\n")
    for number, line in enumerate(text.split("\n"), 1):
        if REPLACEMENT_CHARACTER in line and not line.lstrip().startswith("#"):
            raise InputError(f"Line {number} is in an unknown encoding. Save the file as UTF-8.")
    return text


def sniff_encoding(head: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of UTF-16 without one."""
    for bom, encoding in _BOMS:
        if head.startswith(bom):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if 2 * zeros.count(0) > len(zeros) and 10 * letters.count(0) < len(letters):
            return encoding
    return None


def decode_with_fallback(data: bytes) -> str:
    """Decodes UTF-8, and words that are plainly Windows-1252. Other bytes become U+FFFD."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return _NON_UTF8_WORD.sub(_repair_word, data.decode(errors="surrogateescape"))


def check_encoding(name: str) -> None:
    try:
        b"a,b\n".decode(name, "replace")
    except (LookupError, ValueError):
        raise InputError(f"encoding {name!r} is not known. Give one such as cp1251.") from None


def quoted(value: object) -> str:
    """A user's value for a message: quoted, short, and free of control characters."""
    if not isinstance(value, str):
        return str(value)
    return repr(value if len(value) <= 60 else value[:57] + "...")


def _repair_word(match: re.Match[str]) -> str:
    stored = match[0].encode(errors="surrogateescape")
    western = stored.decode("cp1252", "replace")
    return stored.decode(errors="replace") if _NOT_WESTERN.search(western) else western
