"""Admits one stream's parsed events to the joins, and accounts for every row."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
from apache_beam.pvalue import TaggedOutput

from ..messages.reading.arrays import mask_of, pc
from ..messages.reading.events import Parsed
from ..models.base.labels import Labels
from ..models.events.admission import TOO_OLD, Admission, Bounds, OldRows, Origin, admit
from ..models.events.blocks import Cancellations, Conversions
from ..models.events.ledger import Ledger
from ..models.events.letters import Letters
from ..models.events.notes import Key, Notes
from ..models.feeds.ends import Intake
from ..models.joins.resharding import shard_of
from .routing import by_hash
from .runtime.base import GraphConfig
from .runtime.envelopes import Envelope
from .runtime.steps import ACCOUNTS

INTAKES = "intakes"


@dataclass(frozen=True)
class Admitter:
    stream: str
    config: GraphConfig
    bounds: Bounds = Bounds()

    def admit(self, parsed: Parsed) -> Admission:
        origin = Origin(parsed.source, parsed.block.positions, parsed.raw)
        return admit(self.stream, parsed.table, origin, self.config.rules, self.bounds)

    def outputs(self, parsed: Parsed, admission: Admission) -> Iterator[Envelope | TaggedOutput]:
        events, envelopes, rules = admission.events, self.config.envelopes, self.config.rules
        refused = dict(admission.refused)
        if isinstance(admission.too_old, Conversions) and TOO_OLD in refused:
            letters = self._refused(parsed, TOO_OLD, refused.pop(TOO_OLD))
            shards = shard_of(admission.too_old.identity, rules.shards)
            for shard, rows in admission.too_old.grouped(shards):
                yield envelopes.wrap(str(shard), [OldRows(rows, letters[shards == shard])])
        if len(parsed.cancelled):
            cancelled = Cancellations.of(parsed.cancelled, rules)
            for key, rows in by_hash(cancelled, cancelled.identity, rules):
                yield envelopes.wrap(key, [rows])
        unread = self._letters(parsed, *(one.combine_chunks() for one in parsed.rejected.columns))
        letters = Letters.concat(
            [unread, *(self._refused(parsed, *one) for one in refused.items())]
        )
        letters = letters[np.argsort(letters.position, kind="stable")]
        yield from (TaggedOutput(ACCOUNTS, one) for one in envelopes.post(letters))
        read = Ledger.reading(self.stream, len(parsed.table) + len(unread) + parsed.block.filtered)
        dropped = Ledger.deciding(
            self.stream, rejected=len(letters), filtered=parsed.block.filtered
        )
        yield TaggedOutput(ACCOUNTS, read + dropped)
        yield TaggedOutput(INTAKES, {self.stream: Intake.of(events, admission.too_old)})

        # The notes travel with the first of the events, if there are any.
        unusable = Notes.of(self._unusable(parsed, admission, letters), self.stream)
        notes = Notes.total([Notes.of(parsed.notes), admission.notes, unusable])
        riders = [notes] if notes else []
        ids = events.identity if isinstance(events, Conversions) else events.auction
        for key, rows in by_hash(events, ids, rules):
            yield envelopes.wrap(key, [rows, *riders])
            riders = []
        if riders:
            yield envelopes.wrap("0", riders)

    def _unusable(self, parsed: Parsed, admission: Admission, letters: Letters) -> Counter[Key]:
        """What `max_rejected` is held against. A row with no time goes by the next that has one."""
        is_current = np.ones(len(letters), bool)
        if not admission.is_current.all():
            places = np.searchsorted(parsed.block.positions[:-1], letters.position)
            is_current = admission.is_current[places]
        is_guest = mask_of(pc.equal(letters.reason, f"{self.config.rules.join_on} is missing"))
        is_guest &= self.stream == "conversions"
        unusable, notes = np.flatnonzero(is_current & ~is_guest), Counter[Key]()
        notes["read",] = len(parsed.table) + len(parsed.rejected)
        notes["current",] = len(admission.events) + int(is_current.sum())
        notes["unusable",] = len(unusable)
        if self.config.rules.join_on == "user_id":
            notes["guests",] = int((is_current & is_guest).sum())
        if len(unusable):
            # The middle one most likely has the commonest reason.
            ((_, source, position, _, reason),) = letters[unusable[[len(unusable) // 2]]].rows()
            notes["example", source, str(position), reason] = len(unusable)
        return notes

    def _refused(self, parsed: Parsed, reason: str, rows: np.ndarray) -> Letters:
        reasons = pa.repeat(reason, len(rows))
        return self._letters(parsed, parsed.block.positions[rows], parsed.raw(rows), reasons)

    def _letters(
        self, parsed: Parsed, position: np.ndarray, raw: pa.Array, reason: pa.Array
    ) -> Letters:
        sources = Labels(np.zeros(len(position), np.int32), ((parsed.source,),))
        return Letters.of(self.stream, sources, np.asarray(position), raw, reason)
