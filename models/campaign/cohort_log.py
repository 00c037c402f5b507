"""Stores the cohorts' cells as a log of what each step added, so that they too are not rewritten.

Where auctions are sparse there are about as many cells as auctions in the window.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Floats, Ints, Steps, Times
from ..base.labels import Labels
from ..base.packing import stored
from ..base.segments import Log
from ..base.tally import Tally
from ..joins.history import followed_ms
from ..joins.strata import STRATA
from ..outcomes.cohorts import Cohorts
from ..rules.rules import Rules
from .campaign import Campaign

_ROUNDING = 1e-13


@stored("CohortCells")
@dataclass(frozen=True)
class CohortCells(Block):
    """Additions to `Cohorts.cells`."""

    label: Labels
    """The campaign, and which of its instruments."""
    end: Times
    """That of the cohort, which may since have been merged with a later one."""
    context: Ints
    stratum: Steps
    sums: Floats


def _life_ms(rules: Rules) -> int:
    """A cohort usually ends sooner. The rows of one that does not are written again."""
    return followed_ms(rules) + 4 * rules.round_ms


CELLS = Log("cohort_cells", CohortCells, _life_ms)


def attach(campaigns: list[Campaign], logged: CohortCells) -> None:
    """Gives the cohorts their cells."""
    for _, cohorts, rows in _each(campaigns, logged):
        _add(cohorts.cells, cohorts, rows, 1)


def detach(
    campaigns: list[Campaign], logged: CohortCells, now_ms: int, rules: Rules
) -> CohortCells:
    """Takes the cells away, and gives all of them that the log will not bring back."""
    changes = []
    for name, cohorts, rows in _each(campaigns, CELLS.alive(logged, now_ms, rules)):
        cells, cohorts.cells = cohorts.cells, Tally.of_width(4)
        before = Tally(cells.group, cells.step, np.abs(cells.sums))
        _add(cells, cohorts, rows, -1)
        size = before.get(cells.group, cells.step)
        cells.keep((np.abs(cells.sums) - _ROUNDING * size).max(axis=1, initial=0) > 0)
        end = cohorts.end_ms[cells.step // STRATA]
        changed = CohortCells(
            arrival=np.where(end + _life_ms(rules) >= now_ms, end, now_ms),
            label=Labels(np.zeros(len(end), np.int32), (name,)),
            end=end,
            context=cells.group,
            stratum=(cells.step % STRATA).astype(np.int16),
            sums=cells.sums,
        )
        changes.append(changed)
    return CohortCells.concat(changes)


def _each(
    campaigns: list[Campaign], logged: CohortCells
) -> Iterator[tuple[tuple[str, str], Cohorts, CohortCells]]:
    rows = {logged.label.names[code]: own for code, own in logged.grouped(logged.label.codes)}
    for campaign in campaigns:
        for part, instrument in campaign.instruments.named():
            name = campaign.name, part
            yield name, instrument.cohorts, rows.get(name, CohortCells.empty())


def _add(cells: Tally, cohorts: Cohorts, rows: CohortCells, sign: int) -> None:
    if len(rows := rows[rows.end > cohorts.start_ms]):
        step = np.searchsorted(cohorts.end_ms, rows.end) * STRATA + rows.stratum
        cells.add(rows.context, step, *(sign * rows.sums.T))
