"""The verdict on the input: docs/output.md, "Stops". A finding names its cause and its setting."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

from ..base.packing import stored
from ..base.tally import divide
from ..base.warnings import STOPS, WarningFlag, names_of
from ..rules.rules import Rules

_FEW_ROWS = 20
_SHOWN = 5


class Doubt(NamedTuple):
    """A sign that the input may have been misread."""

    flag: WarningFlag
    detail: str
    share: float = math.inf
    """Of the stream's rows that it concerns. With none, only the setting that it names ends it."""


@stored("Finding", renamed={"stops_replay": None})
@dataclass(frozen=True)
class Finding:
    flag: int
    detail: str

    @property
    def warning(self) -> str:
        return "".join(names_of(self.flag))

    @property
    def stops(self) -> bool:
        return bool(self.flag & STOPS)


@stored("Findings")
@dataclass(frozen=True)
class Findings:
    """All that stand at one time."""

    time_ms: int = 0
    found: tuple[Finding, ...] = ()


def standing(doubts: Iterable[Doubt], rules: Rules) -> Iterator[Finding]:
    """The doubts that concern more rows than `max_rejected` allows."""
    for flag, detail, share in doubts:
        if share == math.inf:
            yield Finding(flag.value, detail)
        elif share > rules.max_rejected:
            enough = math.ceil(100 * share) / 100
            yield Finding(
                flag.value, f"{detail} To go on as it is, set max_rejected to {enough:g}."
            )


def flags_of(findings: Iterable[Finding]) -> int:
    return sum({finding.flag for finding in findings})


def share_of(rows: float, total: float, least: float = 0.0) -> float:
    """0 if it is under `least`, which sound logs may reach."""
    share = min(float(divide(rows, max(total, rows))), 1.0)
    return share if share >= least else 0.0


def share_if_many(rows: float, total: float, least: float = 0.0) -> float:
    """A few rows count only if they are most of the stream."""
    return share_of(rows, total, least if rows >= _FEW_ROWS else max(least, 0.5 + 1e-9))


def about(count: float) -> str:
    return f"{math.ceil(count - 1e-6):,}"


def listed(names: Iterable[str], longest: int = 60) -> str:
    every = list(names)
    shown = ", ".join(repr(name[-longest:]) for name in every[:_SHOWN])
    return shown + (f" and {len(every) - _SHOWN:,} more" if len(every) > _SHOWN else "")
