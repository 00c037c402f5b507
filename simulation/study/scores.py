"""Scores a method against the market's truth: in one epoch, and over many."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..markets.market import Market
from ..methods.policy import Advice
from .loop import Turn

_DAY_MS = 86_400_000
# A context counts as profitable if its best bid wins at least this share of auctions.
_MIN_WIN_SHARE = 0.01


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


class Scorer:
    """Follows one method through one epoch. Profits are expected ones, from the truth."""

    def __init__(self, market: Market) -> None:
        self._truth, self._schedule = market.truth, market.schedule
        self._best = self._truth.profit(self._truth.best_bid[:, None])[:, 0]
        self._choices, self._profits = np.empty(0), np.empty(0)
        self._rounds: list[tuple[float, ...]] = []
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
        error = np.nan if advice is None or advice.lift is None else advice.lift - truth.lift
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
        day = (schedule.start_ms + schedule.round_ms * np.arange(len(best))) // _DAY_MS
        scored = (day > day[0]) & (day < schedule.end_ms() // _DAY_MS)
        typical = auctions[scored] if scored.any() else auctions
        daily_auctions = typical.mean() * _DAY_MS / schedule.round_ms
        allowed = rules.daily_budget * rules.units_per_currency / daily_auctions
        best = auctions * self._truth.best_profit_within(allowed) / rules.units_per_currency
        daily_spend = np.bincount(day[scored] - day[0] - 1, spend[scored])
        return best, scored, daily_spend / rules.daily_budget


def _coverage(advice: Advice, lift: np.ndarray) -> float:
    if advice.lift_low is None or advice.lift_high is None:
        return np.nan
    return float(np.mean((advice.lift_low <= lift) & (lift <= advice.lift_high)))


@dataclass(frozen=True, kw_only=True)
class Result:
    """One method over all epochs. A figure may be None; `_se` is its standard error.

    Attributes:
        regret: Expected profit lost over all auctions of an epoch, in plain currency.
        mse: The mean squared error of the final lifts.
        coverage: How often the final 90% interval holds the true lift.
        bias: The mean lift over the true one, less 1.
        profit_share: Of the best possible, in the auctions played. Under a budget, of the best
            within it, from the second day on.
        final_profit_share: Of the best possible, for the last published bids.
        locked: The share of profitable contexts whose last choices are all zero.
        alarm_rate: The share of epochs in which `confounded` was ever raised.
        spend_over_budget: A day's spend over its budget, from the second day on.
        worst_day: The furthest that any such day strayed from its budget, as a share of it.
    """

    regret: float | None
    regret_se: float | None
    mse: float | None
    mse_se: float | None
    coverage: float | None
    mean_lift: float | None
    true_lift: float | None
    lift_error_se: float | None
    bias: float | None
    profit_share: float | None
    final_profit_share: float | None
    locked: float | None
    alarm_rate: float | None
    spend_over_budget: float | None
    worst_day: float | None
    epochs: int
    regret_by_round: tuple[float | None, ...]
    mse_by_round: tuple[float | None, ...]


def summarise(scores: Sequence[Score]) -> Result:
    each = {name: np.array([getattr(score, name) for score in scores]) for name in Score._fields}
    mean = {name: np.mean(values, axis=0) for name, values in each.items()}
    daily = each["spend_over_budget"].ravel()
    return Result(
        regret=_figure(mean["regret_by_round"][-1]),
        regret_se=_standard_error(each["regret_by_round"][:, -1]),
        mse=_figure(mean["mse_by_round"][-1]),
        mse_se=_standard_error(each["mse_by_round"][:, -1]),
        coverage=_figure(mean["coverage"]),
        mean_lift=_figure(mean["mean_lift"]),
        true_lift=_figure(mean["true_lift"]),
        lift_error_se=_standard_error(each["mean_lift"] - each["true_lift"]),
        bias=_ratio(mean["mean_lift"] - mean["true_lift"], mean["true_lift"]),
        profit_share=_ratio(mean["profit"], mean["best_profit"]),
        final_profit_share=_ratio(mean["final_profit"], mean["best_final_profit"]),
        locked=_ratio(mean["locked"], mean["profitable"]),
        alarm_rate=_figure(mean["warned"]),
        spend_over_budget=_ratio(daily.sum(), len(daily)),
        worst_day=_figure(np.abs(daily - 1).max()) if len(daily) else None,
        epochs=len(scores),
        regret_by_round=tuple(map(_figure, mean["regret_by_round"])),
        mse_by_round=tuple(map(_figure, mean["mse_by_round"])),
    )


def _figure(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _ratio(part: float, whole: float) -> float | None:
    return _figure(part / whole) if whole else None


def _standard_error(values: np.ndarray) -> float | None:
    return _figure(values.std(ddof=1) / np.sqrt(len(values))) if len(values) > 1 else None
