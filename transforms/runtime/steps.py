"""What a stage does with one key's state and records. It touches no timer or state of Beam's.

`stream_fn` and `batch_fn` have the stateful DoFns that call it.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Generic, NamedTuple, TypeVar

from apache_beam.pvalue import TaggedOutput
from apache_beam.transforms.window import GlobalWindow
from apache_beam.utils.timestamp import Timestamp

from ...models.base.inbox import Inbox
from ...models.base.packing import pack
from ...models.base.segments import Archive, Log, Segment
from .base import GraphConfig
from .envelopes import Holds
from .key_state import in_pieces

State = TypeVar("State")

ACCOUNTS = "accounts"
"""The output for all that is kept rather than learned from: ledgers, dead letters, snapshots."""
END_MS = GlobalWindow().max_timestamp().micros // 1000 - 1000
"""The watermark passes this only when no more can come."""


class Snapshot(NamedTuple):
    """A piece of one key's state, or one of its segments, on its way to or from a checkpoint."""

    stage: str
    key: str
    data: bytes
    """An envelope."""
    time_ms: int = 0
    """That of the step that gave it."""
    until_ms: int | None = None
    """When a segment expires."""
    is_first: bool = False
    """Whether it is the first piece of its key's state."""


@dataclass(frozen=True)
class Due(Generic[State]):
    """A key whose time has come."""

    key: str
    state: State
    inbox: Inbox
    now_ms: int
    archive: Archive


class Steps(Generic[State]):
    """A subclass sets `name`, `label` and `position`, and gives `start` and `step`."""

    name: ClassVar[str]
    """It names the stage's timer, its metrics and its part of a checkpoint, so it never changes."""
    label: ClassVar[str]
    """The DoFn's name in the graph, by which an update finds a running job's state."""
    position: ClassVar[int]
    """Its timer is this many milliseconds late, so give it more than the stages that feed it.

    What a timer emits bears its time, and some runners fire a timer as soon as the watermark
    equals it, ahead of envelopes of that same time.
    """
    steps_at_end: ClassVar[bool] = False
    """Whether it takes a last step when a stream ends. Any other saves what it has not used."""
    takes_slices: ClassVar[bool] = False
    """Whether its step opens the inbox a little at a time. Any other's is opened for it."""
    logs: ClassVar[tuple[Log[Any], ...]] = ()
    """Those whose segments it keeps."""

    def __init__(self, config: GraphConfig, bounded: bool) -> None:
        self.config, self.rules, self.bounded = config, config.rules, bounded

    def start(self) -> State:
        """The state of a key that is new."""
        raise NotImplementedError

    def step(self, due: Due[State]) -> Iterable[object]:
        """Takes what is due from the inbox, updates the state in place, and gives the outputs."""
        raise NotImplementedError

    def step_all(self, keys: Sequence[Due[State]]) -> Iterable[object]:
        """A replay steps small keys together."""
        return (output for due in keys for output in self.step(due))

    def seal(self, due: Due[State]) -> Iterable[Segment]:
        """Takes from the state what has become segments."""
        return ()

    def merge(self, parts: Sequence[State]) -> State:
        """One state from those of several shards."""
        raise NotImplementedError

    def set_aside(self, later: Inbox, due_ms: int) -> Iterable[Segment]:
        """In a drain, takes from a round that the clock never reached what is too large to hold."""
        return ()

    def save(self, due: Due[State], is_last: bool) -> Iterable[object]:
        """Called when a save is due, and once no more can come."""
        for number, piece in enumerate(in_pieces([due.state, due.inbox.records])):
            data = self.config.envelopes.seal(piece, Holds.STATE)
            snapshot = Snapshot(self.name, due.key, data, due.now_ms, None, not number)
            yield TaggedOutput(ACCOUNTS, snapshot)

    def save_segments(self, due: Due[State], segments: Iterable[Segment]) -> Iterator[object]:
        for segment in segments if self.config.checkpoint else ():
            data = self.config.envelopes.seal(pack([segment]), Holds.SEGMENT)
            snapshot = Snapshot(self.name, due.key, data, due.now_ms, segment.until_ms)
            yield TaggedOutput(ACCOUNTS, snapshot)

    def recall(self, parts: Sequence[Any]) -> tuple[State, Inbox]:
        """From what `save` packed: nothing for a new key, and several parts under other shards."""
        states = [state for state, _ in parts] or [self.start()]
        inbox = Inbox(record for _, records in parts for record in records)
        return states[0] if len(states) == 1 else self.merge(states), inbox

    def timer_for(self, due_ms: int) -> Timestamp:
        # A round includes its last millisecond, so even the first timer waits for the next.
        return Timestamp(micros=1000 * (due_ms + 1 + self.position))


class Forwarding(Steps[None]):
    """A stage that passes on all that it is given, and so has nothing to save."""

    steps_at_end = True

    def start(self) -> None:
        return None

    def save(self, due: Due[None], is_last: bool) -> tuple[()]:
        return ()
