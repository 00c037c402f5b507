"""The way in: from parsed events to envelopes for the joins."""

import time
import zlib
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple, cast

import apache_beam as beam
import numpy as np
from apache_beam.pvalue import DoOutputsTuple, PCollection, TaggedOutput

from ..messages.reading.events import Parsed
from ..messages.reading.layout import Layout
from ..messages.reading.payloads import Message, read_messages, read_records
from ..models.events.admission import Bounds
from ..models.feeds.ends import Intake
from ..models.rules.rules import Rules
from .admitter import INTAKES, Admitter
from .runtime.base import GraphConfig, Transform
from .runtime.buffering import Buffered
from .runtime.envelopes import Envelope, Envelopes, as_envelopes
from .runtime.metrics import count, measure_lateness
from .runtime.stage import Accounts
from .runtime.steps import ACCOUNTS

RawEvent = Mapping[str, object] | Message | bytes | str


class Events(NamedTuple):
    """One stream, ready for the joins."""

    envelopes: Envelopes
    intakes: PCollection[dict[str, Intake]]
    """One for each block, under the stream's name. They say where a replay's clock stops."""
    accounts: Accounts

    @staticmethod
    def of(elements: PCollection, reader: beam.DoFn) -> "Events":
        """Applies a DoFn that yields what an `Admitter` does."""
        read = beam.ParDo(reader).with_outputs(INTAKES, ACCOUNTS, main="envelopes")
        outputs = cast(DoOutputsTuple, elements | "Read" >> read)
        events = Events(as_envelopes(outputs.envelopes), outputs[INTAKES], outputs[ACCOUNTS])
        for collection in events:
            collection.is_bounded = elements.is_bounded
        return events

    def merged(self, others: "Events") -> "Events":
        """These wins, and the losses that came apart from them."""
        pairs = zip(self._fields, self, others, strict=True)
        both = [pair | f"Merge{name.capitalize()}" >> beam.Flatten() for name, *pair in pairs]
        for collection in both:
            collection.is_bounded = self.envelopes.is_bounded
        return Events(as_envelopes(both[0]), *both[1:])


class ParseEvents(Transform[PCollection, Events]):
    """Reads one stream: "bids", "wins", "losses" or "conversions".

    An element is a dict with the event's fields, which arrives at its own `time`. In a stream it
    may also be a message's bytes, in any form that a topic takes, and arrives at its timestamp.
    """

    def __init__(
        self,
        stream: str,
        rules: Rules | GraphConfig,
        *,
        layout: Layout | None = None,
        source: str = "",
    ) -> None:
        super().__init__(rules)
        own = self.config.rules
        layout = layout or Layout(stream, own.join_on, timezone=own.timezone)
        self._layout = replace(layout, conversion_values=own.conversion_values)
        self._source = source or stream
        self.label = f"Parse{stream.capitalize()}"

    def expand(self, input_or_inputs: PCollection) -> Events:
        stamped = not input_or_inputs.is_bounded
        config = replace(self.config, envelopes=self.config.envelopes.for_stream(stamped))
        bounds = Bounds() if stamped or config.live else Bounds(clock_ms=time.time_ns() // 10**6)
        admitter = Admitter(self._layout.events, config, bounds)
        return Events.of(input_or_inputs, _Parse(admitter, self._layout, self._source, stamped))


class _Parse(Buffered[RawEvent]):
    def __init__(self, admitter: Admitter, layout: Layout, source: str, stamped: bool) -> None:
        super().__init__()
        self._admitter, self._layout, self._source, self._stamped = (
            admitter,
            layout,
            source,
            stamped,
        )

    def stamps(self, micros: np.ndarray) -> np.ndarray:
        """In a stream, the last microsecond of the round in which each arrives."""
        rules = self._admitter.config.rules
        if not self._stamped:
            return np.full_like(micros, micros.min())
        return 1000 * rules.round_ms * rules.round_of(micros // 1000) + 999

    def flush(
        self, elements: list[RawEvent], micros: list[int]
    ) -> Iterator[Envelope | TaggedOutput]:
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
        # A subscription that is sought back to a save brings these again.
        unread = [one for one in messages if one.arrival_ms > self._admitter.config.counted_ms]
        count("messages_already_counted", len(messages) - len(unread))
        for parsed in read_messages(unread, self._source, self._layout):
            yield from self._admit(parsed)

    def _message(self, data: bytes, arrival_ms: int) -> Message:
        if not self._stamped:
            raise TypeError("a message has no arrival outside a stream: give ParseEvents dicts")
        # Dataflow does not hand on a message's id, so a dead letter names it by its checksum.
        return Message(data, arrival_ms, f"{zlib.crc32(data):08x}")

    def _admit(self, parsed: Parsed) -> Iterator[Envelope | TaggedOutput]:
        if len(parsed.table):
            lateness = parsed.table["arrival"].to_numpy() - parsed.table["time"].to_numpy()
            measure_lateness(self._admitter.stream, lateness, self._admitter.config.rules)
        return self._admitter.outputs(parsed, self._admitter.admit(parsed))
