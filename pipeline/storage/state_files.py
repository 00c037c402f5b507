"""The files of a checkpoint that hold state. Each is written once, under a new name."""

import os
import re
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from ...messages.errors import InputError
from .paths import find, join, read_bytes, replace_file

_LENGTHS = struct.Struct("<III")
_STAMPED = re.compile(r"memory-(\d+)-")


class Piece(NamedTuple):
    """Part of the state of one key of one stage, or one of its segments."""

    stage: str
    key: str
    data: bytes
    offset: int = 0
    """Where the data lies in its file, once read."""


def write_state(folder: str, pieces: Iterable[Piece], time_ms: int) -> tuple[str, int]:
    """Writes a new state file, and gives its name and checksum."""
    parts: list[bytes] = []
    for piece in pieces:
        fields = piece.stage.encode(), piece.key.encode(), piece.data
        parts += _LENGTHS.pack(*map(len, fields)), *fields
    name, data = f"memory-{time_ms:013d}-{uuid.uuid4().hex}.bin", b"".join(parts)
    replace_file(join(folder, name), data, "application/octet-stream", durable=True)
    return name, zlib.crc32(data)


def read_state(folder: str, name: str, checksum: int) -> Iterator[Piece]:
    data, position = read_checked(folder, name, checksum), 0
    while position < len(data):
        lengths, fields = _LENGTHS.unpack_from(data, position), []
        position += _LENGTHS.size
        for length in lengths:
            fields.append(data[position : position + length])
            position += length
        yield Piece(fields[0].decode(), fields[1].decode(), fields[2], position - lengths[2])


def read_checked(folder: str, name: str, checksum: int) -> bytes:
    data = read_bytes(join(folder, name))
    if zlib.crc32(data) != checksum:
        raise damaged(folder, f"{name} fails its checksum")
    return data


def list_state(folder: str) -> set[str]:
    return {os.path.basename(path) for path in find(folder, "memory-*.bin")}


def time_of(name: str) -> int:
    """That of the step that wrote the file. Format 1 did not say."""
    return int(match[1]) if (match := _STAMPED.match(name)) else 0


class Damaged(InputError):
    """A checkpoint is."""


def damaged(folder: str, cause: str) -> Damaged:
    return Damaged(
        f"The checkpoint in {folder} is damaged: {cause}. "
        "Roll back, restore a copy, or replay the logs into a new checkpoint and out."
    )
