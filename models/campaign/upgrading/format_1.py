"""Gives a campaign of format 1 the fields of format 2.

Its auctions keep the weights that they were given, in a stratum of their own, since their bids were
not kept. Nor were their users, so they are in no group.
"""

from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.bare_rows import BareRows
from ...base.packing import retired
from ...base.tally import Tally, divide, padded
from ...joins.bid_win import GROUPS, WON
from ...joins.strata import STRATA, UNKNOWN_STRATUM
from ...lift.evidence import SPEND, WINS
from ...outcomes.cohorts import Cohorts
from ...outcomes.delays import EARLIER, LATER, delay_edges
from ...outcomes.refunds import CreditedWeights
from ...returns.receipts import Receipts
from ...rules.rules import Rules

for _name in "Campaign", "Outcomes", "Overlap", "Holdout", "Comparison":
    retired(_name, SimpleNamespace)
# Evidence on its way to a context is dropped: the next round's replaces it.
retired("Evidence", lambda **_: BareRows())


def as_format_2(old: Any, rules: Rules) -> Any:
    lost, won = old.outcomes.arrived.sum(axis=1)
    converted = {
        "outcomes": _outcomes(old, rules),
        "holdout": old.holdout and _holdout(old.holdout, old.outcomes.orders.tally, rules),
        "orders": np.array([lost + won, won, 0]),
        "discordance": np.zeros((len(old.contexts) + 1, 2)),
        "receipts": _receipts(old),
    }
    return SimpleNamespace(**vars(old) | converted)


def _receipts(old: Any) -> Receipts:
    """Estimates. Last touch's claims were kept under the comparison's weights, and no bids were."""
    wins, contexts = old.totals[:, WINS], len(old.totals)
    has_prices = old.totals[:, SPEND].any()
    new = Receipts(0.0 if has_prices else old.opening_bid * wins.sum(), wins.sum())
    per_win = divide(padded(old.last_touch, contexts + 1), old.outcomes.arms.at_risk[:, WON, 0])
    under_any_order = np.array([[0], [-1000]], np.int32)
    new.last_touch.add(*under_any_order, np.array([wins @ per_win[:contexts]]))
    return new


def _outcomes(campaign: Any, rules: Rules) -> Any:
    old, new = campaign.outcomes, _auctions(campaign.outcomes.arms, rules, 0)
    new.orders, at_risk = old.orders, old.arms.at_risk
    new.spend.last_touch = padded(campaign.last_touch, len(at_risk))
    # These squares were under plain weights.
    weight = divide(old.arms.squared_weight.sum(axis=0), at_risk[..., 0].sum(axis=0))[:, None]
    value, squares = np.moveaxis(old.by_delay.sum(axis=0), -1, 0)
    sums = np.stack([old.arrived, old.arrived * weight, value, squares * weight], axis=-1)
    new.spend.by_delay = sums.reshape(*value.shape, 2, 2)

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


def _holdout(old: Any, values: Tally, rules: Rules) -> Any:
    """Format 1 kept no order values for it, so they are taken to be spread as the campaign's."""
    new = _auctions(old.arms, rules, old.since_ms)
    new.wins[0, WON, LATER], new.wins[0, WON, EARLIER] = old.neighbours
    new.wins[0, WON, EARLIER, 0] += old.wins.sum()
    sums, value = values.sums.T, values.sums[:, 3]
    new.orders = SimpleNamespace(tally=Tally.of_width(5))
    for arm, total in enumerate(old.value.sum(axis=1)):
        part = max(float(divide(total, value.sum())), 0)
        new.orders.tally.add(np.full(len(value), arm), values.step, *(sums[:4] * part), sums[4] / 2)
    size = divide((value**2 / (sums[0] + 1e-30)).sum(), value.sum(), 1)
    weight = divide(old.arms.squared_weight[0, WON], old.arms.at_risk[0, WON, 0])
    independent = old.value[WON].sum() * size * weight
    new.design_effect = max(float(divide(old.squares.sum(), independent)), 1)
    return new


def _auctions(old: Any, rules: Rules, since_ms: int) -> Any:
    contexts, bins = len(old.at_risk), len(delay_edges(rules))
    cohorts = Cohorts.starting(bins, contexts, since_ms)
    cohorts.end_ms, cohorts.span = old.cohort_end, old.cohort_span
    cohorts.left = rules.left_after(old.time_ms - old.cohort_end)
    cohort, context = np.nonzero(old.cohort_counts.sum(axis=2))
    lost, won = old.cohort_counts[cohort, context].astype(float).T
    share = np.clip(old.cohort_share[cohort, context], 1e-3, 1 - 1e-3)
    key = cohort * STRATA + UNKNOWN_STRATUM
    cohorts.cells.add(context, key, lost, won, lost * share, won * (1 - share))
    cohorts.retired = old.at_risk - cohorts.at_risk(old.time_ms, delay_edges(rules))
    by_group = np.zeros((contexts, 2, GROUPS, 2))
    spend = SimpleNamespace(
        by_group=by_group,
        squares=np.zeros((contexts, 2, 3)),
        before=by_group[0],
        near=by_group[0, ..., 0],
    )
    return SimpleNamespace(
        cohorts=cohorts,
        credited=CreditedWeights(),
        counts=np.stack([old.plain, old.squared_weight], axis=-1),
        wins=np.zeros((contexts, 2, 2, bins)),
        by_group=by_group,
        spend=spend,
        largest=None,
    )
