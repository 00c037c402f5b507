"""All that is said of a campaign in money. Amounts are plain currency, but for bids."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..base.packing import stored
from ..base.tally import divide
from ..joins.strata import FREQUENCIES, LEVELS
from ..lift.draws import interval
from ..rules.rules import Rules
from .planning import Trial
from .response import AS_RECOMMENDED, MULTIPLIERS, Forecasts

_EXTRAPOLATED_SHARE = 0.1


@stored("Checks")
@dataclass(frozen=True)
class Checks:
    """What bears on trust in the figures. NaN is for what is not known yet."""

    imbalance: float
    """The bias of won against lost, in its standard deviations."""
    holdout_check: str
    orders: float
    matched_orders: float
    matured: float
    """The share of its window that the mean win has lived through."""
    effect_due: float
    """The share of the wins' effect that has had time to arrive."""
    unpriced_spend: float
    bot_wins: float
    unfollowed_wins: float
    """Those with no user, or in a time that `exclude` names."""
    silent_days: float
    """Those at the start with bids and no orders, if that looks like a late export."""
    forgone_wins: float = 0.0
    """Those that held-out users would have had."""


@stored("CampaignReview")
@dataclass(frozen=True)
class Review:
    """What is known of a campaign as a whole."""

    campaign: str
    time_ms: int
    spend: float
    wins: float
    by_frequency: np.ndarray
    """The wins that were followed."""
    last_touch: float
    is_compared: bool
    """If not, a lift is only the opening bid."""
    has_baseline: bool
    has_whole_window: bool
    orders_per_credit: float
    wins_per_day: float
    displaced: float
    """The later wins that one more win prevents, as under a frequency cap."""
    checks: Checks
    trial: Trial
    trial_auctions: float
    effects: np.ndarray = field(default_factory=lambda: np.zeros((LEVELS, 0)))
    """[frequency, draw]: an impression's own."""
    marginal: np.ndarray = field(default_factory=lambda: np.zeros(0))
    orders: np.ndarray = field(default_factory=lambda: np.zeros(0))
    """[draw]: those that the mean win has caused."""
    is_tested: bool = False
    """Whether an experiment has enough orders to count."""

    @property
    def shares(self) -> np.ndarray:
        return divide(self.by_frequency, self.by_frequency.sum())

    @property
    def basis(self) -> str:
        if not (self.is_compared and self.has_baseline):
            return "none"
        return "experiment" if self.is_tested else "lost_auctions"

    def interval(self, draws: np.ndarray) -> np.ndarray:
        """[(mean, low, high), ...] of an effect's draws, with NaN for what nothing limits.

        Before any window has passed, the rest of the effect may be nothing, or of any size.
        """
        mean, low, high = interval(draws)
        if not self.has_whole_window:
            low, high = np.minimum(low, low * self.checks.effect_due), high * np.nan
        if not self.has_baseline:
            low = low * np.nan
        return np.array([mean, low, high]) * (1 if self.is_compared else np.nan)


@dataclass(frozen=True)
class Returns:
    """A row of campaigns.csv, after the campaign's name."""

    spend: float
    wins: int
    incremental_orders: float
    incremental_orders_low: float
    incremental_orders_high: float
    incremental_revenue: float
    incremental_revenue_low: float
    incremental_revenue_high: float
    incremental_profit: float
    incremental_profit_low: float
    incremental_profit_high: float
    iroas: float
    iroas_low: float
    iroas_high: float
    cost_per_incremental_order: float
    last_touch_revenue: float
    basis: str


@dataclass(frozen=True)
class Frequency:
    """A row of frequency.csv, after the campaign's name. Lifts are in `price_unit`."""

    frequency: int
    wins: int
    lift: float
    lift_low: float
    lift_high: float


@dataclass(frozen=True)
class Response:
    """A row of response.csv, after the campaign's name."""

    multiplier: float
    wins_per_day: float
    spend_per_day: float
    incremental_revenue_per_day: float
    incremental_revenue_per_day_low: float
    incremental_revenue_per_day_high: float
    marginal_iroas: float
    beyond_prices_seen: bool


@dataclass(frozen=True)
class Change:
    """What moving one context from its recent bid to the recommended one would add in a day."""

    context: str
    recent_bid: float
    spend_per_day: float
    profit_per_day: float


@dataclass(frozen=True)
class Statement:
    campaign: str
    returns: Returns
    response: tuple[Response, ...]
    changes: tuple[Change, ...]
    checks: Checks
    trial: Trial
    frequencies: tuple[Frequency, ...]


