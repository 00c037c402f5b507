"""From a campaign's running sums to its rows of the system, and to its contexts' own sums."""

from typing import NamedTuple

import numpy as np

from ..base.tally import divide
from ..joins.bid_win import LOST, WON
from ..joins.strata import LEVELS
from ..outcomes.delays import BEFORE, fit_arm
from ..outcomes.instruments import Instrument, Instruments
from ..outcomes.orders import OrderSummary
from ..outcomes.spend import ORDERS, VALUE, Purchases, Spend
from ..outcomes.wins import Wins
from ..rules.periods import Blackouts
from ..rules.rules import Rules
from .centring import Sums, contrast_of, rows_of
from .contexts import ContextSums, sums_by_context
from .equations import Rows
from .noise import Arms, Guess, estimate_arms
from .timing import Ages, Timing, fit_timing


class Fit(NamedTuple):
    orders: OrderSummary
    spend: Spend
    compares: bool
    """Whether there are lost auctions that chance, and not our bid alone, decided."""
    ages: Ages
    arms: Arms
    delays: np.ndarray
    """[arm, delay bin]: the share of its orders that arrives in each."""
    means: np.ndarray
    """[context, arm]: an auction's spend in a whole window."""
    timing: Timing
    rows: Rows
    contexts: ContextSums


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
) -> Fit:
    """Unless it `waits`, it takes all orders to be in."""

    def ages_of(instrument: Instrument) -> Ages:
        ages = Ages.of(instrument.cohorts, blackouts, now_ms, rules)
        return ages if waits else ages._replace(at_risk=ages.at_risk[..., :1] + 0 * ages.at_risk)

    ages = ages_of(instruments.winning)
    orders = purchases.orders.summarise(len(ages.at_risk), guess.max_value)
    spend, usable = purchases.spend_up_to(orders.ceiling), instruments.by_chance
    # Refunds come too late to find the auctions that followed their orders.
    net = 1 + divide(orders.refunds.sum(), orders.value.sum())
    spend.by_equation[:, :, BEFORE, VALUE] *= max(net, 0)
    compares = bool(instruments.is_by_chance and ages.at_risk[usable, LOST, 0].any())
    signs = np.array([-1.0 * compares, 1.0])
    arms = estimate_arms(orders, spend, wins, signs, guess, rules.components)
    by_arm = zip(spend.by_delay[:, :, ORDERS].T, ages.watched.sum(axis=0), strict=True)
    delays = np.array([fit_arm(counts, watched, rules) for counts, watched in by_arm])
    # Both arms are aged by the background's curve, so that it cancels whatever its pace.
    due = divide(ages.watched @ delays[LOST if compares else WON], arms.weights, 1)
    means = divide(np.where(arms.weights > 0, arms.spend, arms.rate * arms.value), due)

    contrast = contrast_of(wins, signs)
    size = wins.weights[:LEVELS, :, WON].sum(axis=1) @ contrast[:LEVELS, WON]
    excess = np.einsum("ecsla,ea->csl", wins.by_lag[:LEVELS], contrast[:LEVELS])
    others = instruments.repeating, instruments.discount, instruments.holdout
    by_equation = [ages] * LEVELS + [ages_of(one) if one else ages for one in others]
    sums = Sums(spend, orders, wins, arms, contrast, by_equation)

    def timed(bias: tuple[float, float]) -> tuple[Timing, Rows]:
        design = arms.design_effect
        timing = fit_timing(spend, divide(excess, size), ages, signs, design, bias, rules)
        return timing, rows_of(sums, timing.response, rules)

    timing, rows = timed((0, 0))
    if any(bias := rows.bias_seen()):
        timing, rows = timed(bias)
    factor = float(divide(rows.denominator, size * timing.mean_due, 1))
    contexts = sums_by_context(wins, arms, signs, usable | (not compares), timing.due, factor)
    return Fit(orders, spend, compares, ages, arms, delays, means, timing, rows, contexts)
