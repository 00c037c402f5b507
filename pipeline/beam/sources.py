"""Where events come from: files, Pub/Sub, and a micro-batch."""

import hashlib
import logging
import marshal
import os
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import apache_beam as beam
from apache_beam.pvalue import TaggedOutput

from ...messages.errors import InputError
from ...messages.reading.events import Parsed
from ...messages.reading.files import read_file
from ...messages.reading.lakes import open_table
from ...messages.reading.layout import WHY_USER_ID, Layout
from ...messages.reading.payloads import Message
from ...models.events.blocks import Bids
from ...models.feeds.ends import Intake
from ...transforms.admitter import INTAKES, Admitter
from ...transforms.events import Events
from ...transforms.runtime import progress
from ...transforms.runtime.base import Transform
from ...transforms.runtime.threads import Threads
from ..settings.notation import printable
from ..storage.data_files import LOG, match_files, partition_of
from ..storage.paths import checksum_of, is_remote, open_bytes, pubsub_kind, whole_path

_LOG = logging.getLogger(__name__)
_MAX_CAMPAIGNS = 10_000
_AWAITS_MORE = object()
_REMOTE_BYTES = 100 << 20


class ReadEventFiles(Transform[Any, Events]):
    def __init__(
        self, pattern: str, layout: Layout, admitter: Admitter, counted: list[str]
    ) -> None:
        super().__init__(admitter.config)
        self.label = f"Read{layout.stream.capitalize()}"
        self._pattern, self._stream = pattern, layout.stream
        self._reader = _ReadFile(layout, admitter, frozenset(counted))

    def expand(self, input_or_inputs: Any) -> Events:
        paths = (
            input_or_inputs
            | "Pattern" >> beam.Create([self._pattern], reshuffle=False)
            | "Match" >> beam.FlatMap(match_files, self._stream)
        )
        if is_remote(self._pattern):
            paths |= "Spread" >> beam.Reshuffle()
        return Events.of(paths, self._reader)


def check_first_file(pattern: str, layout: Layout) -> None:
    """Raises a mistake in the columns now, and not on a worker some minutes from now."""
    path = match_files(pattern, layout.stream)[0]
    for parsed in read_events(path, layout, partial(open_bytes, path)):
        if len(parsed.table):
            return


def expect_files(patterns: dict[str, str]) -> None:
    """For the progress of a run in this process. `patterns` are by stream."""
    for stream, pattern in patterns.items():
        progress.expect(progress.READING, sum(map(_weight, match_files(pattern, stream))))


def _weight(path: str) -> int:
    """Remote files all count alike, which saves a request for each."""
    return _REMOTE_BYTES if is_remote(path) else os.path.getsize(path)


def read_events(path: str, layout: Layout, open_file: Callable[[], BinaryIO]) -> Iterator[Parsed]:
    if LOG.search(path):
        folder = os.path.dirname(os.path.dirname(path))
        return read_file(partial(open_table, whole_path(path)), folder, layout)
    return read_file(open_file, path, replace(layout, partition=partition_of(path)))


def read_topic(place: str) -> beam.PTransform:
    """Beam's own connector. Elements are the messages' bytes, stamped with their publish time."""
    from apache_beam.io.gcp.pubsub import ReadFromPubSub

    if pubsub_kind(place) == "topics":
        return ReadFromPubSub(topic=place)
    return ReadFromPubSub(subscription=place)


class ReadMicroBatch(beam.PTransform):
    """Messages that this process holds. They go by a file, since `Create` copies them often."""

    def __init__(self, messages: list[Message], path: Path) -> None:
        super().__init__(f"Read{path.name.capitalize()}")
        path.write_bytes(marshal.dumps(list(map(tuple, messages))))
        self._path = str(path)

    def expand(self, input_or_inputs: Any) -> Any:
        return input_or_inputs | beam.Create([self._path], reshuffle=False) | beam.FlatMap(_load)


class _ReadFile(beam.DoFn):
    def __init__(self, layout: Layout, admitter: Admitter, counted: frozenset[str]) -> None:
        super().__init__()
        self._layout, self._admitter, self._counted = layout, admitter, counted

    def process(self, element: str) -> Iterator[Any]:
        """A file that the checkpoint has counted is passed over, under whatever name."""
        file, is_whole = _FollowedFile(element), True
        digest = self._digest(element) if self._admitter.config.checkpoint else ""
        for output in self._read(element, file) if digest not in self._counted else ():
            if output is _AWAITS_MORE:
                is_whole = False
            else:
                yield output
        file.work.reach(file.work.size)
        if digest and is_whole:
            yield TaggedOutput(INTAKES, {self._admitter.stream: Intake(files=(digest,))})

    def _digest(self, path: str) -> str:
        """Of the file, and of the settings under which more of its rows could be used."""
        rules = self._admitter.config.rules
        read_as = self._layout, partition_of(path), sorted(rules.rates), rules.default_value is None
        return hashlib.sha256(ascii((checksum_of(path), read_as)).encode()).hexdigest()[:20]

    def _read(self, path: str, file: "_FollowedFile") -> Iterator[object]:
        """Blocks are parsed in turn, and other cores hash them and deal them out."""
        threads, bids, users = Threads(), 0, 0
        for parsed in read_events(path, self._layout, file.open):
            yield from threads.run(self._admit(parsed, path))
            file.note_progress()
            if self._layout.stream == "bids":
                bids += len(parsed.table)
                users += len(parsed.table) - parsed.table["user_id"].null_count
        yield from threads.finish()
        if bids and not users and self._layout.join_on == "user_id":
            _LOG.warning(
                "No bid in %s has a user_id, so none teaches a lift. %s Name its column with "
                "--bid_columns user_id=COLUMN.",
                printable(path),
                WHY_USER_ID,
            )

    def _admit(self, parsed: Parsed, path: str) -> Iterator[object]:
        admission = self._admitter.admit(parsed)
        if isinstance(admission.events, Bids):
            _check_labels(admission.events, path, self._admitter.config.rules.max_contexts)
        if admission.awaits_more:
            yield _AWAITS_MORE
        yield from self._admitter.outputs(parsed, admission)


class _FollowedFile:
    """Its progress is how far the first to open it has read. Others only look ahead."""

    def __init__(self, path: str) -> None:
        self._path, self.work = path, progress.Work(progress.READING, _weight(path))
        self._first: BinaryIO | None = None

    def open(self) -> BinaryIO:
        file = open_bytes(self._path)
        self._first = self._first or file
        return file

    def note_progress(self) -> None:
        if self._first and not self._first.closed and not is_remote(self._path):
            self.work.reach(self._first.tell())


def _check_labels(bids: Bids, path: str, max_contexts: int) -> None:
    """An id in the place of a context would otherwise take hours to fail."""
    contexts = Counter(campaign for campaign, _ in bids.label.compacted().names)
    if len(contexts) > _MAX_CAMPAIGNS:
        raise InputError(
            f"{path} names more than {_MAX_CAMPAIGNS:,} campaigns. "
            "Check the campaign column in bid_columns."
        )
    for campaign, count in contexts.most_common(1):
        if count > max_contexts:
            raise InputError(
                f"Campaign {campaign!r} in {path} has more than {max_contexts:,} contexts. "
                "Check the context column in bid_columns, or raise max_contexts."
            )


def _load(path: str) -> Iterator[Message]:
    return map(Message._make, marshal.loads(Path(path).read_bytes()))
