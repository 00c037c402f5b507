"""The records in a message: JSON, JSON Lines or an Avro container, compressed or not."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

from .. import limits
from ..decoding.charsets import quoted
from ..decoding.compression import Unreadable, compression_of, decompress
from ..decoding.lines import as_utf8
from ..values.layout import Layout
from .avro_containers import AVRO_MAGIC, Container
from .json_text import (
    TOO_MANY_VALUES,
    decode_json,
    decode_lines,
    has_joined_objects,
    has_too_many_values,
    one_object_a_line,
)
from .records import Undecoded

EVENT_BYTES = 64 * limits.FIELD_BYTES
"""The longest message that is taken for a single event, and decoded together with others."""
_TOO_MANY_EVENTS = f"holds more than {limits.MESSAGE_EVENTS:,} events"


class Message(NamedTuple):
    """A message's bytes, its publish time, and the id that Pub/Sub gave it."""

    data: bytes
    arrival_ms: int
    id: str


def records_of(messages: Sequence[Message], layout: Layout) -> list[list[Any]]:
    """Each message's records. One that cannot be read has a single `Undecoded`."""
    singles = _single_objects(messages)
    return [singles.get(n) or _records_in(message, layout) for n, message in enumerate(messages)]


def _single_objects(messages: Sequence[Message]) -> dict[int, list[Any]]:
    """Decodes together the messages that are one line of JSON, which is several times faster."""
    lines = {
        n: data
        for n, message in enumerate(messages)
        if (data := message.data).startswith(b"{")
        and len(data) <= EVENT_BYTES
        and data.isascii()
        and b"\n" not in data
    }
    values = decode_lines(b"\n".join(lines.values()))[0]
    if len(values) > len(lines):  # Some hold several objects.
        return {}
    return {n: [value] for n, value in zip(lines, values, strict=True) if type(value) is dict}


def _records_in(message: Message, layout: Layout) -> list[Any]:
    try:
        return _decode(message.data, layout)
    except Unreadable as error:
        return [Undecoded(message.data, f"message {quoted(message.id)} {error}")]


def _decode(data: bytes, layout: Layout) -> list[Any]:
    if len(data) > limits.MESSAGE_BYTES:
        raise Unreadable(f"is larger than {limits.MESSAGE_BYTES // limits.MEGABYTE} MB")
    if not data.startswith(b"{") and (compression := compression_of(data)):
        data = decompress(data, compression, limits.DECOMPRESSED_MESSAGE_BYTES)
    if data.startswith(AVRO_MAGIC):
        return _from_container(data)
    text = as_utf8(data, layout.encoding).strip()
    if not text.startswith((b"{", b"[")):
        raise Unreadable(f"is neither JSON nor Avro in the schema of {layout.events}")
    return _from_json(text)


def _from_container(data: bytes) -> list[Any]:
    records = []
    for block in Container(io.BytesIO(data), limits.DECOMPRESSED_MESSAGE_BYTES).blocks():
        records += block
        if len(records) > limits.MESSAGE_EVENTS:
            raise Unreadable(_TOO_MANY_EVENTS)
    return records


def _from_json(text: bytes) -> list[Any]:
    if has_too_many_values(text):
        raise Unreadable(f"cannot be read: {TOO_MANY_VALUES}")
    line_end = text.find(b"\n")
    # A first line that is a whole object begins JSON Lines, unless the whole is one object.
    likely_lines = line_end > 0 and text.startswith(b"{") and text[line_end + 1] == ord("{")
    whole = None if likely_lines else decode_json(text)
    if whole is not None and not isinstance(whole, Undecoded):
        records = whole if isinstance(whole, list) else [whole]
    elif text.startswith(b"{") and (line_end > 0 or has_joined_objects(text)):
        in_lines = line_end > 0 and text[:line_end].rstrip().endswith(b"}")
        if not in_lines and not likely_lines and has_joined_objects(text):
            text = b"".join(one_object_a_line([text]))
        if text.count(b"\n") >= limits.MESSAGE_EVENTS:
            raise Unreadable(_TOO_MANY_EVENTS)
        records = decode_lines(text)[0]
        if not any(isinstance(record, dict) for record in records):
            raise Unreadable("is not valid JSON or JSON Lines")
    else:
        raise Unreadable(f"cannot be read: {whole and whole.reason}")
    if len(records) > limits.MESSAGE_EVENTS:
        raise Unreadable(_TOO_MANY_EVENTS)
    return records
