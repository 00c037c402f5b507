"""Chooses the rows that are the stream's events, and notes what else the others seem to be."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pyarrow as pa

from ..wire.users import NULLS
from . import hints
from .arrays import mask_of, matching, of_distinct, pc
from .blocks import Block, Notes
from .labels import FALSE, absent, text_of
from .layout import BEFORE, Layout
from .mapping import Condition
from .order_rows import OrderRows

_VALUES_NOTED = 40
_UNSET = pa.array(NULLS + FALSE)
_DELETES, _SUPERSEDED = r"(?i)-?d|delete[d]?|remove", r"(?i)update_(?:preimage|before)|-u"
_SYNONYMS = {
    word: plain
    for plain, words in {"": "null \\n nan", "1": "true t yes", "0": "false f no"}.items()
    for word in words.split()
}


class Selector:
    """Takes the blocks of one file in order, since an order's rows may lie in two."""

    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._order_rows = OrderRows()

    def select(self, block: Block) -> Block:
        """The rows that pass the filter and delete nothing. A broken row stays, to be rejected."""
        if "conversion_id" in block.columns and len(block):
            block = replace(block, columns=self._order_rows.filled(block.columns))
        deleted, keep = _changes(block)
        for key, condition in self._layout.conditions.items():
            keep &= _holds(condition, block.columns[key][0])
        keep |= block.errors.astype(bool)
        chosen = block.only(keep)
        notes = block.notes + _kinds(chosen, self._layout)
        if self._layout.conditions:
            notes["kept",] = int(keep.sum())
            notes["passed_over",] = 0 if keep.any() else _passed_over(block, self._layout)
        cancelled = None
        if self._layout.stream == "conversions" and not keep.all():
            cancelled, notes["undone",] = _taken_back(block, keep, deleted & ~keep, self._layout)
        return replace(chosen, filtered=int((~keep).sum()), notes=+notes, cancelled=cancelled)


def _changes(block: Block) -> tuple[np.ndarray, np.ndarray]:
    """In a change feed, the rows that delete their order, and those that give it as it stands."""
    deleted, superseded = np.zeros((2, len(block)), bool)
    for key, (column, *_) in block.columns.items():
        if key.startswith(f"{hints.CHANGE}:"):
            deleted |= matching(text_of(column), _DELETES)
            superseded |= matching(text_of(column), _SUPERSEDED)
        elif key.startswith(f"{hints.DELETED}:"):
            deleted |= _is_set(column)
    return deleted, ~deleted & ~superseded


def _taken_back(
    block: Block, keep: np.ndarray, deleted: np.ndarray, layout: Layout
) -> tuple[Block | None, int]:
    """The dropped rows that take their order back, and how many may undo only a part of one."""
    parts = block.columns.get("conversion_id", ())
    if BEFORE in block.columns:
        earlier = list(map(text_of, block.columns[BEFORE]))
        pairs = zip(earlier, map(text_of, parts or earlier), strict=True)
        parts = [pc.if_else(pc.equal(now, ""), before, now) for before, now in pairs]
    if not parts:
        return None, int(deleted.sum())
    is_named = ~absent("conversion_id", text_of(parts[-1]))
    order = pc.binary_join_element_wise(*map(text_of, parts), "+").dictionary_encode().indices
    last_kept = np.full(len(block), -1)
    last_kept[order.to_numpy()[keep]] = np.flatnonzero(keep)
    last_kept = last_kept[order.to_numpy()]
    undone = _undone(block, keep, layout) & is_named & ~deleted
    has_lines = any(key.partition(":")[0] in ("line_id", hints.ITEM) for key in block.columns)
    # Beside a row that is kept, it may be one line or an earlier version that was undone.
    unclear = ((undone | (deleted & has_lines)) & (last_kept >= 0)) | (deleted & ~is_named)
    # An order that is inserted again stands, as some feeds write an update so.
    is_final = (undone | deleted) & ~unclear & (last_kept < np.arange(len(block)))
    return replace(block, columns={"conversion_id": parts}).only(is_final), int(unclear.sum())


def _passed_over(block: Block, layout: Layout) -> int:
    """How many rows the filter does not ask for, though they are not plainly something else."""
    counts = (
        count
        for key, condition in layout.conditions.items()
        if not condition.negated
        for value, count in _commonest(text_of(block.columns[key][0]))
        if not _holds(condition, pa.array([value]))[0]
        if not hints.is_foreign(value, hints.KIND, layout.stream, tells_losses=False)
    )
    return sum(counts)


def _holds(condition: Condition, column: pa.Array) -> np.ndarray:
    wanted = set(map(_comparable, condition.values))
    holds = of_distinct(text_of(column), lambda value: _comparable(value) in wanted)
    return holds != condition.negated


def _is_set(column: pa.Array) -> np.ndarray:
    return ~mask_of(pc.is_in(pc.utf8_lower(text_of(column)), _UNSET))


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
        elif role == hints.SAMPLE:
            notes["sampled", name] = int(
                (~matching(text_of(column), r"|(?:0|1|100)(?:[.,]0+)?%?")).sum()
            )
        elif role == hints.REFUNDED:
            notes["refunded", name] = int(matching(text_of(column), ".*[1-9].*").sum())
        elif role in (hints.BAD_FLAG, hints.GOOD_FLAG):
            if tells_losses and hints.is_outcome(name):
                continue
            unset = int((~_is_set(column)).sum())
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
    for key, condition in layout.conditions.items():
        says_so = of_distinct(text_of(column := block.columns[key][0]), hints.undoes_order)
        says_so |= hints.undoes_order(str(condition.column))
        undone |= says_so & ~_holds(condition, column)
    return undone & ~keep
