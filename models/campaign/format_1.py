"""Carries over a campaign that format 1 stored.

Its auctions keep the weights that they were given, in a stratum of their own, since their bids were
not kept. Their users are in no group, so they take the design effect that later auctions show.
"""

from dataclasses import make_dataclass
from typing import Any

import numpy as np

from ..base.bare_rows import BareRows
from ..base.packing import stored
from ..base.tally import Tally, divide, padded
from ..joins.bid_win import WON
from ..joins.strata import STRATA, UNKNOWN_STRATUM
from ..lift.evidence import SPEND, WINS
from ..outcomes.delays import EARLIER, LATER, delay_edges
from ..outcomes.outcomes import Outcomes
from ..returns.receipts import Receipts
from ..rules.rules import Rules
from .campaign import Campaign

_KEPT = "name time_ms opening_bid contexts totals overflow shapes rivals pacer health"
_RECORDS = {
    "Campaign": f"{_KEPT} outcomes overlap last_touch holdout",
    "Outcomes": "arms arrived by_delay orders repeats",
    "Overlap": "sums",
    "Holdout": "since_ms arms value squares neighbours wins orders failed",
    "Comparison": "at_risk weighted time_ms share plain squared_weight cohort_end cohort_span "
    "cohort_counts cohort_share",
}
_EVIDENCE = """arrival label final totals alarms followed signs rate values location_prior
    mixture_prior plain_value rest lift_prior correction rival win_chance ladder_top spread pace
    last_touch overlap holdout_check delay_curves win_curve"""
_LEAST_WEIGHT, _UNDER_ANY_ORDER = 1e-3, -1000

for _name, _fields in _RECORDS.items():
    stored(_name)(make_dataclass(_name, _fields.split()))
# Evidence on its way to a context is dropped: the next round's replaces it.
_dropped = {"from_stored": staticmethod(lambda **_: BareRows())}
stored("Evidence")(make_dataclass("Evidence", _EVIDENCE.split(), namespace=_dropped))


def upgraded(old: Any, rules: Rules) -> Campaign:
    if isinstance(old, Campaign):
        return old
    kept = {name: getattr(old, name) for name in _KEPT.split()}
    campaign = Campaign(**kept, outcomes=_outcomes(old, rules))
    campaign.discordance = np.zeros((len(old.contexts) + 1, 2))
    lost, won = old.outcomes.arrived.sum(axis=1)
    campaign.orders = np.array([lost + won, won, 0])
    campaign.receipts = _receipts(old)
    if old.holdout:
        campaign.holdout = _holdout(old.holdout, old.outcomes.orders.tally, rules)
        campaign.confounded = old.holdout.failed
    return campaign


def _receipts(old: Any) -> Receipts:
    """Estimates. Last touch's claims were kept under the comparison's weights, and no bids were."""
    wins, contexts = old.totals[:, WINS], len(old.totals)
    has_prices = old.totals[:, SPEND].any()
    new = Receipts(0.0 if has_prices else old.opening_bid * wins.sum(), wins.sum())
    per_win = divide(padded(old.last_touch, contexts + 1), old.outcomes.arms.at_risk[:, WON, 0])
    place = np.array([[0], [_UNDER_ANY_ORDER]], np.int32)
    new.last_touch.add(*place, np.array([wins @ per_win[:contexts]]))
    return new


def _outcomes(campaign: Any, rules: Rules) -> Outcomes:
    old, new = campaign.outcomes, _auctions(campaign.outcomes.arms, rules, 0)
    new.orders, at_risk = old.orders, old.arms.at_risk
    new.spend.last_touch = padded(campaign.last_touch, len(at_risk))
    weight, (value, squares) = _usual_weight(old.arms), np.moveaxis(old.by_delay.sum(axis=0), -1, 0)
    new.spend.by_delay = _by_delay(old.arrived, value, squares, weight)

    # Format 1 kept the campaign's excess wins, and used them only as far as they were significant.
    same, other, variance = campaign.overlap.sums
    excess = (same + other) * max(1 - 4 * divide(variance.sum(), (same + other).sum() ** 2, 1), 0)
    share = divide(at_risk[:, WON], at_risk[:, WON].sum(axis=0))
    new.wins[:, WON, EARLIER] = share[:, :1] * excess
    new.wins[:, WON, LATER] = share * excess
    new.wins[:, WON, EARLIER, 0] += at_risk[:, WON, 0]
    new.neighbours = share[:, :1] * np.abs([same.sum(), same.sum() + other.sum()])

    orders, pairs = np.maximum(old.repeats, 0).sum(axis=1)
    repeats = 1 + 2 * divide(pairs, orders) - divide(orders, old.arms.plain.sum())
    shared_wins = 1 + 2 * divide(excess.sum(), at_risk[:, WON, 0].sum())
    new.design_effect = max(float(repeats * shared_wins), 1)
    return new


def _holdout(old: Any, values: Tally, rules: Rules) -> Outcomes:
    """Format 1 kept no order values for it, so they are taken to be spread as the campaign's."""
    new = _auctions(old.arms, rules, old.since_ms)
    new.wins[0, WON, LATER], new.wins[0, WON, EARLIER] = old.neighbours
    new.wins[0, WON, EARLIER, 0] += old.wins.sum()
    sums, value = values.sums.T, values.sums[:, 3]
    for arm, total in enumerate(old.value.sum(axis=1)):
        part = max(float(divide(total, value.sum())), 0)
        new.orders.tally.add(np.full(len(value), arm), values.step, *(sums[:4] * part), sums[4] / 2)
    size = divide((value**2 / (sums[0] + 1e-30)).sum(), value.sum(), 1)
    weight = _usual_weight(old.arms)
    new.spend.by_delay = _by_delay(old.value / size, old.value, old.value * size, weight)
    independent = new.spend.by_delay[WON, :, 1, 1].sum()
    new.design_effect = max(float(divide(old.squares.sum(), independent)), 1)
    return new


def _auctions(old: Any, rules: Rules, since_ms: int) -> Outcomes:
    new = Outcomes.starting(rules, since_ms)
    new.make_room(len(old.at_risk))
    new.counts = np.stack([old.plain, old.squared_weight], axis=-1)
    cohorts = new.cohorts
    cohorts.end_ms, cohorts.span = old.cohort_end, old.cohort_span
    cohorts.left = rules.left_after(old.time_ms - old.cohort_end)
    cohort, context = np.nonzero(old.cohort_counts.sum(axis=2))
    lost, won = old.cohort_counts[cohort, context].astype(float).T
    share = np.clip(old.cohort_share[cohort, context], _LEAST_WEIGHT, 1 - _LEAST_WEIGHT)
    key = cohort * STRATA + UNKNOWN_STRATUM
    cohorts.cells.add(context, key, lost, won, lost * share, won * (1 - share))
    cohorts.retired = old.at_risk - cohorts.at_risk(old.time_ms, delay_edges(rules))
    return new


def _usual_weight(arms: Any) -> np.ndarray:
    return divide(arms.squared_weight.sum(axis=0), arms.at_risk[..., 0].sum(axis=0))[:, None]


def _by_delay(
    orders: np.ndarray, value: np.ndarray, squares: np.ndarray, weight: np.ndarray
) -> np.ndarray:
    """Format 1's squares were under plain weights."""
    sums = np.stack([orders, orders * weight, value, squares * weight], axis=-1)
    return sums.reshape(*orders.shape, 2, 2)