def statement_of(review: Review, forecasts: Forecasts, rules: Rules) -> Statement:
    """`forecasts` are those of the review's round, in any order, and `rules` its campaign's."""
    response, changes, mean_effect = (), (), _mean_effect(review, forecasts)
    if review.trial.auctions_per_day > 0 and len(forecasts):
        # More wins leave fewer auctions open under a cap, and fewer leave more.
        more = divide(forecasts.wins.sum(axis=0), review.wins_per_day, 1)
        traffic = 1 / (1 + review.displaced * (more - 1))
        response = _response(review, forecasts, traffic)
        changes = _changes(forecasts, traffic[AS_RECOMMENDED], rules)
    return Statement(
        campaign=review.campaign,
        returns=_returns(review, mean_effect, rules),
        response=response,
        changes=changes,
        checks=review.checks,
        trial=review.trial,
        frequencies=tuple(_frequencies(review, mean_effect, rules)),
    )


def _lift_of(wins: np.ndarray, review: Review, forecasts: Forecasts) -> np.ndarray:
    """[..., draw]: the sum of the contexts' lifts, times `wins` [..., context].

    The error in the contexts' mean is taken from the account's draws, which hold it exactly.
    """
    lifts = forecasts.lift.astype(float)
    error = review.marginal - forecasts.share @ lifts
    return wins @ lifts + wins.sum(axis=-1, keepdims=True) * (error - error.mean())


def _mean_effect(review: Review, forecasts: Forecasts) -> np.ndarray:
    """[draw]: what a win has caused, which is its lift and the toll that it took on later ones."""
    own = review.shares @ review.effects
    if not forecasts.past_wins.sum():
        return own
    wins = forecasts.past_wins / forecasts.past_wins.sum()
    return _lift_of(wins, review, forecasts) + own - review.marginal


def _frequencies(review: Review, mean_effect: np.ndarray, rules: Rules) -> Iterator[Frequency]:
    """The levels' effects are moved in proportion, to add up to the campaign's."""
    sizes = np.abs(review.effects.mean(axis=1))
    rest = mean_effect - review.shares @ review.effects
    effects = review.effects + np.outer(divide(sizes, review.shares @ sizes, 1), rest)
    lifts = review.interval(effects * rules.price_per_value).T
    for frequency, wins, lift in zip(
        FREQUENCIES.tolist(), review.by_frequency, lifts, strict=False
    ):
        if wins or frequency <= 2:
            yield Frequency(
                frequency, round(wins), *np.where(wins * review.has_baseline, lift, np.nan).tolist()
            )


def _returns(review: Review, mean_effect: np.ndarray, rules: Rules) -> Returns:
    valued, spend = review.wins - review.checks.bot_wins, review.spend
    # Orders and revenue differ alike between the contexts that were won and those compared.
    rest = divide(mean_effect - review.shares @ review.effects, review.trial.order_value)
    orders, revenue = review.interval(valued * np.array([review.orders + rest, mean_effect])).T
    if not review.wins:
        orders = revenue = np.zeros(3)
    ranged = {
        "incremental_orders": orders,
        "incremental_revenue": revenue,
        "incremental_profit": rules.margin * revenue - spend,
        "iroas": divide(revenue, spend, np.nan),
    }
    return Returns(
        spend=spend,
        wins=round(review.wins),
        **{
            name + end: value
            for name, values in ranged.items()
            for end, value in zip(("", "_low", "_high"), values.tolist(), strict=True)
        },
        cost_per_incremental_order=float(divide(spend, orders[0], np.nan)),
        last_touch_revenue=review.last_touch,
        basis=review.basis,
    )


def _response(review: Review, forecasts: Forecasts, traffic: np.ndarray) -> tuple[Response, ...]:
    wins, spend, extrapolated = (
        column * traffic for column in (forecasts.wins, forecasts.spend, forecasts.extrapolated)
    )
    # The toll that wins take on each other grows with them, until it is in the recent lift.
    recent = np.minimum(divide(wins.sum(axis=0), review.wins_per_day, 1), 1)[:, None]
    toll = review.wins_per_day * (review.shares @ review.effects - review.marginal)
    revenue, low, high = review.interval(
        _lift_of(wins.T, review, forecasts) + toll * recent * (2 - recent)
    )
    spend, wins = spend.sum(axis=0), wins.sum(axis=0)
    slope = np.gradient(spend)
    marginal = divide(np.gradient(revenue), slope * (slope > 1e-6 * spend.max()), np.nan)
    beyond = extrapolated.sum(axis=0) > _EXTRAPOLATED_SHARE * wins
    columns = MULTIPLIERS, wins, spend, revenue, low, high, marginal, beyond
    return tuple(map(Response, *(column.tolist() for column in columns)))


def _changes(forecasts: Forecasts, traffic: float, rules: Rules) -> tuple[Change, ...]:
    wins = traffic * (forecasts.wins[:, AS_RECOMMENDED] - forecasts.recent_wins)
    spend = traffic * (forecasts.spend[:, AS_RECOMMENDED] - forecasts.recent_spend)
    profit = rules.margin * forecasts.lift.mean(axis=1, dtype=float) * wins - spend
    contexts = [context for _, context in forecasts.label.rows()]
    changes = map(Change, contexts, forecasts.recent_bid.tolist(), spend.tolist(), profit.tolist())
    return tuple(sorted(changes, key=lambda one: (-one.profit_per_day, one.context)))
