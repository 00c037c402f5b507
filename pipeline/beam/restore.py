"""Reads a checkpoint into the stages, and deals it out anew if `shards` has changed."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import apache_beam as beam
from apache_beam.transforms.window import GlobalWindows, TimestampCombiner
from apache_beam.typehints.typehints import KV

from ...models.base.columns import Block
from ...models.base.packing import pack, unpack
from ...models.joins.resharding import deal, split
from ...transforms.joins import JOINS, Shard
from ...transforms.runtime.base import GraphConfig
from ...transforms.runtime.envelopes import Holds, contents
from ...transforms.runtime.key_state import assembled, in_pieces
from ...transforms.runtime.steps import Snapshot
from ..storage.checkpoint import read_manifest
from ..storage.paths import is_remote, join
from ..storage.state_files import Piece, read_state


class _Moving(NamedTuple):
    """A piece of the state of a shard that is no more."""

    stage_and_key: str
    data: bytes


class ReadCheckpoint(beam.PTransform):
    """The steps are the same for any checkpoint and for none, as a job update needs."""

    def __init__(self, config: GraphConfig, reads: bool) -> None:
        super().__init__()
        self._config, self._reads = config, reads

    def expand(self, input_or_inputs: Any) -> Any:
        config = self._config
        # The workers list the files, since a job's graph may not pass 10 MB.
        folders = beam.Create([[config.checkpoint] * self._reads], reshuffle=False)
        # The next step's name is that of format 1's, which an update looks for.
        files = input_or_inputs | folders | "FlatMap(list)" >> beam.FlatMap(_files)
        if is_remote(config.checkpoint) or not config.checkpoint:
            files |= "Spread" >> beam.Reshuffle()
        read = files | "Read" >> beam.FlatMap(_read, config)
        moving = read | "Moving" >> beam.FlatMap(_moving).with_output_types(KV[str, bytes])
        # By default a group holds no watermark, and a key would step before its state came.
        earliest = TimestampCombiner.OUTPUT_AT_EARLIEST
        moving |= "Hold" >> beam.WindowInto(GlobalWindows(), timestamp_combiner=earliest)
        moved = moving | "Assemble" >> beam.GroupByKey() | "Deal" >> beam.FlatMap(_dealt, config)
        moved |= "Release" >> beam.WindowInto(GlobalWindows())
        return (read | "Staying" >> beam.Filter(_stays), moved) | "Join" >> beam.Flatten()


def _files(folders: Any) -> Iterator[Any]:
    """Each one's name and checksum, whether it holds segments, and the `shards` that it is for."""
    for saved in filter(None, map(read_manifest, folders)):
        for name, checksum in saved.files.items():
            yield name, checksum, False, saved.settings["shards"]
        for name, segments in saved.live_segments().items():
            yield name, segments.checksum, True, segments.shards


def _read(file: Any, config: GraphConfig) -> Iterator[Any]:
    name, checksum, has_segments, shards = file
    path, holds = join(config.checkpoint, name), Holds.SEGMENT if has_segments else Holds.STATE
    for piece in read_state(config.checkpoint, name, checksum):
        if has_segments and piece.stage in JOINS and shards != config.rules.shards:
            yield from _dealt_segments(piece, config)
            continue
        if is_remote(path):
            data = config.envelopes.seal(piece.data, holds, config.launch)
        else:
            data = config.envelopes.seal_from(path, piece.offset, piece.data, holds, config.launch)
        if piece.stage in JOINS and shards != config.rules.shards:
            yield _Moving(f"{piece.stage} {piece.key}", data)
        else:
            yield Snapshot(piece.stage, piece.key, data)


def _moving(piece: Any) -> Iterator[Any]:
    yield from [tuple(piece)] * isinstance(piece, _Moving)


def _stays(piece: Any) -> bool:
    return not isinstance(piece, _Moving)


def _dealt_segments(piece: Piece, config: GraphConfig) -> Iterator[Snapshot]:
    """The files stay as they are, and are dealt out again whenever they are read."""
    for segment in unpack(piece.data):
        for shard, rows in deal(JOINS[piece.stage], segment.log, segment.rows, config.rules.shards):
            data = config.envelopes.seal(
                pack([replace(segment, rows=rows)]), Holds.SEGMENT, config.launch
            )
            yield Snapshot(piece.stage, str(shard), data)


def _dealt(pieces: tuple[str, Iterable[bytes]], config: GraphConfig) -> Iterator[Any]:
    (stage, key), shards = pieces[0].split(), config.rules.shards
    [(state, records)] = assembled(map(contents, pieces[1]))
    joins, inboxes = split(state.join, shards), defaultdict(list)
    for record in records:
        dealt = (
            deal(JOINS[stage], "", record, shards) if isinstance(record, Block) else [(0, record)]
        )
        for shard, rows in dealt:
            inboxes[shard].append(rows)
    blank = JOINS[stage](time_ms=state.join.time_ms)
    for shard in range(shards):
        # Every shard must learn the time, so each is sent something by at least one.
        if shard in joins or shard in inboxes or key == "0":
            part = [Shard(joins.get(shard, blank), state.time_ms), inboxes[shard]]
            for piece in in_pieces(part, int(key)):
                yield Snapshot(
                    stage, str(shard), config.envelopes.seal(piece, Holds.STATE, config.launch)
                )
