"""A checkpoint: files of every stage's state, and the manifest that makes them count.

State files are written under new names. The manifest is replaced last, in one step, so a run that
dies at any moment leaves the earlier checkpoint whole.
"""

import os
import struct
import uuid
import zlib
from collections.abc import Iterable, Iterator
from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import orjson

from ...messages.errors import InputError
from .in_use import clear_mark
from .paths import find, is_remote, join, read_bytes, remove, replace_file

FORMAT = 2
MANIFEST = "checkpoint.json"

FIXED_SETTINGS = (
    "auction",
    "price_unit",
    "round",
    "win_timeout",
    "attribution_window",
    "max_lateness",
    "join_on",
    "attribution",
    "shards",
)
"""What is stored means something else, or lies elsewhere, under any other value of these."""

_STATE_FILES = "memory-*.bin"
_LIVE_SPACING_MS = 6 * 3_600_000
_LENGTHS = struct.Struct("<III")


class Piece(NamedTuple):
    """Part of the state of one key of one stage."""

    stage: str
    key: str
    data: bytes


@dataclass(frozen=True)
class Checkpoint:
    """The manifest."""

    time_ms: int = 0
    cursor: str = ""
    """How far a local live job had read its journal."""
    settings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, int] = field(default_factory=dict)
    """Each state file's CRC-32."""
    ledger: dict[str, dict[str, int]] = field(default_factory=dict)
    out: str = ""
    out_bytes: list[int] = field(default_factory=list)
    """How long the logs in `out` were. What a run added before it died is cut off again."""
    campaigns: list[str] = field(default_factory=list)
    """Those with a history. A new one may be given any auction format."""
    warnings: dict[str, list[str]] = field(default_factory=dict)
    """Those on each campaign's last rows."""
    findings: list[dict[str, str]] = field(default_factory=list)
    """The particulars of those that are about the input."""
    held_back: str = ""
    """The stream that the last run on files waited for."""
    earlier: list[dict[str, Any]] = field(default_factory=list)
    """The saves that a rollback can return to, the oldest first. Their files are kept."""

    def saves(self) -> "list[Checkpoint]":
        """Each as it would be after a rollback to it, and then this one."""
        earlier = enumerate(self.earlier)
        return [*(Checkpoint(**save, earlier=self.earlier[:n]) for n, save in earlier), self]

    def kept_after(self, keep: int, is_repeat: bool, cleared: str) -> list[dict[str, Any]]:
        """The next save's `earlier`. `cleared` is an `out` whose logs that run began afresh."""
        own = {name: value for name, value in vars(self).items() if name != "earlier"}
        saves = self.earlier + [own] * (self.time_ms > 0 and not is_repeat)
        while len(saves) > keep:
            # A live job saves every round, and should still be able to undo yesterday.
            close = keep > 2 and saves[-2]["time_ms"] - saves[-3]["time_ms"] < _LIVE_SPACING_MS
            del saves[-2 if close and saves[-2]["cursor"] else 0]
        return [save | {"out": ""} if save["out"] == cleared else save for save in saves]


def open_checkpoint(folder: str, settings: dict[str, Any]) -> Checkpoint | None:
    """The folder's manifest, if it has one. Raises InputError if it cannot be resumed from."""
    checkpoint = read_manifest(folder)
    if checkpoint is None or checkpoint.time_ms == 0:
        return checkpoint
    _check_settings(folder, checkpoint, settings)
    check_files(folder, checkpoint)
    return checkpoint


def check_files(folder: str, checkpoint: Checkpoint) -> None:
    present = {os.path.basename(path) for path in find(folder, _STATE_FILES)}
    for name, checksum in checkpoint.files.items():
        if name not in present:
            raise _damaged(folder, f"{name} is missing")
        # A remote one may be huge. The workers check each file as they read it.
        if not is_remote(folder):
            _read_checked(folder, name, checksum)


def read_manifest(folder: str) -> Checkpoint | None:
    if not find(folder, MANIFEST):
        if find(folder, _STATE_FILES):
            raise _damaged(folder, f"{MANIFEST} is missing")
        return None
    try:
        written = orjson.loads(read_bytes(join(folder, MANIFEST)))
        if written["format"] > FORMAT:
            raise InputError(
                f"The checkpoint in {folder} has format {written['format']}, "
                "from a later bidlift. Upgrade to read it."
            )
        if written["crc32"] != _checksum(written["checkpoint"]):
            raise _damaged(folder, f"{MANIFEST} fails its checksum")
        return Checkpoint(**written["checkpoint"])
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise _damaged(folder, f"{MANIFEST} cannot be read") from None


def commit(folder: str, checkpoint: Checkpoint) -> None:
    """Makes this the checkpoint, then removes the state files that none of its saves names."""
    body = asdict(checkpoint)
    manifest = {"format": FORMAT, "crc32": _checksum(body), "checkpoint": body}
    data = orjson.dumps(manifest, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    replace_file(join(folder, MANIFEST), data, "application/json", durable=True)
    named = {name for save in checkpoint.saves() for name in save.files}
    remove([path for path in find(folder, _STATE_FILES) if os.path.basename(path) not in named])
    clear_mark(folder)


def fingerprint(settings: dict[str, Any]) -> str:
    """Differs between any two runs that cannot share their state."""
    return f"{_checksum({name: settings[name] for name in FIXED_SETTINGS}):08x}"


def write_state(folder: str, pieces: Iterable[Piece]) -> tuple[str, int]:
    """Writes a new state file, and gives its name and checksum."""
    parts: list[bytes] = []
    for piece in pieces:
        fields = piece.stage.encode(), piece.key.encode(), piece.data
        parts += _LENGTHS.pack(*map(len, fields)), *fields
    name, data = _STATE_FILES.replace("*", uuid.uuid4().hex), b"".join(parts)
    replace_file(join(folder, name), data, "application/octet-stream", durable=True)
    return name, zlib.crc32(data)


def read_state(folder: str, name: str, checksum: int) -> Iterator[Piece]:
    data, position = _read_checked(folder, name, checksum), 0
    while position < len(data):
        lengths, fields = _LENGTHS.unpack_from(data, position), []
        position += _LENGTHS.size
        for length in lengths:
            fields.append(data[position : position + length])
            position += length
        yield Piece(fields[0].decode(), fields[1].decode(), fields[2])


def _read_checked(folder: str, name: str, checksum: int) -> bytes:
    data = read_bytes(join(folder, name))
    if zlib.crc32(data) != checksum:
        raise _damaged(folder, f"{name} fails its checksum")
    return data


def _check_settings(folder: str, checkpoint: Checkpoint, now: dict[str, Any]) -> None:
    then, campaigns = checkpoint.settings, checkpoint.campaigns
    changes = [(name, then[name], now[name]) for name in FIXED_SETTINGS]
    for campaign in campaigns:
        old, new = (
            settings["campaigns"].get(campaign, {}).get("auction", settings["auction"])
            for settings in (then, now)
        )
        changes.append((f"{campaign}'s auction", old, new))
    for name, old, new in changes:
        if old != new:
            raise InputError(
                f"The checkpoint in {folder} was made with {name} {old}, not {new}. "
                "Keep that setting, or replay the logs into a new checkpoint folder."
            )


def _checksum(body: dict[str, Any]) -> int:
    return zlib.crc32(orjson.dumps(body, option=orjson.OPT_SORT_KEYS))


def _damaged(folder: str, cause: str) -> InputError:
    return InputError(
        f"The checkpoint in {folder} is damaged: {cause}. "
        "Roll back, restore a copy, or replay the logs into a new checkpoint folder."
    )
