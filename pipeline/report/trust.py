"""The five checks on a campaign's figures, each with a verdict and what to do."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...messages.wire.codecs import epoch_ms
from ...models.base.warnings import explain_warning
from ...models.returns.statement import Checks
from ...models.rules.durations import HOUR_MS
from ...models.rules.periods import merged
from .campaigns import Campaign

_FEW_MATCHED, _YOUNG, _MATURE = 0.01, 0.5, 0.9
_NOTHING = "Nothing."


class Check(NamedTuple):
    verdict: str
    level: Literal["good", "open", "bad"]
    finding: str
    action: str


_HOLDOUT = {
    "too_early": Check(
        "Too early",
        "open",
        "The holdout has too few orders to count for much.",
        "Keep it running. bidlift plan says for how long.",
    ),
    "passed": Check(
        "Passed",
        "good",
        "Users seem to have been held out at random, and the figures agree with them.",
        "Nothing.",
    ),
    "failed": Check(
        "Corrected",
        "open",
        "The holdout contradicted the lost auctions, and corrects them.",
        "Keep it running, since what rivals know can change.",
    ),
}
_UNTESTED = "Only earlier orders and prices can show what rivals know."


def checks_of(campaign: Campaign, holdout_check: str) -> dict[str, Check]:
    """By title. A folder with no statements allows only two."""
    found = {"Holdout check": _holdout(campaign, holdout_check), "Gaps": _gaps(campaign)}
    if campaign.statement:
        checks = campaign.statement.checks
        found = {"Balance check": _balance(campaign, checks)} | found
        found |= {"Orders matched": _matched(campaign, checks), "Window matured": _matured(checks)}
    return {title: check for title, check in found.items() if check}


def _holdout(campaign: Campaign, state: str) -> Check | None:
    if "broken_experiment" in campaign.warnings:
        told = explain_warning("broken_experiment")
        return Check("Broken", "bad", f"{told.title}. {told.meaning}", told.action)
    if state == "none" and campaign.holdout:
        finding = (
            f"The table holds out {100 * campaign.holdout:g}% of the users, but no bid in the logs "
            f"is flagged yet. {_UNTESTED}"
        )
        if not campaign.is_bound:
            finding += (
                " So that a test has wins to measure, the recommended bids fall only a fifth of "
                "the way from the recent ones."
            )
        action = "Have the bidder follow that, and log holdout. If it cannot, set holdout to 0."
        return Check("Not started", "open", finding, action)
    if state == "none":
        action = "Leave holdout unset to test that. bidlift plan says how long it takes."
        return Check("Not checked", "open", f"No user is held out. {_UNTESTED}", action)
    check = _HOLDOUT.get(state)
    return check and check._replace(finding=f"{check.finding} {_cost(campaign)}".strip())


def _cost(campaign: Campaign) -> str:
    """What the held-out users' wins would have cost and caused, at the rates of the others."""
    if not campaign.statement:
        return ""
    returns, wins = campaign.statement.returns, campaign.statement.checks.forgone_wins
    if not (wins and returns.wins and math.isfinite(returns.incremental_profit)):
        return ""
    revenue, spend, profit = (
        amount * wins / returns.wins
        for amount in (returns.incremental_revenue, returns.spend, returns.incremental_profit)
    )
    return (
        f"It has {'cost' if profit > 0 else 'saved'} {campaign.money(abs(profit))} of profit: "
        f"about {wins:,.0f} wins, which would have brought {campaign.money(revenue)} for "
        f"{campaign.money(spend)} of spend."
    )


def _balance(campaign: Campaign, checks: Checks) -> Check | None:
    if campaign.is_bound:
        finding = "There are no lost auctions that won ones could be compared with."
        return Check("No baseline", "bad", finding, explain_warning("no_baseline").action)
    if math.isnan(checks.imbalance):
        if checks.holdout_check in _HOLDOUT:
            return None
        finding = "Too few orders have come before an auction, or after a win with a known price."
        return Check(
            "Too early",
            "open",
            finding,
            "Wait. If you skip recent buyers, only a holdout can tell.",
        )
    if biases := {"unbalanced", "confounded"}.intersection(campaign.warnings):
        finding = (
            "Won and lost users buy differently anyway. "
            "The figures allow for that, and are less sure for it."
        )
        return Check("Corrected", "open", finding, explain_warning(min(biases)).action)
    finding = "Earlier orders and prices show no clear difference between won and lost users."
    return Check("Passed", "good", finding, _NOTHING)


def _gaps(campaign: Campaign) -> Check:
    for stream in "wins", "conversions", "bids":
        if f"{stream}_gap" in campaign.warnings:
            told = explain_warning(f"{stream}_gap")
            return Check("Open now", "bad", f"{told.title}.", told.action)
    if days := campaign.statement.checks.silent_days if campaign.statement else 0:
        finding = f"No order came in the first {days:.1f} days of bids, and then many did."
        action = "If their export starts late, give the earlier ones, or exclude those days."
        return Check("Late start", "bad", finding, action)
    if not campaign.gaps:
        return Check("No gaps", "good", "No feed was found to have stopped.", _NOTHING)
    periods = merged(np.array([(epoch_ms(gap.start), epoch_ms(gap.end)) for gap in campaign.gaps]))
    hours = np.diff(periods).sum() / HOUR_MS
    streams = " and ".join(sorted({gap.stream for gap in campaign.gaps}))
    return Check(
        f"{len(campaign.gaps):,} closed",
        "open",
        f"The {streams} were missing for {hours:,.1f} hours, which taught nothing.",
        "If you can get the missing events, roll back and run those days again.",
    )


def _matched(campaign: Campaign, checks: Checks) -> Check:
    if not checks.orders:
        return Check("No orders", "bad", "None has come.", explain_warning("no_conversions").action)
    matched = min(max(checks.matched_orders, 0), checks.orders)
    share, action = matched / checks.orders, explain_warning("no_conversions").action
    finding = f"{matched:,.0f} of {checks.orders:,.0f} orders followed one of these auctions."
    if {"unmatched_conversions", "no_conversions"} & set(campaign.warnings):
        return Check(f"Failing: {_percent(share)}", "bad", finding, action)
    if share < _FEW_MATCHED:
        return Check(f"Few: {_percent(share)}", "open", finding, action)
    action = "Nothing, unless more of your buyers should have been bid on."
    return Check(f"Passed: {_percent(share)}", "good", finding, action)


def _matured(checks: Checks) -> Check:
    share = _percent(checks.matured)
    if not checks.matured:
        return Check("Too early", "open", "No win has been followed yet.", "Wait.")
    finding = (
        f"The mean win has lived through {share} of its window, by when "
        f"{_percent(checks.effect_due)} of its effect is thought to be due."
    )
    if checks.matured >= _MATURE:
        return Check(f"Mature: {share}", "good", finding, _NOTHING)
    action = "Expect the figures to move. Final ones need orders, or as_of, a window later."
    if checks.matured >= _YOUNG:
        return Check(f"Maturing: {share}", "open", finding, action)
    return Check(f"Young: {share}", "bad", finding, action)


def _percent(share: float) -> str:
    return f"{min(share, 1):.{1 if 0 < share < 0.1 else 0}%}"
