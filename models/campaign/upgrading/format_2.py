"""Converts a campaign of format 2.

What it has learned becomes the sums of one equation, for wins whose frequency was not counted. Its
open auctions keep their weights, so their later orders and refunds go on to count there.
"""

from copy import deepcopy
from dataclasses import fields
from types import SimpleNamespace
from typing import Any

import numpy as np

from ...base.packing import retired
from ...base.tally import Tally, add_at, divide
from ...joins.bid_win import GROUPS, UNPRICED, WON
from ...joins.exposures import OtherWins
from ...joins.last_day import Visits
from ...joins.strata import UNCOUNTED, UNKNOWN_STRATUM
from ...lift.timing import Ages
from ...outcomes.delays import AFTER, BEFORE, usual_spillover
from ...outcomes.instruments import BID_ON, Instrument, Instruments
from ...outcomes.orders import Orders
from ...outcomes.spend import Purchases, WeighedCredits
from ...outcomes.wins import Wins
from ...returns.response import Forecasts
from ...rules.periods import Blackouts
from ...rules.rules import Rules
from ..campaign import Campaign
from ..cohort_log import CohortCells, attach
from .format_1 import as_format_2


def upgraded(old: Any, logged: CohortCells, rules: Rules) -> Campaign:
    """`logged` holds its cohorts' cells."""
    if isinstance(old, Campaign):
        return old
    old = old if hasattr(old, "receipts") else as_format_2(old, rules)
    instruments = Instruments.starting(rules)
    instruments.winning = Instrument(old.outcomes.cohorts, credited=old.outcomes.credited)
    if old.holdout:
        instruments.holdout = Instrument(old.holdout.cohorts, credited=old.holdout.credited)
    instruments.discordance = old.discordance
    new = Campaign(
        **{one.name: vars(old)[one.name] for one in fields(Campaign) if one.name in vars(old)},
        instruments=instruments,
        purchases=Purchases.starting(rules),
        wins=Wins.starting(rules),
        first_order_ms=0,
    )
    new.orders = np.array([np.zeros(5), [*old.orders, 0, 0]])
    new.receipts.by_frequency[UNCOUNTED] = old.receipts.identified - old.receipts.bot_wins.sum()
    new.traffic.first_bids = np.outer(old.totals[:, 0], [1, old.opening_bid])
    for sums in instruments, new.purchases, new.wins:
        sums.make_room(len(old.outcomes.counts))

    attach([whole := deepcopy(new)], logged)
    comparisons = (
        (old.outcomes, whole.instruments.winning),
        (old.holdout, whole.instruments.holdout),
    )
    for equation, (outcomes, instrument) in zip((UNCOUNTED, BID_ON), comparisons, strict=True):
        if instrument:
            ages = Ages.of(instrument.cohorts, Blackouts(), old.time_ms, rules)
            _add_wins(new.wins, equation, outcomes, ages, rules)
            _add_spend(new, equation, outcomes, ages.at_risk[..., 0], rules)
    return new


def _add_wins(wins: Wins, equation: int, old: Any, ages: Ages, rules: Rules) -> None:
    weights, own = np.moveaxis(old.by_group, [3, 1], [0, 3])
    weights = _filled(weights, ages.at_risk[..., 0])
    after, before = np.einsum("casl,wsl->wca", old.wins, usual_spillover(rules))
    own, total = _filled(own, after), weights.sum(axis=(0, 1))
    wins.weights[equation] = weights.sum(axis=0)
    wins.sizes[equation] = *old.counts.sum(axis=(0, 1)), total.sum() * ages.lived(rules)
    wins.by_lag[equation, UNCOUNTED] = np.moveaxis(old.wins.sum(axis=0), 0, -1)
    by_group = wins.by_group[equation, :, :, UNCOUNTED]
    by_group[:, AFTER] = own.sum(axis=0)
    by_group[:, BEFORE] = weights.sum(axis=0) * divide(before.sum(axis=0), total)
    if equation == UNCOUNTED:
        wins.counts, wins.in_context = old.counts.swapaxes(1, 2).copy(), old.neighbours
        wins.by_context[:, :, 0], wins.by_context[:, :, 1] = weights, own


