"""Ambiguous values that the rest of their file may resolve: `03/04/2026`, `1,234` and `1.234`.

The first such value starts one scan of the whole file, so every block is read alike, and a clean
file is read only once. Messages are batched by chance, and so never explain one another.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from functools import cached_property

import pyarrow as pa

from .arrays import matching, trimmed
from .blocks import Block
from .layout import AMOUNTS, Layout

DECIMAL_COMMA = r"\D*(?:[\d. ']*\d,(?:\d\d?|\d{4,})|(?:0|\d{4,}|[\d. ']+[. ']\d{3}),\d{3})[^\d.,]*"
_DECIMAL_POINT = (
    r"\D*(?:[\d, ']*\.(?:\d\d?|\d{4,})|(?:0?|\d{4,}|[\d, ']+[, ']\d{3})\.\d{3}"
    r"|\d{1,3}(?:,\d{3}){2,})[^\d.,]*"
)
_LOW, _HIGH, _YEAR = r"(?:0?[1-9]|1[0-2])", r"(?:1[3-9]|2\d|3[01])", r"[-/.]\d{4}(?:\D.*)?"
_ORDERS = {"%d": f"{_HIGH}[-/.]{_LOW}{_YEAR}", "%m": f"{_LOW}[-/.]{_HIGH}{_YEAR}"}
_MAJORITY = 0.9
"""The share of the clear values that decides, so that a few stray rows do not."""


class Conventions:
    """None means unknown. `blocks` reads the file again from its start."""

    def __init__(self, layout: Layout, blocks: Callable[[], Iterable[Block]] | None = None) -> None:
        self._layout, self._blocks, self.is_of_file = layout, blocks or tuple, bool(blocks)
        self.may_be_european = layout.decimal_mark == ","
        """Whether anything so far suggests that a point may group thousands."""

    @cached_property
    def leading_code(self) -> str | None:
        """`%d` or `%m`, for dates that end with their year."""
        stated = (self._layout.time_format or "")[:2]
        return stated if stated in _ORDERS else self._majority(["time"], _ORDERS)

    @cached_property
    def decimal_mark(self) -> str | None:
        """The file comes first, as one setting serves three streams that may differ."""
        marks = {".": _DECIMAL_POINT, ",": DECIMAL_COMMA}
        return self._majority(AMOUNTS, marks) or self._layout.decimal_mark

    def _majority(self, fields: Iterable[str], patterns: dict[str, str]) -> str | None:
        votes: Counter[str] = Counter()
        for block in self._blocks():
            columns = (block.columns[field][0] for field in fields if field in block.columns)
            for text in (trimmed(column) for column in columns if column.type == pa.string()):
                votes += {choice: matching(text, own).sum() for choice, own in patterns.items()}
        return next((own for own in votes if votes[own] >= _MAJORITY * votes.total()), None)
