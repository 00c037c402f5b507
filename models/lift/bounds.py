"""A campaign's rows where no lost auction can be compared with the won ones."""

from dataclasses import replace

import numpy as np

from ..base.tally import divide
from ..outcomes.delays import AFTER
from ..outcomes.instruments import REPEAT, WINNING
from ..outcomes.spend import VALUE
from ..outcomes.wins import FOREIGN
from .equations import Rows

_CAMPAIGN_SPREAD = 1.5
"""How far two campaigns' effects may differ, over their mean. One may well do nothing."""


def as_upper_bound(rows: Rows, own: np.ndarray, last_touch: float) -> Rows:
    """With no lost arm, all wins together have caused at most what last touch claims for them."""

    def in_one_row(sums: np.ndarray) -> np.ndarray:
        summed = _without_winning(sums)
        summed[0, AFTER] = sums[WINNING, AFTER].sum(axis=0)
        return summed

    names = "spend", "spend_errors", "assumed_noise", "orders"
    rows = replace(rows, **{name: in_one_row(getattr(rows, name)) for name in names})
    wins = _without_winning(rows.wins)
    wins[0, AFTER] = own * max(float(divide(rows.spend[0, AFTER, VALUE], last_touch)), 1)
    errors, noise = _without_winning(rows.win_errors), _without_winning(rows.win_noise)
    return replace(rows, wins=wins, added=wins[0, AFTER], win_errors=errors, win_noise=noise)


def as_tested_alone(rows: Rows) -> Rows:
    """Beside a split of users, the bound is only a first guess, and no row of the system.

    The split measures all campaigns' wins together, and nothing says whose did the more.
    """
    foreign, mix = rows.foreign_wins.sum(axis=(2, 3))[..., None], rows.marginal
    errors = rows.win_errors.copy()
    errors[:, :, 0] += errors[:, :, FOREIGN]
    errors[:, :, FOREIGN] = 0
    return replace(
        rows,
        wins=rows.wins + foreign * mix,
        win_errors=errors,
        win_noise=rows.win_noise + (_CAMPAIGN_SPREAD * foreign) ** 2 * mix,
        foreign_wins=np.zeros_like(rows.foreign_wins),
        assumed_noise=_without_winning(rows.assumed_noise),
    )


def background_beside(tests: np.ndarray, rows: Rows, wins: float) -> tuple[float, float]:
    """What a won user spends in a window anyway, by the lift that `tests` find, and its error.

    `wins` are the weighted ones in those windows. The rest of the spend shows the effect's delays.
    """
    lift = float(divide(rows.spend[tests, AFTER, VALUE].sum(), rows.wins[tests, AFTER].sum()))
    spend, windows = rows.spend[WINNING, AFTER, VALUE].sum(), rows.bias[WINNING, AFTER].sum()
    unknown = min(rows.unbiased_error(lift) * wins, spend)
    return float(divide(np.clip(spend - lift * wins, 0, spend), windows)), float(
        divide(unknown, windows)
    )


def _without_winning(sums: np.ndarray) -> np.ndarray:
    return np.concatenate([np.zeros_like(sums[WINNING]), sums[REPEAT:]])
