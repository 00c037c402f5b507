"""A checkpoint: files of every stage's state, and the manifest that makes them count.

State files are written under new names. The manifest is replaced last, in one step, so a run that
dies at any moment leaves the earlier checkpoint whole. A segment's file is written once, and is
part of every save until it expires.
"""

import zlib
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import orjson

from ...messages.errors import InputError
from ...models.rules.durations import HOUR_MS
from .in_use import clear_mark
from .paths import find, is_remote, join, read_bytes, remove, replace_file
from .state_files import damaged, list_state, read_checked, time_of

FORMAT = 3
MANIFEST, SPARE = "checkpoint.json", "checkpoint.spare.json"
"""A rollback falls back on the second, which is a copy."""

FIXED_SETTINGS = (
    "auction",
    "price_unit",
    "round",
    "win_timeout",
    "attribution_window",
    "max_lateness",
    "join_on",
    "attribution",
)
"""What is stored means something else under any other value of these."""

_LIVE_SPACING_MS = 6 * HOUR_MS


class SegmentFile(NamedTuple):
    checksum: int
    until_ms: int
    """No later save needs it."""
    since: int
    """The `number` of the first save that did."""
    shards: int


@dataclass(frozen=True)
class Checkpoint:
    """The manifest."""

    time_ms: int = 0
    cursor: str = ""
    """How far a local live job had read its journal."""
    counted_ms: int = 0
    """A stream has counted every message that was published by then."""
    settings: dict[str, Any] = field(default_factory=dict)
    files: dict[str, int] = field(default_factory=dict)
    """The CRC-32 of each file that is this save's own."""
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
    counted_files: list[str] = field(default_factory=list)
    """The digests of input files that have been counted whole, the last to be given first."""
    earlier: list[dict[str, Any]] = field(default_factory=list)
    """The saves that a rollback can return to, the oldest first. Their files are kept."""
    number: int = 0
    segments: dict[str, SegmentFile] = field(default_factory=dict)
    """The files that this save and the earlier ones share."""

    @property
    def identity(self) -> int:
        return _checksum(self.files)

    def summary(self) -> "Checkpoint":
        """Without its lists of files, which may be long."""
        return replace(self, files={}, earlier=[], segments={})

    def live_segments(self) -> dict[str, SegmentFile]:
        return {name: one for name, one in self.segments.items() if one.until_ms >= self.time_ms}

    def checksums(self) -> dict[str, int]:
        """Of all the files that this save needs."""
        return self.files | {name: one.checksum for name, one in self.live_segments().items()}

    def saves(self) -> "list[Checkpoint]":
        """Each as it would be after a rollback to it, and then this one."""
        saves = [
            Checkpoint(**save, earlier=self.earlier[:n]) for n, save in enumerate(self.earlier)
        ]
        return [*(replace(save, segments=self._segments_of(save)) for save in saves), self]

    def _segments_of(self, save: "Checkpoint") -> dict[str, SegmentFile]:
        return {name: one for name, one in self.segments.items() if one.since <= save.number}

    def kept_after(self, keep: int, is_repeat: bool) -> list[dict[str, Any]]:
        """The next save's `earlier`."""
        own = {
            name: value for name, value in vars(self).items() if name not in ("earlier", "segments")
        }
        saves = self.earlier + [own] * (self.time_ms > 0 and not is_repeat)
        while len(saves) > keep:
            # A live job saves every round, and should still be able to undo yesterday.
            close = keep > 2 and saves[-2]["time_ms"] - saves[-3]["time_ms"] < _LIVE_SPACING_MS
            del saves[-2 if close and (saves[-2]["cursor"] or saves[-2].get("counted_ms")) else 0]
        return saves


def open_checkpoint(folder: str, settings: dict[str, Any]) -> Checkpoint | None:
    """The folder's manifest, if it has one. Raises InputError if it cannot be resumed from."""
    checkpoint = read_manifest(folder)
    if checkpoint is None or checkpoint.time_ms == 0:
        return checkpoint
    _check_settings(folder, checkpoint, settings)
    check_files(folder, checkpoint)
    return checkpoint


