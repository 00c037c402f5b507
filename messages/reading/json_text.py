"""JSON Lines, and objects that follow one another, in an array or in none."""

import json
import re
from contextlib import suppress
from typing import Any, NamedTuple

import orjson

from . import limits
from .charsets import UNDECODED

BAD_ENCODING = "has bytes that are not text; name the file's code page with --encoding"

NEXT_OBJECT = re.compile(rb'(?<=\})\s*(?=\{\s*")')

_DECODER = json.JSONDecoder(strict=False)
_BETWEEN = re.compile(r"(?:[\s\x1e\ufeff,\[\]]++|(?:```|//).*\n)*+")
"""What may stand around objects, such as an array's brackets, a comment or a code fence."""
_WHOLE_LINE = re.compile(rb'\s*\{\s*(?:".*)?\}\s*')
_DIGITS_AS_ZERO = bytes.maketrans(b"-123456789", b"0" * 10)


class Undecoded(NamedTuple):
    """Stands in a list of records for one that could not be decoded."""

    raw: bytes
    reason: str


def decode_json(data: bytes) -> Any:
    """One value, or None. Only Python's own parser reads NaN, and keeps a very long id whole."""
    try:
        if not _has_long_number(data):
            return orjson.loads(data)
    except ValueError:
        pass
    with suppress(ValueError, RecursionError):
        return _DECODER.decode(data.decode())
    return None


def is_json_lines(data: bytes) -> bool:
    """Whether these are objects, one a line, though a few lines may be broken."""
    top = data[: 2 * limits.ROW_BYTES].split(b"\n", limits.LINES_ABOVE_HEADER)
    lines = [line.strip() for line in top[: limits.LINES_ABOVE_HEADER] if line.strip()]
    whole = any(len(one) < limits.ROW_BYTES and bool(_WHOLE_LINE.fullmatch(one)) for one in lines)
    opened = sum(line.startswith(b"{") for line in lines)
    return whole and 2 * opened >= len(lines) and not lines[0].startswith(b"[")


def decode_lines(data: bytes) -> tuple[list[Any], list[int] | range]:
    """The values, and each one's line from 0. A change feed's tombstone, `null`, is a blank."""
    lines = data.removesuffix(b"\n").split(b"\n")
    if not _has_long_number(data) and max(map(len, lines)) <= limits.ROW_BYTES:
        with suppress(ValueError):
            if None not in (values := list(map(orjson.loads, lines))):
                return values, range(len(lines))
    values, rows = [], []
    for row, line in enumerate(lines):
        line = line[: limits.ROW_BYTES]
        own, rest = ([one], b"") if type(one := decode_json(line)) is dict else decode_joined(line)
        pieces = NEXT_OBJECT.split(rest) if rest else ()
        values += [*own, *(decode_json(piece) or undecoded(piece) for piece in pieces)]
        rows += [row] * (len(values) - len(rows))
    return values, rows


def decode_joined(data: bytes) -> tuple[list[Any], bytes]:
    """The values up to the first that is broken or cut short, and the rest."""
    text, values, end = data.decode(), [], 0
    with suppress(ValueError, RecursionError):
        while (end := _BETWEEN.match(text, end).end()) < len(text):  # pyright: ignore
            value, end = _DECODER.raw_decode(text, end)
            values.append(value)
    return [value for value in values if value is not None], text[end:].encode()


def undecoded(data: bytes) -> Undecoded:
    # In some code pages, half of a letter is a backslash.
    reason = f"the text {BAD_ENCODING}" if UNDECODED.encode() in data else "the JSON is not valid"
    reason = "the line is longer than 1 MB" if len(data) >= limits.ROW_BYTES else reason
    return Undecoded(data[: limits.RAW_CHARACTERS], reason)


def _has_long_number(data: bytes) -> bool:
    return b"0" * 20 in data.translate(_DIGITS_AS_ZERO)
