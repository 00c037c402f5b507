"""Character encodings. Text in an unknown code page must not pass for Western text."""

import re

import charset_normalizer

UNDECODED = "\ufffd"
"""Stands for bytes that are no text in the encoding they were read in."""

_WIDE = ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
_WESTERN = "cp1252"
_NOT_WESTERN = re.compile(
    r"[^\0-\x7f\xa0]{3}|[ÂÃ][^\0-\x7f]|[À-ÿ][¡-\xb8¼-¿]|[¡-ª¬-¿][À-ÿ]|[ƒ†‡‰³¹\u201a\u02c6\u2039\u203a]"
)


def charset_of(data: bytes, stated: str | None = None) -> str:
    """One setting serves three streams, so a file in Unicode is read as that all the same."""
    if is_wide := b"\0" in data[:4] or data[:2] in (b"\xff\xfe", b"\xfe\xff"):
        data += b"\0" * (-len(data) % 4)  # A piece ends within its last line end.
    elif first := re.search(rb"[\x80-\xff][^\n]*", data):
        # One line decides, or a single damaged byte anywhere would.
        data = first[0]
    allowed = _WIDE if is_wide else ["utf_8", stated or _WESTERN]
    found = charset_normalizer.from_bytes(data, cp_isolation=allowed, threshold=1e9)
    # Valid UTF-8 is UTF-8, however odd its text looks.
    is_utf8 = not is_wide and any("utf_8" in one.could_be_from_charset for one in found)
    best = None if is_utf8 else found.best()
    return best.encoding if best else "utf_8_sig" if is_utf8 or not stated else stated


def decoded(text: str, charset: str, stated: str | None = None) -> str:
    return _NOT_WESTERN.sub(UNDECODED, text) if charset == _WESTERN and not stated else text
