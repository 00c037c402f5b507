"""Backslash escapes, with which warehouses protect a separator, a line end or a quote.

Each escape is swapped for a private character, so that the rows split as any others do, and is
swapped back in the cells. A backslash before anything else, as in `\\N`, stays as it is.
"""

import re

import pyarrow as pa

from ..arrays import pc
from ..decoding.lines import Lines

_STAND_INS = "\ue000\ue001\ue002\ue003"
_BROKEN_ROW = re.compile(_STAND_INS[2].encode() + rb"[^\n]*\n")


def has_escapes(data: bytes, separator: str) -> bool:
    return b"\\" in data and any(f"\\{mark}".encode() in data for mark in _marks(separator)[1:])


def hidden(lines: Lines, separator: str) -> Lines:
    """Blank lines follow a row that took several, so that the others keep their numbers."""
    data = lines.data
    for mark, stand_in in zip(_marks(separator), _STAND_INS, strict=True):
        data = data.replace(f"\\{mark}".encode(), stand_in.encode())
    data += b"\n" * (bool(data) and not data.endswith(b"\n"))
    line_end = _STAND_INS[2].encode()
    return Lines(
        _BROKEN_ROW.sub(lambda row: row[0] + b"\n" * row[0].count(line_end), data), lines.first
    )


def revealed(text: pa.Array, separator: str, as_written: bool = False) -> pa.Array:
    for mark, stand_in in zip(_marks(separator), _STAND_INS, strict=True):
        text = pc.replace_substring(text, stand_in, "\\" * as_written + mark)
    return text


def unfinished_row(lines: Lines) -> int:
    """Where the last row begins if its last line end may be escaped, and else the lines' end."""
    end = len(lines)
    while end and lines.data.endswith(b"\\\n", 0, lines.offsets[end]):
        end -= 1
    return end


def misfits(lines: Lines, separator: str, width: int) -> int:
    """How many lines that are not blank have another number of fields, or a stray quote."""
    mark = f"\\x{ord(separator):02x}"
    text = lines.text()
    if b'"' in lines.data:
        # Twice, since each match takes the separator that the next would begin with.
        for _ in range(2):
            text = pc.replace_substring_regex(text, f'(^|{mark})"(?:[^"]|"")*"({mark}|$)', r"\1_\2")
    uneven = pc.not_equal(pc.count_substring(text, separator), width - 1)
    stray = pc.match_substring_regex(text, f'(?:^|{mark})"')
    return pc.sum(pc.and_(pc.or_(uneven, stray), pc.not_equal(text, ""))).as_py() or 0


def _marks(separator: str) -> str:
    return f'\\{separator}\n"'
