"""Scores a method against the market's truth, in one epoch."""

from typing import NamedTuple

import numpy as np

from ...models.rules.durations import DAY_MS
from ..markets.market import Market
from ..methods.policy import Advice, CheckedAdvice
from .loop import Turn

# A context counts as profitable if its best bid wins at least this share of auctions.
_MIN_WIN_SHARE = 0.01
# Curves are kept for the first contexts only: as many as one figure can show.
_CONTEXT_CURVES = 12


class Calibration(NamedTuple):
    """What a method said of its own errors at the end. It is NaN for one that says nothing."""

    stated_variance: float = np.nan
    campaign_stated_variance: float = np.nan
    campaign_squared_error: float = np.nan
    unbalanced: float = np.nan
    no_baseline: float = np.nan


class Score(NamedTuple):
    """One method in one epoch. Money is plain currency, lifts are in `price_unit`.

    NaN marks what the method does not estimate, or the market does not have.
    """

    regret_by_round: np.ndarray
    mse_by_round: np.ndarray
    coverage: float
    mean_lift: float
    true_lift: float
    profit: float
    best_profit: float
    final_profit: float
    best_final_profit: float
    locked: int
    profitable: int
    warned: float
    spend_over_budget: np.ndarray
    calibration: Calibration
    regret_by_context: dict[str, np.ndarray]
    mse_by_context: dict[str, np.ndarray]


class Scorer:
    """Follows one method through one epoch. Profits are expected ones, from the truth."""

    def __init__(self, market: Market) -> None:
        self._truth, self._schedule = market.truth, market.schedule
        self._best = self._truth.profit(self._truth.best_bid[:, None])[:, 0]
        self._choices, self._profits = np.empty(0), np.empty(0)
        self._rounds: list[tuple[float, ...]] = []
        self._context_rounds: list[np.ndarray] = []
        self._warnings: list[bool] = []
        self._advice: Advice | None = None

    def add(self, turn: Turn) -> None:
        truth, auctions, advice = self._truth, turn.auctions, turn.advice
        open_to_bids = None if auctions.held_out is None else ~auctions.held_out
        offered = np.bincount(auctions.context, minlength=len(truth.lift))
        bid_on = np.bincount(auctions.context, open_to_bids, len(truth.lift))
        if not np.array_equal(turn.choices, self._choices):
            self._choices = turn.choices.copy()
            self._profits = truth.profit(turn.choices).mean(axis=1)
        profit = bid_on @ self._profits
        spend = np.nansum(turn.events.wins["price"].to_numpy())
        error = truth.lift - (np.nan if advice is None or advice.lift is None else advice.lift)
        regret = (offered * self._best - bid_on * self._profits) / truth.rules.units_per_currency
        self._context_rounds.append(np.array([regret[:_CONTEXT_CURVES], error[:_CONTEXT_CURVES]]))
        money = np.array([profit, offered @ self._best, spend]) / truth.rules.units_per_currency
        self._rounds.append((*money, len(auctions), float(np.mean(np.square(error)))))
        self._advice = advice
        if advice is not None and advice.confounded is not None:
            self._warnings.append(advice.confounded)

    def score(self) -> Score:
        truth, advice = self._truth, self._advice or Advice(np.full((len(self._best), 1), np.nan))
        profit, best, spend, auctions, mse = np.array(self._rounds).T
        best, scored, spend_over_budget = self._under_budget(best, spend, auctions)
        final = advice.choices if advice.bid is None else advice.bid[:, None]
        wins = truth.prices.win_share(truth.best_bid[:, None])[:, 0]
        profitable = (wins >= _MIN_WIN_SHARE) & (self._best > 0)
        unlimited = truth.rules.daily_budget is None and self._advice is not None
        regret, error = np.stack(self._context_rounds, axis=2)
        if truth.rules.daily_budget is not None:
            regret[:] = np.nan  # The best profit within a budget is the campaign's, no context's.
        return Score(
            regret_by_round=np.cumsum(best - profit),
            mse_by_round=mse,
            coverage=_coverage(advice, truth.lift),
            mean_lift=np.nan if advice.lift is None else advice.lift.mean(),
            true_lift=truth.lift.mean(),
            profit=profit[scored].sum(),
            best_profit=best[scored].sum(),
            final_profit=truth.profit(final).mean() if unlimited else np.nan,
            best_final_profit=self._best.mean(),
            locked=int((profitable & ~advice.choices.any(axis=1)).sum()),
            profitable=int(profitable.sum()),
            warned=any(self._warnings) if self._warnings and truth.rules.holdout else np.nan,
            spend_over_budget=spend_over_budget,
            calibration=_calibration(advice, truth.lift),
            regret_by_context=dict(zip(truth.contexts, regret.cumsum(axis=1), strict=False)),
            mse_by_context=dict(zip(truth.contexts, error**2, strict=False)),
        )

    def _under_budget(
        self, best: np.ndarray, spend: np.ndarray, auctions: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best profit of each round, the rounds to score, and each scored day's spend.

        Under a budget, only whole days after the first are scored.
        """
        rules, schedule = self._truth.rules, self._schedule
        if rules.daily_budget is None:
            return best, np.ones(len(best), bool), np.empty(0)
        day = (schedule.start_ms + schedule.round_ms * np.arange(len(best))) // DAY_MS
        scored = (day > day[0]) & (day < schedule.end_ms() // DAY_MS)
        typical = auctions[scored] if scored.any() else auctions
        daily_auctions = typical.mean() * DAY_MS / schedule.round_ms
        allowed = rules.daily_budget * rules.units_per_currency / daily_auctions
        best = auctions * self._truth.best_profit_within(allowed) / rules.units_per_currency
        daily_spend = np.bincount(day[scored] - day[0] - 1, spend[scored])
        return best, scored, daily_spend / rules.daily_budget


def _calibration(advice: Advice, lift: np.ndarray) -> Calibration:
    if not isinstance(advice, CheckedAdvice):
        return Calibration()
    error = advice.mean_lift - float(np.average(lift, weights=advice.weights))
    return Calibration(
        stated_variance=float(np.mean(advice.lift_sd**2)),
        campaign_stated_variance=advice.mean_lift_sd**2,
        campaign_squared_error=error**2,
        unbalanced="unbalanced" in advice.warnings,
        no_baseline="no_baseline" in advice.warnings,
    )


def _coverage(advice: Advice, lift: np.ndarray) -> float:
    if advice.lift_low is None or advice.lift_high is None:
        return np.nan
    return float(np.mean((advice.lift_low <= lift) & (lift <= advice.lift_high)))
