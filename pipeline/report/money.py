"""Whether a campaign paid, in one sentence that says how far it can be believed."""

import math
from collections.abc import Iterator

from ...models.returns.response import AS_RECOMMENDED
from ...models.returns.statement import Statement
from ..settings.notation import printable
from .campaigns import Campaign
from .explanations import listed

_HARMLESS = {"poor_mixing", "bids_gap", "wins_gap", "conversions_gap", "too_many_contexts"}
"""The totals do not rest on the chains, and learn nothing from a gap."""
_QUALIFIED = {
    "confounded": "as corrected by the holdout",
    "odd_values": "leaving out orders whose values could not be used",
}
_NOTABLE_SHARE = 0.01


def doubts(campaign: Campaign, statement: Statement) -> list[str]:
    """The warnings under which the figures cannot be trusted. An unknown one is among them."""
    checked = statement.checks.holdout_check in ("passed", "failed")
    allowed = {*_HARMLESS, *_QUALIFIED, "no_baseline", *(["unbalanced"] * checked)}
    return [warning for warning in campaign.warnings if warning not in allowed]


def verdict(campaign: Campaign, statement: Statement) -> str:
    """`paid`, `lost`, `open`, `bound`, `doubtful` or `unknown`."""
    returns = statement.returns
    # A second price may be any distance under the bid that stands in for it.
    overstated = statement.checks.unpriced_spend * (campaign.auction != "first_price")
    if not returns.wins or math.isnan(returns.incremental_revenue):
        return "unknown"
    if doubts(campaign, statement):
        return "doubtful"
    if returns.incremental_profit_high + overstated < 0:
        return "lost"
    if "no_baseline" in campaign.warnings:
        return "bound"
    return "paid" if returns.incremental_profit_low > 0 else "open"


def sentence(campaign: Campaign, statement: Statement, name: str) -> str:
    """`name` is the campaign's, as it may be shown."""
    returns, money, kind = statement.returns, campaign.money, verdict(campaign, statement)
    who = "the campaign" if campaign.name == "default" else f"campaign {name}"
    if kind == "unknown":
        why = "no auction with a user has been followed" if returns.wins else "it has won nothing"
        return f"It cannot be told whether {who} paid: it spent {money(returns.spend)}, and {why}."
    warnings = printable(listed(doubts(campaign, statement), 3))
    opening = {
        "paid": f"{who} paid",
        "lost": f"{who} did not pay",
        "open": f"It is not yet clear whether {who} paid",
        "bound": f"With no baseline, there is only an upper bound on what {who} earned",
        "doubtful": f"The figures of {who} cannot be trusted ({warnings})",
    }[kind]
    is_bound = "no_baseline" in campaign.warnings
    profit, at_most = returns.incremental_profit, "at most " * is_bound
    result = f"a profit of {at_most}{money(profit)}"
    if profit < 0:
        result = f"a loss of {'at least ' * is_bound}{money(-profit)}"
    low, high = returns.incremental_revenue_low, returns.incremental_revenue_high
    interval = f" (90% interval {campaign.figure(low)} to {campaign.figure(high)})" * (not is_bound)
    times = f", or {returns.iroas:z,.2f} times as much," * math.isfinite(returns.iroas)
    brought = "seems to have brought" if kind == "doubtful" else "brought"
    revenue = f"{at_most}{money(returns.incremental_revenue)} of incremental revenue"
    clauses = "".join(f", {clause}" for clause in _qualifications(campaign, statement))
    return (
        f"{opening[0].upper()}{opening[1:]}: {money(returns.spend)} of spend {brought} "
        f"{revenue}{interval}{times} for {result}{clauses}."
    )


def outlook(campaign: Campaign, statement: Statement) -> str:
    """What the recommended bids would do, or nothing where no figure could be acted on."""
    if not statement.response or verdict(campaign, statement) in ("unknown", "doubtful"):
        return ""
    day, money = statement.response[AS_RECOMMENDED], campaign.money
    gain = sum(change.profit_per_day for change in statement.changes)
    text = f"At the recommended bids a day would cost {money(day.spend_per_day)}"
    if "no_baseline" not in campaign.warnings:
        text += (
            f", and bring {money(day.incremental_revenue_per_day)} of incremental revenue: "
            f"{money(abs(gain))} {'less' if gain < 0 else 'more'} profit than at the recent bids"
        )
    return f"{text}.{' That goes beyond the prices seen.' * day.beyond_prices_seen}"


def _qualifications(campaign: Campaign, statement: Statement) -> Iterator[str]:
    returns, checks = statement.returns, statement.checks
    if campaign.margin != 1:
        yield f"at a margin of {100 * campaign.margin:g}%"
    yield from (words for warning, words in _QUALIFIED.items() if warning in campaign.warnings)
    if checks.unpriced_spend > _NOTABLE_SHARE * returns.spend:
        yield "taking wins with no known price to have cost their bids"
    if checks.bot_wins > _NOTABLE_SHARE * returns.wins:
        yield f"with no revenue from the {checks.bot_wins:,.0f} wins of bots"
    if any(gap.stream != "conversions" for gap in campaign.gaps):
        yield "not counting any wins that a gap in the feeds has hidden"
    if campaign.forgets:
        yield "valuing all wins at the recent lift that half_life leaves"
