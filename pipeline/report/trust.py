"""The five checks on a campaign's figures, each with a verdict and what to do."""

import math
from typing import Literal, NamedTuple

import numpy as np

from ...messages.wire.codecs import epoch_ms
from ...models.returns.statement import Checks
from ...models.rules.durations import HOUR_MS
from ...models.rules.periods import merged
from .campaigns import Campaign
from .explanations import explain_warning

_FEW_MATCHED, _YOUNG, _MATURE = 0.01, 0.5, 0.9
_NOTHING = "Nothing."


class Check(NamedTuple):
    verdict: str
    level: Literal["good", "open", "bad"]
    finding: str
    action: str


_HOLDOUT = {
    "none": Check(
        "Not checked",
        "open",
        "With no holdout, only earlier orders and prices can show what rivals know.",
        "Set holdout to test that. bidlift plan says how long it takes.",
    ),
    "too_early": Check(
        "Too early",
        "open",
        "The holdout has too few orders to count for much.",
        "Keep it running. bidlift plan says for how long.",
    ),
    "passed": Check(
        "Passed",
        "good",
        "Held-out users show no sign that lost auctions are an unfair comparison.",
        "Keep it running, since a small holdout passes easily.",
    ),
    "failed": Check(
        "Corrected",
        "bad",
        "The holdout contradicted the plain lift, and corrects it.",
        "Keep it running. A larger share narrows the intervals sooner.",
    ),
}


def checks_of(campaign: Campaign, holdout_check: str) -> dict[str, Check]:
    """By title. A folder with no statements allows only two."""
    found = {"Holdout check": _HOLDOUT.get(holdout_check), "Gaps": _gaps(campaign)}
    if campaign.statement:
        checks = campaign.statement.checks
        found = {"Balance check": _balance(campaign, checks)} | found
        found |= {"Orders matched": _matched(campaign, checks), "Window matured": _matured(checks)}
    return {title: check for title, check in found.items() if check}


def _balance(campaign: Campaign, checks: Checks) -> Check:
    if campaign.is_bound:
        finding = "There are no lost auctions that won ones could be compared with."
        return Check("No baseline", "bad", finding, explain_warning("no_baseline").action)
    if math.isnan(checks.imbalance):
        finding = "Too few orders have come before an auction, or after a win with a known price."
        return Check("Too early", "open", finding, "Wait. If you skip recent buyers, set holdout.")
    if biases := {"unbalanced", "confounded"}.intersection(campaign.warnings):
        finding = (
            "Won and lost users buy differently anyway. "
            "The figures allow for that, and are less sure for it."
        )
        return Check("Corrected", "open", finding, explain_warning(min(biases)).action)
    finding = "Earlier orders and prices show no clear difference between won and lost users."
    return Check("Passed", "good", finding, "Nothing. Only a holdout can rule out all bias.")


def _gaps(campaign: Campaign) -> Check:
    for stream in "wins", "conversions", "bids":
        if f"{stream}_gap" in campaign.warnings:
            title, _, action = explain_warning(f"{stream}_gap")
            return Check("Open now", "bad", f"{title}.", action)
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
    share, action = matched / checks.orders, explain_warning("unmatched_conversions").action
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
