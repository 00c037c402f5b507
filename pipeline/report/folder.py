"""Reads an `out` folder. Memory grows with the contexts, and never with the rounds."""

import re
from collections.abc import Callable, Collection, Iterator
from contextlib import suppress
from copy import copy
from dataclasses import dataclass
from datetime import datetime
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import orjson

from ...messages.errors import InputError
from ...messages.wire.codecs import from_line
from ...messages.wire.rows import BidRow, LiftSummary, Rejected
from ...models.returns.statement import Statement
from ..settings.context_parts import context_names
from ..storage.paths import find, open_bytes, read_bytes
from ..storage.statements import STATEMENTS, parse_statements

Key = tuple[str, str]
"""A campaign and a context."""

T = TypeVar("T")
R = TypeVar("R", BidRow, LiftSummary)

_HISTORY_POINTS = 80
_MAX_REASONS, _LETTERS_READ = 1000, 20_000
_PARTICULARS = re.compile(r"""(?<!\w)'.*?'(?!\w)|".*?"|\d[\d.,:TZ+-]*""")


class Point(NamedTuple):
    """A context after one round."""

    time: datetime
    bid: float
    lift: float
    lift_low: float
    lift_high: float


class Gap(NamedTuple):
    stream: str
    start: datetime
    end: datetime
    campaigns: list[str]


@dataclass(frozen=True)
class Reason:
    """Events that were rejected for one cause, and the first of them."""

    count: int
    first: Rejected


@dataclass(frozen=True)
class Outcome:
    """Where a run ended."""

    folder: str
    rows: dict[Key, BidRow]
    began: dict[Key, datetime]
    ledger: dict[str, dict[str, int]]
    settings: dict[str, Any]
    reasons: list[Reason]
    gaps: list[Gap]
    findings: list[tuple[str, str]]
    """The warnings about the input: each one's name, and its particulars."""
    statements: dict[str, Statement]
    """By campaign. The first release wrote none."""

    @property
    def context_heading(self) -> str | None:
        """Such as `city + site`, if a context has several pieces and they have names."""
        written = (self.settings.get(name) or "" for name in ("context_parts", "bid_columns"))
        names = context_names(*map(str, written))
        return " + ".join(names) if len(names) > 1 else None


