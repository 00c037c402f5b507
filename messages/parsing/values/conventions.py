"""Ambiguous values that the rest of their file may resolve: `03/04/2026`, `1,234` and `1.234`.

The first ambiguous value starts one scan of the whole file, so every block is read alike, and a
clean file is read only once.
"""

from collections import Counter
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from ...errors import InputError
from ..arrays import byte_at, bytes_of, matching, trimmed
from ..decoding.charsets import quoted
from . import amounts
from .blocks import Block
from .layout import AMOUNTS, Layout
from .timestamps import day_first_in

_MAJORITY = 0.9
"""The share of votes that decides, so that a few stray rows do not."""

_LOW, _HIGH = r"(?:0?[1-9]|1[0-2])", r"(?:1[3-9]|2\d|3[01])"
_YEAR = r"[-/.]\d{4}(?:\D.*)?"
_EITHER_WAY = rf"\d\d?[-/.]\d\d?{_YEAR}"
_SAME_EITHER_WAY = "(?:" + "|".join(rf"0?{n}[-/.]0?{n}" for n in range(1, 13)) + ")" + _YEAR


@dataclass(frozen=True)
class Conventions:
    """None means unknown, and a value that is ambiguous without it is rejected."""

    decimal_mark: str | None
    day_first: bool | None

    @classmethod
    def stated_in(cls, layout: Layout) -> "Conventions":
        return cls(layout.decimal_mark, day_first_in(layout.time_format))


@dataclass(frozen=True)
class _Ambiguity:
    position: int
    value: str


class Sniffer:
    """Infers the conventions of one file. `blocks` reads that file again from its start."""

    def __init__(self, blocks: Callable[[], Iterable[Block]], name: str, layout: Layout) -> None:
        self._blocks, self._name, self._layout = blocks, name, layout
        self._votes: Counter[str] = Counter()
        self._ambiguities: dict[str, _Ambiguity] = {}
        self._point_is_ambiguous = layout.decimal_mark == ","
        self._assumed_point = False

    def conventions(self, block: Block) -> Conventions:
        return Conventions(self._decimal_mark(block), self._day_first(block))

    def _day_first(self, block: Block) -> bool | None:
        if self._layout.time_format:
            return day_first_in(self._layout.time_format)
        if not any(_may_lead_with_day(text) for text in _texts(block, ["time"])):
            return None
        order = self._majority("day", "month")
        if order is None and (ambiguity := self._ambiguities.get("date")):
            raise self._ambiguity_error(
                ambiguity,
                "could be day first or month first",
                "Say which with --time_format, as in '%d/%m/%Y %H:%M:%S' or '%m/%d/%Y %H:%M:%S'.",
            )
        return None if order is None else order == "day"

    def _decimal_mark(self, block: Block) -> str | None:
        stated = self._layout.decimal_mark
        texts = _texts(block, AMOUNTS)
        self._point_is_ambiguous = (
            self._point_is_ambiguous or block.semicolons or any(map(_has_comma_or_euro, texts))
        )
        if not self._point_is_ambiguous:
            self._assumed_point = self._assumed_point or any(map(_has_ambiguous_point, texts))
            return "."
        # The file comes first, as one setting serves three streams that may differ.
        mark = self._majority(".", ",") or stated
        if mark == "," and self._assumed_point:
            mark = stated
        ambiguity = self._ambiguities.get("comma")
        if block.semicolons or self._votes[","]:
            ambiguity = ambiguity or self._ambiguities.get("point")
        if ambiguity and mark is None:
            raise self._ambiguity_error(
                ambiguity,
                "could have decimals or thousands",
                "Give the file's decimal mark with --decimal_mark '.' or --decimal_mark ','.",
            )
        return mark

    def _majority(self, *choices: str) -> str | None:
        votes = self._scanned_votes
        total = sum(votes[choice] for choice in choices)
        return next((c for c in choices if total and votes[c] >= _MAJORITY * total), None)

    @cached_property
    def _scanned_votes(self) -> Counter[str]:
        for block in self._blocks():
            for text in map(trimmed, _texts(block, ["time"])):
                if _may_lead_with_day(text):
                    self._scan_dates(text, block.positions)
            for text in map(trimmed, _texts(block, AMOUNTS)):
                self._scan_amounts(text, block.positions)
        return self._votes

    def _scan_dates(self, text: pa.Array, positions: np.ndarray) -> None:
        self._votes["day"] += int(matching(text, f"{_HIGH}[-/.]{_LOW}{_YEAR}").sum())
        self._votes["month"] += int(matching(text, f"{_LOW}[-/.]{_HIGH}{_YEAR}").sum())
        either = matching(text, f"{_LOW}[-/.]{_LOW}{_YEAR}") & ~matching(text, _SAME_EITHER_WAY)
        self._record_ambiguity("date", either, text, positions)

    def _scan_amounts(self, text: pa.Array, positions: np.ndarray) -> None:
        ambiguous_point = matching(text, amounts.AMBIGUOUS_POINT)
        self._votes["."] += int((matching(text, amounts.DECIMAL_POINT) & ~ambiguous_point).sum())
        self._votes[","] += int(matching(text, amounts.DECIMAL_COMMA).sum())
        self._record_ambiguity("point", ambiguous_point, text, positions)
        self._record_ambiguity("comma", matching(text, amounts.AMBIGUOUS_COMMA), text, positions)

    def _record_ambiguity(
        self, kind: str, mask: np.ndarray, text: pa.Array, positions: np.ndarray
    ) -> None:
        if mask.any():
            row = int(mask.argmax())
            self._ambiguities.setdefault(kind, _Ambiguity(int(positions[row]), text[row].as_py()))

    def _ambiguity_error(self, ambiguity: _Ambiguity, question: str, hint: str) -> InputError:
        return InputError(
            f"{self._name}, row {ambiguity.position}: {quoted(ambiguity.value)} {question}, "
            f"and the file does not settle it.\n{hint}"
        )


def _texts(block: Block, fields: Iterable[str]) -> list[pa.Array]:
    columns = (block.columns[field][0] for field in fields if field in block.columns)
    return [column for column in columns if pa.types.is_string(column.type)]


def _may_lead_with_day(text: pa.Array) -> bool:
    if all((byte_at(text, place) - ord("0") <= 9).all() for place in range(3)):
        return False
    return bool(matching(trimmed(text), _EITHER_WAY).any())


def _has_comma_or_euro(text: pa.Array) -> bool:
    data = bytes_of(text)
    return b"," in data or "€".encode() in data


def _has_ambiguous_point(text: pa.Array) -> bool:
    rows = np.flatnonzero(byte_at(text, -4) == ord("."))
    return bool(matching(text.take(rows), amounts.AMBIGUOUS_POINT).any())
