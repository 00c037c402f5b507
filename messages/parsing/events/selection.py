"""Chooses the rows that are the stream's events, and notes what else the others seem to be."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..arrays import WordSet, mask_of, matching, pc
from ..values import hints
from ..values.blocks import Block, Notes
from ..values.labels import FALSE, NULLS, absent, text_of
from ..values.layout import Layout
from ..values.mapping import Condition, Constant
from .order_rows import OrderRows

_VALUES_NOTED = 40
_UNSET = WordSet(NULLS + FALSE)
_SYNONYMS = {
    word: plain
    for plain, words in {"": "null \\n nan", "1": "true t yes", "0": "false f no"}.items()
    for word in words.split()
}
_MISSED = (
    *("user_id", "campaign", "won", "loss_reason"),
    *("conversion_id", "value", "currency", "line_id"),
)
"""The optional fields whose absence from one file changes what is learned.

A price may well come in another file, that of the billing notices.
"""


class Selector:
    """Takes the blocks of one file in order, since an order's rows may lie in two."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._order_rows = OrderRows()

    def select(self, block: Block) -> tuple[Block, np.ndarray]:
        """The rows that pass the filter, and which they are. A broken row stays, to be rejected."""
        if "conversion_id" in block.columns and len(block.positions):
            block = replace(block, columns=self._order_rows.filled(block.columns))
        keep = np.ones(len(block.positions), bool)
        for key, condition in self._layout.conditions.items():
            if key in block.columns:
                keep &= _holds(condition, block.columns[key][0])
        keep[list(block.errors)] = True
        chosen = block.only(keep)
        notes = _kinds(chosen, self._layout)
        if self._layout.conditions:
            notes.update({("kept",): int(keep.sum())})
            notes["passed_over",] = 0 if keep.any() else _passed_over(block, self._layout)
        if "conversion_id" in block.columns and not keep.all():
            ids, undone = (
                text_of(block.columns["conversion_id"][-1]),
                _undone(block, keep, self._layout),
            )
            # Beside a row that is kept, it may be one line or an earlier version that was undone.
            has_twin = mask_of(pc.is_in(ids, ids.filter(keep))) & ~absent("conversion_id", ids)
            notes["undone",] = int((undone & has_twin).sum())
            chosen = replace(chosen, cancelled=block.only(undone & ~has_twin))
        return replace(chosen, filtered=int((~keep).sum()), notes=+notes), keep


def select_in_file(blocks: Iterator[Block], name: str, layout: Layout) -> Iterator[Block]:
    selector, kept = Selector(layout), 0
    for block in blocks:
        chosen, _ = selector.select(replace(block, in_file=True))
        kept += len(chosen.positions)
        if block.missing and kept:
            raise block.missing
        if len(chosen.positions):
            yield replace(chosen, notes=chosen.notes + _columns_noted(chosen, name, layout))
        elif chosen.filtered:
            yield chosen


def _columns_noted(block: Block, name: str, layout: Layout) -> Notes:
    """Which fields the file has and lacks, to compare it with the stream's other files."""
    fields = [field for field in _MISSED if field in layout.sources]
    lacks = {*fields} - {*block.columns} if block.lacks is None else {*fields} & {*block.lacks}
    fields = [field for field in (*fields, "price") if layout.mapped.get(field) != (Constant(""),)]
    has = Counter(("has", field) for field in fields if field in block.columns)
    rows = len(block.positions)
    return has + Counter({("lacks", field, name): rows for field in sorted(lacks)})


def _passed_over(block: Block, layout: Layout) -> int:
    """How many rows the filter does not ask for, though they are not plainly something else."""
    counts = (
        count
        for key, condition in layout.conditions.items()
        if key in block.columns and not condition.negated
        for value, count in _commonest(text_of(block.columns[key][0]))
        if not _holds(condition, pa.array([value]))[0]
        if not hints.is_foreign(value, hints.KIND, layout.stream, tells_losses=False)
    )
    return sum(counts)


def _holds(condition: Condition, column: pa.Array) -> np.ndarray:
    encoded = pc.dictionary_encode(text_of(column))
    wanted = set(map(_comparable, condition.values))
    holds = [_comparable(value) in wanted for value in encoded.dictionary.to_pylist()]
    return np.array(holds, bool)[encoded.indices.to_numpy()] != condition.negated


def _comparable(value: str) -> str:
    """A warehouse's null is blank, its `true` is another's `1`, and a data frame's `1.0` is too."""
    word = unicodedata.normalize("NFKC", value).casefold().strip()
    word = re.sub(r"^(-?\d+)\.0+$", r"\1", word)
    return _SYNONYMS.get(word, word)


def _kinds(block: Block, layout: Layout) -> Notes:
    """What each column holds that may tell kinds of rows apart."""
    notes: Notes = Counter()
    tells_losses = layout.events == "wins" and bool({"won", "loss_reason"} & block.columns.keys())
    for key, (column, *_) in block.columns.items():
        role, _, name = key.partition(":")
        if role in (hints.EVENT, hints.KIND, hints.STATUS):
            for value, count in _commonest(text_of(column)):
                foreign = hints.is_foreign(value, role, layout.stream, tells_losses)
                notes["kind", name, value[:60], "foreign" * foreign] += count
        elif role == hints.REFUNDED:
            notes["refunded", name] = int(matching(text_of(column), ".*[1-9].*").sum())
        elif role in (hints.BAD_FLAG, hints.GOOD_FLAG):
            if tells_losses and hints.is_outcome(name):
                continue
            unset = int(_UNSET.holds(pc.utf8_lower(text_of(column))).sum())
            notes["kind", name, "|false", "foreign" * (role == hints.GOOD_FLAG)] = unset
            notes["kind", name, "true", "foreign" * (role == hints.BAD_FLAG)] = len(column) - unset
    return notes


def _commonest(text: pa.Array) -> Iterator[tuple[str, int]]:
    found = pc.value_counts(text)
    found = found.take(pc.array_sort_indices(found.field(1), "descending")[:_VALUES_NOTED])
    return zip(*(part.to_pylist() for part in found.flatten()), strict=True)


def _undone(block: Block, keep: np.ndarray, layout: Layout) -> np.ndarray:
    """Which rows were dropped for being cancelled or refunded."""
    undone = np.zeros(len(keep), bool)
    for key in layout.conditions.keys() & block.columns.keys():
        condition, column = layout.conditions[key], block.columns[key][0]
        encoded = pc.dictionary_encode(text_of(column))
        says_so = np.array(list(map(hints.undoes_order, encoded.dictionary.to_pylist())), bool)
        says_so |= hints.undoes_order(str(condition.column))
        undone |= says_so[encoded.indices.to_numpy()] & ~_holds(condition, column)
    return undone & ~keep