def read_outcome(folder: str) -> Outcome:
    if not find(folder, "bid_tables*.jsonl") and not find(folder, "summary.json"):
        raise InputError(
            f"{folder} holds no bid_tables.jsonl or summary.json. Give the `out` folder of a run."
        )
    rows, began = _latest(folder, "bid_tables", BidRow)
    ledger = _read_json(folder, "summary.json", dict)
    rejected = sum(counts.get("rejected", 0) for counts in ledger.values())
    return Outcome(
        folder=folder,
        rows=rows,
        began=began,
        ledger=ledger,
        settings=read_settings(folder),
        reasons=_read_reasons(folder, every=rejected // _LETTERS_READ + 1),
        gaps=_read_json(folder, "gaps.json", list, lambda gaps: list(map(_gap, gaps))),
        findings=_read_json(folder, "warnings.json", list, _findings),
        statements=_read_json(folder, STATEMENTS, list, parse_statements) or {},
    )


def read_settings(folder: str) -> dict[str, Any]:
    """As the run wrote them down."""
    return _read_json(folder, "run.json", dict)


def read_dead_letters(folder: str, every: int = 1) -> Iterator[Rejected]:
    return _parsed(folder, "rejected", lambda line: from_line(Rejected, line), every)


def read_summaries(folder: str) -> dict[Key, LiftSummary]:
    return _latest(folder, "lifts", LiftSummary)[0]


def read_histories(outcome: Outcome, keys: Collection[Key]) -> dict[Key, list[Point]]:
    """For each key, the last round in each of a fixed number of equal spans of its life."""
    folder = outcome.folder
    kept: dict[Key, dict[int, tuple[datetime, bytes]]] = {key: {} for key in keys}
    for key, time, line in _parsed(folder, "bid_tables", _stamp):
        # A live job may have appended rounds since the outcome was read.
        if key in kept and outcome.began[key] <= time <= outcome.rows[key].time:
            life = outcome.rows[key].time - outcome.began[key]
            span = -(_HISTORY_POINTS * (outcome.began[key] - time) // life) if life else 0
            if span not in kept[key] or time >= kept[key][span][0]:
                kept[key][span] = time, line
    return {
        key: [_point(_row(folder, BidRow, line)) for _, line in sorted(spans.values())]
        for key, spans in kept.items()
    }


def _point(row: BidRow) -> Point:
    return Point(row.time, row.bid, row.lift, row.lift_low, row.lift_high)


def _latest(folder: str, stem: str, cls: type[R]) -> tuple[dict[Key, R], dict[Key, datetime]]:
    """Each key's newest row, and the time of its oldest. Parts come in any order."""
    newest: dict[Key, tuple[datetime, bytes]] = {}
    began: dict[Key, datetime] = {}
    for key, time, line in _parsed(folder, stem, _stamp):
        if key not in newest or time >= newest[key][0]:
            newest[key] = time, line
        if key not in began or time < began[key]:
            began[key] = time
    return {key: _row(folder, cls, line) for key, (_, line) in newest.items()}, began


def _stamp(line: bytes) -> tuple[Key, datetime, bytes]:
    record = orjson.loads(line)
    return (str(record["campaign"]), str(record["context"])), _zoned(record["time"]), line


def _zoned(written: str) -> datetime:
    time = datetime.fromisoformat(written)
    if time.tzinfo is None:
        raise ValueError("its time names no zone")
    return time


def _row(folder: str, cls: type[R], line: bytes) -> R:
    try:
        return from_line(cls, line)
    except ValueError as error:
        raise InputError(f"{folder} holds a row that is {error}. Run bidlift again.") from None


def _read_reasons(folder: str, every: int) -> list[Reason]:
    """Dead letters counted by cause, the commonest first. Quoted values and numbers may differ.

    Of very many, one in `every` stands for the others.
    """
    counts: dict[tuple[str, str], int] = {}
    firsts: dict[tuple[str, str], Rejected] = {}
    for letter in read_dead_letters(folder, every):
        cause = letter.stream, _PARTICULARS.sub("", letter.reason)
        if cause in counts or len(counts) < _MAX_REASONS:
            counts[cause] = counts.get(cause, 0) + every
            firsts.setdefault(cause, letter)
    reasons = [Reason(count, firsts[cause]) for cause, count in counts.items()]
    return sorted(reasons, key=lambda reason: -reason.count)


def _parsed(folder: str, stem: str, parse: Callable[[bytes], T], every: int = 1) -> Iterator[T]:
    for path in find(folder, f"{stem}*.jsonl"):
        with open_bytes(path) as file:
            for number, line in islice(enumerate(file, 1), 0, None, every):
                try:
                    yield parse(line)
                except (ValueError, KeyError, TypeError):
                    # A line with no end is one that a live job is still writing.
                    if line.endswith(b"\n") and line.strip():
                        raise InputError(
                            f"Line {number} of {path} is damaged. Remove it, or run bidlift again."
                        ) from None


def _gap(written: dict[str, Any]) -> Gap:
    start, end = (_zoned(written[name]) for name in ("start", "end"))
    return Gap(str(written["stream"]), start, end, list(map(str, written["campaigns"])))


def _findings(written: list[dict[str, Any]]) -> list[tuple[str, str]]:
    return [(str(one["warning"]), str(one["detail"])) for one in written]


def _read_json(folder: str, name: str, kind: type, parse: Callable[[Any], Any] = copy) -> Any:
    """The file's content, or an empty `kind` if the job has not written it."""
    for path in find(folder, name):
        with suppress(ValueError, KeyError, TypeError):
            if isinstance(content := orjson.loads(read_bytes(path)), kind):
                return parse(content)
        raise InputError(f"{path} is damaged. Remove it, or run bidlift again.")
    return kind()
