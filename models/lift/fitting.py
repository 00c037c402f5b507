"""From a campaign's running sums to its rows of the system, and to its contexts' own sums."""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..joins.strata import LEVELS
from ..outcomes.delays import AFTER, BEFORE, fit_arm
from ..outcomes.instruments import (
    DRAWN,
    EQUATIONS,
    GHOSTS,
    REPEAT,
    SPLITS,
    WINNING,
    Instrument,
    Instruments,
)
from ..outcomes.orders import OrderSummary
from ..outcomes.spend import ORDERS, VALUE, Purchases, Spend
from ..outcomes.wins import Wins
from ..rules.periods import Blackouts
from ..rules.rules import Rules
from .bounds import background_beside
from .centring import Sums, contrast_of, rows_of
from .contexts import ContextSums, sums_by_context
from .equations import Rows
from .noise import Arms, Guess, estimate_arms
from .slips import bids_follow_users
from .timing import Ages, Timing, fit_timing

MIN_ORDERS = 50
"""A check that rests on fewer is said to be too early, though it counts for what it is worth."""
_STRAY_SHARE = 0.01
"""Held-out users who order less than this, against the others, have no orders in the logs."""


class Fit(NamedTuple):
    orders: OrderSummary
    spend: Spend
    compares: bool
    """Whether there are lost auctions that chance, and not our bid alone, decided."""
    is_tested: bool
    """Whether a holdout or a list has enough orders to stand by itself."""
    ages: Ages
    arms: Arms
    delays: np.ndarray
    """[arm, delay bin]: the share of its orders that arrives in each."""
    means: np.ndarray
    """[context, arm]: an auction's spend in a whole window."""
    timing: Timing
    rows: Rows
    contexts: ContextSums
    is_tested_alone: bool
    """Whether a split of users is its only baseline."""


def fit_sums(
    instruments: Instruments,
    purchases: Purchases,
    wins: Wins,
    *,
    blackouts: Blackouts,
    guess: Guess,
    now_ms: int,
    rules: Rules,
    waits: bool,
    broken: Collection[int] = (),
) -> Fit:
    """Unless it `waits`, it takes all orders to be in. The `broken` equations are left out."""

    def ages_of(instrument: Instrument) -> Ages:
        ages = Ages.of(instrument.cohorts, blackouts, now_ms, rules)
        return ages if waits else ages._replace(at_risk=ages.at_risk[..., :1] + 0 * ages.at_risk)

    ages = ages_of(instruments.winning)
    if instruments.ghosts:
        ages = Ages(*map(np.add, ages, ages_of(instruments.ghosts)))
    orders = purchases.orders.summarise(len(ages.at_risk), guess.max_value)
    spend, usable = purchases.spend_up_to(orders.ceiling), instruments.by_chance
    # Refunds come too late to find the auctions that followed their orders.
    net = 1 + divide(orders.refunds.sum(), orders.value.sum())
    spend.by_equation[:, :, BEFORE, VALUE] *= max(net, 0)
    compares = bool(instruments.is_by_chance and ages.at_risk[usable, LOST, 0].any())
    compares &= not (instruments.ghosts and GHOSTS[0] in broken)
    signs = np.array([-1.0 * compares, 1.0])
    arms = estimate_arms(orders, spend, wins, signs, guess, rules.components)
    by_arm = zip(spend.by_delay[:, :, ORDERS].T, ages.watched.sum(axis=0), strict=True)
    delays = np.array([fit_arm(counts, watched, rules) for counts, watched in by_arm])
    # Both arms are aged by the background's curve, so that it cancels whatever its pace.
    due = divide(ages.watched @ delays[LOST if compares else WON], arms.weights, 1)
    means = divide(np.where(arms.weights > 0, arms.spend, arms.rate * arms.value), due)

    is_sound = ~np.isin(np.arange(EQUATIONS), list(broken))
    tests = is_sound & _has_enough_orders(spend, wins, arms.mean_rate)
    # Prices and drawn bids say nothing without the auctions that were lost.
    has_losses = compares and wins.weights[:LEVELS, :, LOST].any()
    is_usable = is_sound.copy() if has_losses else tests | np.isin(np.arange(EQUATIONS), GHOSTS)
    is_usable[DRAWN] &= not bids_follow_users(spend, wins)
    contrast = contrast_of(wins, compares, is_usable)
    size = wins.weights[WINNING, :, WON].sum(axis=1) @ contrast[WINNING, WON]
    excess = np.einsum("ecsla,ea->csl", wins.by_lag[WINNING], contrast[WINNING])
    others = (
        instruments.repeating,
        instruments.discount,
        instruments.holdout,
        None,
        instruments.drawn,
    )
    by_equation = [ages] * REPEAT + [ages_of(one) if one else ages for one in others]
    sums = Sums(spend, orders, wins, arms, contrast, by_equation)

    def timed(bias: tuple[float, float]) -> tuple[Timing, Rows]:
        design = arms.design_effect
        timing = fit_timing(spend, divide(excess, size), ages, signs, design, bias, rules)
        return timing, rows_of(sums, timing.response, rules)

    timing, rows = timed((0, 0))
    if is_tested_alone := bool(tests.any()) and not compares:
        # The curve and the background each follow from the other, and settle within two turns.
        for _ in range(2):
            in_window = (excess[:LEVELS] * ages.shares(timing.response, rules)[AFTER]).sum()
            timing, rows = timed(background_beside(tests, rows, float(in_window)))
    elif any(bias := rows.bias_seen()):
        timing, rows = timed(bias)
    factor = float(divide(rows.denominator, size * timing.mean_due, 1))
    contexts = sums_by_context(wins, arms, signs, usable | (not compares), timing.due, factor)
    if is_tested_alone:
        contexts = replace(contexts, noise=np.full_like(contexts.noise, np.inf))
    return Fit(
        orders=orders,
        spend=spend,
        compares=compares,
        is_tested=bool(tests.any()),
        ages=ages,
        arms=arms,
        delays=delays,
        means=means,
        timing=timing,
        rows=rows,
        contexts=contexts,
        is_tested_alone=is_tested_alone,
    )


def _has_enough_orders(spend: Spend, wins: Wins, rate: float) -> np.ndarray:
    """[equation]: true for a split of users whose held-out arm is large, and whose orders come."""
    held_out = divide(wins.weights[..., LOST].sum(axis=1) ** 2, wins.sizes[:, 1])
    orders = spend.by_equation[:, :, AFTER, ORDERS].sum(axis=1)
    are_logged = orders[:, LOST] > _STRAY_SHARE * orders[:, WON]
    is_split = np.isin(np.arange(EQUATIONS), SPLITS)
    return is_split & are_logged & (held_out * rate >= MIN_ORDERS)
