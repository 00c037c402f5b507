"""Where events come from: files, Pub/Sub, and a micro-batch."""

import logging
import marshal
import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import apache_beam as beam
import numpy as np

from ...messages.errors import InputError
from ...messages.parsing import Layout, Message, Parsed, read_file
from ...messages.parsing.decoding.charsets import quoted
from ...messages.parsing.values.layout import WHY_USER_ID
from ...models.events.blocks import Bids
from ...transforms.events import Admitter, Events
from ...transforms.runtime import progress
from ...transforms.runtime.base import Transform
from ...transforms.runtime.threads import Threads
from ..settings.notation import printable
from ..storage.data_files import match_files, partition_of
from ..storage.paths import is_remote, open_bytes, pubsub_kind

_LOG = logging.getLogger(__name__)
_MAX_CAMPAIGNS = 10_000
_TYPES_SHOWN = 10
_REMOTE_BYTES = 100 << 20


class ReadEventFiles(Transform[Any, Events]):
    def __init__(self, pattern: str, layout: Layout, admitter: Admitter) -> None:
        super().__init__(admitter.config)
        self.label = f"Read{layout.stream.capitalize()}"
        self._pattern, self._layout, self._admitter = pattern, layout, admitter

    def expand(self, input_or_inputs: Any) -> Events:
        paths = (
            input_or_inputs
            | "Pattern" >> beam.Create([self._pattern], reshuffle=False)
            | "Match" >> beam.FlatMap(match_files, self._layout.stream)
        )
        if is_remote(self._pattern):
            paths |= "Spread" >> beam.Reshuffle()
        return Events.of(paths, _ReadFile(self._layout, self._admitter))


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
    def __init__(self, layout: Layout, admitter: Admitter) -> None:
        super().__init__()
        self._layout, self._admitter = layout, admitter

    def process(self, element: str) -> Iterator[Any]:
        """Blocks are parsed in turn, and other cores hash them and deal them out."""
        file, counts, threads = _FollowedFile(element), _Counts(), Threads()
        for parsed in read_events(element, self._layout, file.open):
            yield from counts.among(threads.run(self._admit(parsed, element)))
            file.note_progress()
        yield from counts.among(threads.finish())
        file.work.reach(file.work.size)
        if counts.valueless and not counts.usable:
            raise _no_values(element, counts.types, self._layout)
        if counts.usable and not counts.keyed and self._layout.stream == "bids":
            _LOG.warning(
                "No bid in %s has a user_id, so none teaches a lift. %s Name its column with "
                "--bid_columns user_id=COLUMN.",
                printable(element),
                WHY_USER_ID,
            )

    def _admit(self, parsed: Parsed, path: str) -> Iterator[object]:
        admission = self._admitter.admit(parsed)
        counts = _Counts(len(admission.events), admission.valueless)
        if isinstance(admission.events, Bids):
            _check_labels(admission.events, path, self._admitter.config.rules.max_contexts)
            counts.keyed = int(np.count_nonzero(admission.events.key))
        if counts.valueless and not counts.usable:
            counts.types = _some_types(parsed)
        yield counts
        yield from self._admitter.outputs(parsed, admission)


@dataclass
class _Counts:
    """Of a block's events, or of a file's."""

    usable: int = 0
    valueless: int = 0
    keyed: int = 0
    types: list[str] = field(default_factory=list)

    def among(self, outputs: Iterable[object]) -> Iterator[object]:
        """Adds up the blocks' counts, and passes all else on."""
        for one in outputs:
            if not isinstance(one, _Counts):
                yield one
                continue
            self.usable, self.valueless = self.usable + one.usable, self.valueless + one.valueless
            self.keyed, self.types = self.keyed + one.keyed, self.types or one.types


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


def _some_types(parsed: Parsed) -> list[str]:
    if "type" not in parsed.table.column_names:
        return []
    return parsed.table["type"].drop_null().unique()[:_TYPES_SHOWN].to_pylist()


def _no_values(path: str, types: list[str], layout: Layout) -> InputError:
    if types:
        advice = f"Its types include {', '.join(map(quoted, types))}: give their values with"
        advice += " --conversion_values TYPE=VALUE,..."
    elif layout.conversion_values:
        advice = "None has a type for conversion_values either: name that column with"
        advice += " --conversion_columns type=COLUMN."
    else:
        advice = "If they have types, give each a value with --conversion_values TYPE=VALUE,..."
    return InputError(
        f"No conversion in {path} has a value. Give --default_value, "
        f"or name the column with --conversion_columns value=COLUMN.\n{advice}"
    )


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