def _add_spend(new: Campaign, equation: int, old: Any, weights: np.ndarray, rules: Rules) -> None:
    tally, purchases, spend = old.orders.tally, new.purchases, new.purchases.spend
    orders = Orders(Tally(tally.group, tally.step, tally.sums[:, [0, 3, 4]].copy()))
    summary = orders.summarise(len(weights), new.guess(rules).max_value)
    by_group = np.moveaxis(old.spend.by_group, 1, 3).copy()
    rest = np.stack([summary.orders, summary.value + summary.refunds], 1) - by_group.sum(axis=1)
    if old.largest:
        held = _weighed(old.largest, equation)
        purchases.largest = WeighedCredits.concat([purchases.largest, held])
        held = held[(held.window == AFTER) & (np.abs(held.value) <= summary.ceiling)]
        for outcome, amount in enumerate([held.value > 0, held.value]):
            add_at(rest, (held.context, outcome), *(amount * -held.weights.T))

    # The rest, from format 1, is in no group. It is dealt out with the noise that it had then.
    scale = divide(old.counts[..., 1], weights) * divide(rest[:, 0], summary.orders).clip(0)
    squares = scale[:, None] * np.stack([summary.orders, summary.value, summary.squares], axis=1)
    mean = divide(summary.value, summary.orders)
    variances = np.array([squares[:, 0], squares[:, 2] - mean * squares[:, 1]]).clip(0)
    noise = np.random.default_rng(0).standard_normal((2, len(weights), GROUPS, 2))
    noise -= noise.mean(axis=2, keepdims=True)
    of_counts, of_values = noise * np.sqrt(old.design_effect * variances / GROUPS)[:, :, None]
    by_group += rest[:, None] / GROUPS
    by_group += np.stack([of_counts, of_counts * mean[:, None] + of_values], axis=2)

    spend.by_equation[equation, :, AFTER] = by_group.sum(axis=0)
    spend.by_equation[equation, :, BEFORE] = np.moveaxis(old.spend.before, 0, -1)
    if equation == UNCOUNTED:
        purchases.orders, spend.by_context = orders, by_group
        spend.squares = old.spend.squares.swapaxes(1, 2) + squares
        spend.by_delay = old.spend.by_delay.T.swapaxes(1, 2).copy()
        spend.last_touch, spend.near = old.spend.last_touch, old.spend.near.T.copy()


def _filled(grouped: np.ndarray, total: np.ndarray) -> np.ndarray:
    """[context, group, arm], with what it lacks of its `total` dealt out evenly."""
    return grouped + (total - grouped.sum(axis=1))[:, None] / GROUPS


def _weighed(old: Any, equation: int) -> WeighedCredits:
    dealt = np.arange(len(old.arrival)) % GROUPS
    return WeighedCredits(
        arrival=old.arrival,
        equation=np.full(len(dealt), equation, np.int8),
        context=old.context,
        group=np.where(old.group < 0, dealt, old.group).astype(np.int8),
        window=np.where(old.before, BEFORE, AFTER).astype(np.int8),
        delay=old.delay,
        value=old.value,
        near=old.near & (old.before != 0),
        last_touch=old.last_touch != 0,
        weights=np.eye(2)[old.arm] * (old.counted + old.before)[:, None],
    )


def _other_wins(**columns: Any) -> OtherWins:
    """From pairs of one user's auctions: each that was won is another win to its partner."""
    rows, sides = len(columns["arrival"]), []
    unknown, uncounted = np.full(rows, UNKNOWN_STRATUM, np.int16), np.full(rows, UNCOUNTED, np.int8)
    for own, other in ("", "earlier_"), ("earlier_", ""):
        pairs = OtherWins.from_stored(
            arrival=columns["arrival"],
            label=columns[f"{own}label"],
            settled=columns[f"{own}settled"],
            arm=columns[f"{own}arm"],
            stratum=columns.get(f"{own}stratum", unknown),
            group=columns.get("group", np.zeros(rows, np.int8)) % GROUPS,
            frequency=uncounted,
            discount=np.full(rows, UNPRICED, np.int8),
            win_label=columns[f"{other}label"],
            win_settled=columns[f"{other}settled"],
            win_frequency=uncounted,
            is_later=np.full(rows, bool(own)),
            weight=columns["weight"],
        )
        sides.append(pairs[columns[f"{other}arm"] == WON])
    return OtherWins.concat(sides)


retired("Neighbours", _other_wins)
# These two remember a day or less, and start afresh.
retired("Propensity", SimpleNamespace)
retired("StrayWins", SimpleNamespace)
retired("Visits", lambda **_: Visits.empty())
for _name in "CampaignSums", "Instrumented", "Spend", "WeightedCredits", "ValueShapes", "EarlyWins":
    retired(_name, SimpleNamespace)
# Money figures on their way to the writer are dropped: the next round's replace them.
for _name in "ContextEvidence", "Markets", "Forecasts", "Review":
    retired(_name, lambda **_: Forecasts.empty())