def check_files(folder: str, checkpoint: Checkpoint) -> None:
    _check_present(folder, checkpoint, list_state(folder))
    # A remote one may be huge. The workers check each file as they read it.
    for name, checksum in checkpoint.checksums().items() if not is_remote(folder) else ():
        read_checked(folder, name, checksum)


def _check_present(folder: str, checkpoint: Checkpoint, present: set[str]) -> None:
    if missing := sorted(checkpoint.checksums().keys() - present):
        raise damaged(folder, f"{missing[0]} is missing")


def read_manifest(folder: str, name: str = MANIFEST) -> Checkpoint | None:
    if not find(folder, name):
        if list_state(folder):
            raise damaged(folder, f"{name} is missing")
        return None
    try:
        written = orjson.loads(read_bytes(join(folder, name)))
        if written["format"] > FORMAT:
            raise InputError(
                f"The checkpoint in {folder} has format {written['format']}, "
                "from a later bidlift. Upgrade to read it."
            )
        if written["crc32"] != _checksum(written["checkpoint"]):
            raise damaged(folder, f"{name} fails its checksum")
        checkpoint = Checkpoint(**written["checkpoint"])
        segments = {own: SegmentFile(*file) for own, file in checkpoint.segments.items()}
        return replace(checkpoint, segments=segments)
    except (orjson.JSONDecodeError, KeyError, TypeError):
        raise damaged(folder, f"{name} cannot be read") from None


def commit(folder: str, checkpoint: Checkpoint, running: bool = False) -> None:
    """Makes this the checkpoint, then removes the state files that none of its saves names.

    A job that is still `running` keeps its mark, and the files of this round and later
    ones, which a drain may be writing.
    """
    present = list_state(folder)
    _check_present(folder, checkpoint, present)
    named = {name for save in checkpoint.saves() for name in save.checksums()}
    segments = {name: list(file) for name, file in checkpoint.segments.items() if name in named}
    body = vars(checkpoint) | {"segments": segments}
    manifest = {"format": FORMAT, "crc32": _checksum(body), "checkpoint": body}
    data = orjson.dumps(manifest, option=orjson.OPT_INDENT_2 | orjson.OPT_APPEND_NEWLINE)
    for name in MANIFEST, SPARE:
        replace_file(join(folder, name), data, "application/json", durable=True)
    unused = (name for name in present - named if not running or time_of(name) < checkpoint.time_ms)
    remove([join(folder, name) for name in unused])
    if not running:
        clear_mark(folder)


def fingerprint(settings: dict[str, Any]) -> str:
    """Differs between any two jobs of which one cannot take over the other's keys and state."""
    return f"{_checksum({name: settings[name] for name in (*FIXED_SETTINGS, 'shards')}):08x}"


def _check_settings(folder: str, checkpoint: Checkpoint, now: dict[str, Any]) -> None:
    then, campaigns = checkpoint.settings, checkpoint.campaigns
    changes = [(name, then[name], now[name]) for name in FIXED_SETTINGS]
    for campaign in campaigns:
        old, new = (
            settings["campaigns"].get(campaign, {}).get("auction", settings["auction"])
            for settings in (then, now)
        )
        changes.append((f"{campaign}'s auction", old, new))
    if then.get("currency") and now["currency"]:
        changes.append(("currency", *(one["currency"].strip().upper() for one in (then, now))))
    for name, old, new in changes:
        if old != new:
            raise InputError(
                f"The checkpoint in {folder} was made with {name} {old}, not {new}. "
                "Keep that setting, or replay the logs into a new checkpoint and out."
            )


def _checksum(body: dict[str, Any]) -> int:
    return zlib.crc32(orjson.dumps(body, option=orjson.OPT_SORT_KEYS))
