"""Writes the stages' snapshots to files, and makes a whole set of those the checkpoint."""

import logging
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import groupby

from ....messages.errors import InputError
from ....models.base.packing import stored
from ....models.base.segments import slice_of
from ....transforms.joins import JOINS
from ....transforms.routing import CAMPAIGN_KEYS
from ....transforms.runtime.base import GraphConfig
from ....transforms.runtime.envelopes import contents
from ....transforms.runtime.steps import Snapshot
from ...storage.checkpoint import Checkpoint, SegmentFile, commit, read_manifest
from ...storage.state_files import Piece, write_state

_LOG = logging.getLogger(__name__)
_FILE_BYTES = 64 << 20


@stored("MemoryFile")
@dataclass(frozen=True)
class StateFile:
    name: str
    """Empty for one that could not be written."""
    checksum: int
    until_ms: int | None = None
    """If it holds segments, when the last of them expires."""
    stages: tuple[str, ...] = ()
    """That of each key whose state begins in it."""
    folder: str = ""


def write_snapshots(
    snapshots: list[Snapshot], config: GraphConfig, may_fail: bool
) -> Iterator[StateFile]:
    """A stream `may_fail` to write a key's state, and so miss one save.

    Every later save would need a segment, so that failure is raised, and the runner tries again.
    """
    folder, slice_ms = config.checkpoint, slice_of(config.rules.open_ms, config.rules)

    def expiry(snapshot: Snapshot) -> int:
        return -1 if snapshot.until_ms is None else snapshot.until_ms // slice_ms

    for _, together in groupby(sorted(snapshots, key=expiry), expiry):
        for some, pieces in _by_size(together):
            until_ms = some[0].until_ms and max(one.until_ms or 0 for one in some)
            try:
                name, checksum = write_state(folder, pieces, max(one.time_ms for one in some))
            except Exception as error:  # Each file system raises its own client's exceptions.
                if may_fail:
                    log_failure(folder, error)
                if not may_fail or until_ms is not None:
                    raise
                name, checksum = "", 0
            yield StateFile(
                name, checksum, until_ms, tuple(one.stage for one in some if one.is_first), folder
            )


def log_failure(folder: str, cause: object) -> None:
    """An alert looks for these words."""
    _LOG.error("The checkpoint was not saved to %s: %s", folder, cause)


def commit_save(
    saved: Checkpoint,
    files: list[StateFile],
    *,
    folder: str,
    follows: list[int],
    keep: int,
    is_repeat: bool,
    is_last: bool,
    kept_bytes: list[int],
) -> None:
    """`follows` has the `identity` of each save that the folder may hold, or is empty for any.

    `kept_bytes` are the sizes of the logs in `out` that the run went on from.
    """
    last, shards = read_manifest(folder) or Checkpoint(), saved.settings["shards"]
    _check_whole(files, shards)
    if last.files == saved.files:
        return  # The runner is trying a step again.
    if follows and last.identity not in follows:
        raise InputError(f"Another run has saved to {folder} since this one read it.")
    number = last.number + 1
    segments = {
        file.name: SegmentFile(file.checksum, file.until_ms, number, shards)
        for file in files
        if file.until_ms is not None
    }
    earlier = last.kept_after(keep, is_repeat)
    if last.out != saved.out and not kept_bytes:
        earlier = [save | {"out": saved.out, "out_bytes": []} for save in earlier]
    elif kept_bytes == last.out_bytes:
        earlier = [
            save | {"out": saved.out} if save["out"] == last.out else save for save in earlier
        ]
    saved = replace(saved, number=number, segments=segments | last.segments, earlier=earlier)
    commit(folder, saved, running=not is_last)


def _check_whole(files: list[StateFile], shards: int) -> None:
    if not all(file.name for file in files):
        raise RuntimeError("one of its files could not be written")
    found = Counter(stage for file in files for stage in file.stages)
    by_campaign = dict.fromkeys(["pool", "priors"], len(CAMPAIGN_KEYS))
    for stage, keys in (dict.fromkeys(JOINS, shards) | by_campaign | {"account": 1}).items():
        if found[stage] != keys:
            raise RuntimeError(f"{found[stage]} states came from the {keys} keys of {stage}")


def _by_size(snapshots: Iterable[Snapshot]) -> Iterator[tuple[list[Snapshot], list[Piece]]]:
    some, pieces, size = [], [], 0
    for snapshot in snapshots:
        some.append(snapshot)
        pieces.append(Piece(snapshot.stage, snapshot.key, contents(snapshot.data)))
        size += len(pieces[-1].data)
        if size >= _FILE_BYTES:
            yield some, pieces
            some, pieces, size = [], [], 0
    if some:
        yield some, pieces
