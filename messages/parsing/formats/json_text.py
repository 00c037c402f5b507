"""JSON, with every digit of a long id kept and nesting bounded."""

import codecs
import json
import re
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import orjson

from .. import limits
from ..arrays import matching
from ..decoding.charsets import REPLACEMENT_CHARACTER
from ..decoding.lines import TOO_LONG, Lines
from ..events.fields import BAD_ENCODING
from .records import Undecoded

_TOO_DEEP = f"the JSON is nested more than {limits.NESTING} deep"
TOO_MANY_VALUES = f"the JSON holds more than {limits.JSON_VALUES:,} values"
# In a string, `}{"` can only be its end, which one of the last four marks must follow.
_BETWEEN_OBJECTS = re.compile(rb'\}[\s\x1e]*(?=\{\s*"\s*[^\s,:\]}])')
_DIGITS_AS_ZERO = bytes.maketrans(b"-123456789", b"0" * 10)
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))
_DEPTH_STEP = np.zeros(256, np.int8)
_DEPTH_STEP[list(b"[{")], _DEPTH_STEP[list(b"]}")] = 1, -1


def decode_json(data: bytes) -> Any:
    """The value in some valid UTF-8, or an `Undecoded`."""
    if data.count(b"{") + data.count(b"[") > limits.NESTING and _depth(data) > limits.NESTING:
        return Undecoded(data, _TOO_DEEP)
    if has_too_many_values(data):
        return Undecoded(data, TOO_MANY_VALUES)
    if not _has_long_number(data):
        try:
            return orjson.loads(data)
        except orjson.JSONDecodeError:
            pass
    # The slower parser keeps integers past 64 bits whole, and reads NaN, which is then refused
    # by name and costs a batch only that event.
    try:
        return json.loads(data.decode(), strict=False, parse_int=_integer)
    except RecursionError:
        return Undecoded(data, _TOO_DEEP)
    except json.JSONDecodeError as error:
        if (
            REPLACEMENT_CHARACTER in error.doc
        ):  # In some code pages, half of a letter is a backslash.
            return Undecoded(data, f"the text {BAD_ENCODING}")
        place = f"line {error.lineno}, " if b"\n" in data else ""
        return Undecoded(data, f"the JSON is not valid at {place}column {error.colno}")


def has_too_many_values(data: bytes) -> bool:
    """Whether decoding would make too many objects, each far larger than its text."""
    return len(data) > limits.JSON_VALUES and sum(map(data.count, b"{[,")) > limits.JSON_VALUES


def decode_lines(data: bytes) -> tuple[list[Any], np.ndarray]:
    """The value on each line that is not blank, and those lines' numbers from 0."""
    lines = data.removesuffix(b"\n").split(b"\n")
    short = max(map(len, lines)) <= limits.LINE_BYTES
    if short and _depth(data) <= limits.NESTING and not _has_long_number(data):
        try:
            return list(map(orjson.loads, lines)), np.arange(len(lines))
        except orjson.JSONDecodeError:
            pass
    parts = [
        (row, part)
        for row, line in enumerate(lines)
        for part in (_BETWEEN_OBJECTS.sub(b"}\n", line).split(b"\n") if line.strip() else ())
    ]
    return [_decode_line(part) for _, part in parts], np.array([row for row, _ in parts], np.int64)


def has_joined_objects(data: bytes) -> bool:
    """Whether one object follows another, as a delivery stream or a pretty printer leaves them."""
    return bool(_BETWEEN_OBJECTS.search(data))


def one_object_a_line(chunks: Iterable[bytes]) -> Iterator[bytes]:
    """Such objects as JSON Lines."""
    rest = b""
    for chunk in chunks:
        data = _BETWEEN_OBJECTS.sub(b"}\n", rest + chunk.replace(b"\n", b" "))
        # The next chunk may show that the last object has ended.
        end = max(data.rfind(b"\n") + 1, len(data) - limits.LINE_BYTES)
        yield data[:end]
        rest = data[end:]
    yield rest


def read_json_lines(chunks: Iterator[Lines]) -> Iterator[tuple[list[Any], Lines, np.ndarray]]:
    """Yields values, the lines that they came from, and which line each stood on."""
    for chunk in chunks:
        # Python's objects take ten times the memory of their text.
        for start in range(0, len(chunk), limits.BLOCK_ROWS // 2):
            lines = chunk.part(start, start + limits.BLOCK_ROWS // 2)
            values, rows = decode_lines(lines.data)
            yield values, lines, rows


def is_json_lines(head: Lines) -> bool:
    """Whether these are objects, one a line, though a few lines may be broken."""
    text = head.part(0, limits.LINES_ABOVE_HEADER).text()
    objects = matching(text, r'\s*\{\s*(?:".*)?\}\s*').sum()
    return objects > 0 and 2 * matching(text, r"\s*\{.*").sum() >= matching(text, r".*\S.*").sum()


def _decode_line(line: bytes) -> Any:
    if len(line) > limits.LINE_BYTES:
        return Undecoded(line, TOO_LONG)
    return decode_json(line.removeprefix(codecs.BOM_UTF8))


def _has_long_number(data: bytes) -> bool:
    return b"0" * 20 in data.translate(_DIGITS_AS_ZERO)


def _integer(digits: str) -> int | str:
    return int(digits) if len(digits) < 100 else digits


def _depth(data: bytes) -> int:
    unescaped = data.replace(b"\\\\", b"").replace(b'\\"', b"") if b"\\" in data else data
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    return int(np.cumsum(_DEPTH_STEP[marks[~in_string]], dtype=np.int32).max(initial=0))
