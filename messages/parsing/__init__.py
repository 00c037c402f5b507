"""Turns files, Pub/Sub messages and dicts into event tables and dead letters.

`files` and `payloads` drive three stages: `decoding` turns bytes into text, `formats` splits input
into a `Block` of raw columns, and `events` alone interprets those, with the readers of `values`. So
a value reads the same wherever it came from.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from .decoding.charsets import decode_text
from .values.layout import Layout
from .values.timestamps import parse_time

if TYPE_CHECKING:
    from .files import read_file
    from .formats.records import read_records
    from .payloads import Message, read_messages
    from .values.blocks import Parsed

__all__ = [
    "Layout",
    "Message",
    "Parsed",
    "decode_text",
    "parse_time",
    "read_file",
    "read_messages",
    "read_records",
]

# These import Arrow, which `bidlift --help` should not wait for.
_LAZY_IMPORTS = {
    "Message": "payloads",
    "Parsed": "values.blocks",
    "read_file": "files",
    "read_messages": "payloads",
    "read_records": "formats.records",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY_IMPORTS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f".{_LAZY_IMPORTS[name]}", __name__), name)
