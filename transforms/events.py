"""The way in: from parsed events to parcels for the joins."""

import zlib
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import apache_beam as beam
import numpy as np
from apache_beam.metrics.metric import Metrics
from apache_beam.pvalue import TaggedOutput

from ..messages.parsing import Layout, Message, Parsed, read_messages, read_records
from ..messages.wire.rows import Rejected
from ..models.base.hashing import NO_ID
from ..models.base.ledger import Ledger
from ..models.base.rules import Rules
from ..models.joins.admission import Admission, Origin, admit
from ..models.joins.events import Conversions
from .buffering import Buffered
from .routing import by_hash
from .stage import ACCOUNTS, Plan
from .wiring import Planned, as_parcels

_ARRIVALS = "arrivals"


class Events(NamedTuple):
    """One stream, ready for the joins."""

    parcels: Any
    arrivals: Any
    """The last arrival of each block, which is where a replay's clock stops."""
    accounts: Any

    @staticmethod
    def of(elements: Any, reader: beam.DoFn) -> "Events":
        """Applies a DoFn that yields what a `Gate` does."""
        read = beam.ParDo(reader).with_outputs(_ARRIVALS, ACCOUNTS, main="parcels")
        outputs = elements | "Read" >> read
        events = Events(as_parcels(outputs.parcels), outputs[_ARRIVALS], outputs[ACCOUNTS])
        for collection in events:
            collection.is_bounded = elements.is_bounded
        return events


@dataclass(frozen=True)
class Gate:
    """Admits one stream's events, and accounts for each."""

    stream: str
    plan: Plan
    resumed_ms: int | None = None
    as_of_ms: int | None = None

    def admit(self, parsed: Parsed) -> Admission:
        origin = Origin(parsed.source, parsed.positions, parsed.raw)
        bounds = self.resumed_ms, self.as_of_ms
        return admit(self.stream, parsed.table, origin, self.plan.rules, *bounds)

    def outputs(self, parsed: Parsed, admission: Admission) -> Iterator[Any]:
        events, letters = admission.events, list(parsed.rejected)
        for reason, rows in admission.refused.items():
            origins = zip(
                parsed.positions[rows].tolist(), parsed.raw(rows).to_pylist(), strict=True
            )
            letters += (Rejected(self.stream, parsed.source, *at, reason) for at in origins)
        yield from (TaggedOutput(ACCOUNTS, letter) for letter in letters)
        read = Ledger.reading(self.stream, len(events) + len(letters))
        yield TaggedOutput(ACCOUNTS, read + Ledger.deciding(self.stream, rejected=len(letters)))
        if len(events) == 0:
            return
        yield TaggedOutput(_ARRIVALS, int(events.arrival.max()))
        if isinstance(events, Conversions):
            ids = np.where(events.conversion == NO_ID, events.key, events.conversion)
        else:
            ids = events.auction
        for key, rows in by_hash(events, ids, self.plan.rules):
            yield self.plan.post.send(key, [rows])


class ParseEvents(Planned):
    """Reads one stream: "bids", "wins" or "conversions".

    An element is a dict with the event's fields, or a message's bytes in any form that an input
    topic takes. In a stream it arrives at its Beam timestamp, and otherwise at its own `time`.
    """

    def __init__(
        self, stream: str, rules: Rules | Plan, *, layout: Layout | None = None, source: str = ""
    ) -> None:
        super().__init__(rules)
        own = self.plan.rules
        self._layout = layout or Layout(stream, own.join_on, timezone=own.timezone)
        self._source = source or stream
        self.label = f"Parse{stream.capitalize()}"

    def expand(self, input_or_inputs: Any) -> Events:
        gate = Gate(self._layout.stream, self.plan)
        stamped = not input_or_inputs.is_bounded
        return Events.of(input_or_inputs, _Parse(gate, self._layout, self._source, stamped))


class _Parse(Buffered):
    def __init__(self, gate: Gate, layout: Layout, source: str, stamped: bool) -> None:
        super().__init__()
        self._gate, self._layout, self._source, self._stamped = gate, layout, source, stamped

    def flush(self, elements: list[Any], micros: list[int]) -> Iterable[Any]:
        records, arrivals, messages = [], [], []
        for element, stamp in zip(elements, micros, strict=True):
            if isinstance(element, Message):
                messages.append(element)
            elif isinstance(element, Mapping):
                records.append(element)
                arrivals.append(stamp // 1000)
            else:
                data = element.encode() if isinstance(element, str) else element
                messages.append(self._message(data, stamp // 1000))
        if records:
            known = arrivals if self._stamped else None
            yield from self._admit(read_records(records, known, self._source, self._layout))
        if messages:
            yield from self._admit(read_messages(messages, self._source, self._layout))

    def _message(self, data: bytes, arrival_ms: int) -> Message:
        if not self._stamped:
            raise TypeError("a message has no arrival outside a stream: give ParseEvents dicts")
        # Dataflow does not hand on a message's id, so a dead letter names it by its checksum.
        return Message(data, arrival_ms, f"{zlib.crc32(data):08x}")

    def _admit(self, parsed: Parsed) -> Iterator[Any]:
        if len(parsed.table):
            lateness = parsed.table["arrival"].to_numpy() - parsed.table["time"].to_numpy()
            metric = Metrics.distribution("bidlift", f"{self._gate.stream}_lateness_ms")
            metric.update(max(int(lateness.max()), 0))
        return self._gate.outputs(parsed, self._gate.admit(parsed))
