"""Whether a campaign paid, in one sentence that says how far it can be believed."""

import math
from collections.abc import Iterator
from functools import partial

from ...models.base.warnings import explain_warning
from ...models.returns.response import AS_RECOMMENDED
from ...models.returns.statement import Returns, Statement
from ..settings.notation import printable
from .campaigns import Campaign
from .explanations import listed

_OPENINGS = {
    "paid": "{who} paid",
    "lost": "{who} did not pay",
    "open": "it is not yet clear whether {who} paid",
    "doubtful": "the figures of {who} cannot be trusted ({warnings})",
}
_WITH_HALF_LIFE = {
    "paid": "{who} pays at its recent lift",
    "lost": "{who} does not pay at its recent lift",
}
_HEADLINES = "incremental_revenue", "incremental_profit", "iroas"
_NOTABLE_SHARE, _MANY_UNFOLLOWED = 0.01, 0.1


def doubts(campaign: Campaign) -> list[str]:
    """The warnings under which the figures cannot be trusted. An unknown one is among them."""
    return [name for name in campaign.warnings if explain_warning(name).caveat is None]


def verdict(campaign: Campaign, statement: Statement) -> str:
    """`paid`, `lost`, `open`, `doubtful` or `unknown`."""
    returns, checks, margin = statement.returns, statement.checks, campaign.margin
    if not returns.wins or math.isnan(returns.incremental_revenue):
        return "unknown"
    if doubts(campaign):
        return "doubtful"
    # A second price may be any distance under the bid that stands in for it.
    least_spend = returns.spend - checks.unpriced_spend * (campaign.auction != "first_price")
    # A blank bound is NaN, which is neither under nor over the spend.
    if margin * returns.incremental_revenue_high < least_spend and not checks.silent_days:
        return "lost"
    return "paid" if margin * returns.incremental_revenue_low > returns.spend else "open"


def is_at_most(campaign: Campaign, returns: Returns) -> bool:
    """Whether the top of each interval is all that is known."""
    return campaign.is_bound and math.isfinite(returns.incremental_revenue_high)


def headline(campaign: Campaign, returns: Returns, name: str) -> float:
    """A figure's estimate, or where it is only a bound the top of its interval."""
    return getattr(returns, f"{name}_high" if is_at_most(campaign, returns) else name)


def ends(campaign: Campaign, low: float, high: float) -> str:
    """An interval in words, with a bound that may be blank."""
    if math.isnan(low):
        return "of any size" if math.isnan(high) else f"up to {campaign.figure(high)}"
    rest = "or more" if math.isnan(high) else f"to {campaign.figure(high)}"
    return f"{campaign.figure(low)} {rest}"


def sentence(campaign: Campaign, statement: Statement, name: str) -> str:
    """`name` is the campaign's, as it may be shown."""
    returns, money, kind = statement.returns, campaign.money, verdict(campaign, statement)
    who = "the campaign" if campaign.name == "default" else f"campaign {name}"
    if kind == "unknown":
        why = "none of its auctions could be learned from" if returns.wins else "it won nothing"
        return f"It cannot be told whether {who} paid: it spent {money(returns.spend)}, and {why}."
    openings = _OPENINGS | _WITH_HALF_LIFE if campaign.forgets else _OPENINGS
    warnings = printable(listed(doubts(campaign), 3))
    opening = openings[kind].format(who=who, warnings=warnings)
    at_most, at_least = ("at most ", "at least ") if is_at_most(campaign, returns) else ("", "")

    revenue, profit, iroas = map(partial(headline, campaign, returns), _HEADLINES)
    interval = ends(campaign, returns.incremental_revenue_low, returns.incremental_revenue_high)
    is_guess = kind == "doubtful" or math.isnan(returns.incremental_revenue_high)
    words = [
        f"{opening[0].upper()}{opening[1:]}: {money(returns.spend)} of spend ",
        "seems to have brought " if is_guess else "brought ",
        f"{at_most}{money(revenue)} of incremental revenue",
        "" if at_most else f" (90% interval {interval})",
        f", or {iroas:,.2f} times as much," if iroas > 0 else ",",
        f" for a loss of {at_least}" if profit < 0 else f" for a profit of {at_most}",
        money(abs(profit)),
        *(f", {clause}" for clause in _qualifications(campaign, statement)),
    ]
    return f"{''.join(words)}."


def outlook(campaign: Campaign, statement: Statement) -> str:
    """What the recommended bids would do, or nothing where no figure could be acted on."""
    is_known = verdict(campaign, statement) not in ("unknown", "doubtful")
    if not (statement.response and is_known) or campaign.is_bound:
        return ""
    day, money = statement.response[AS_RECOMMENDED], campaign.money
    gain = sum(change.profit_per_day for change in statement.changes)
    text = (
        f"At the recommended bids a day would cost {money(day.spend_per_day)}, and bring "
        f"{money(day.incremental_revenue_per_day)} of incremental revenue: "
        f"{money(abs(gain))} {'less' if gain < 0 else 'more'} profit than at the recent bids."
    )
    if day.beyond_prices_seen and day.wins_per_day >= 1:
        text += " That goes beyond the prices seen."
    if campaign.has_budget:
        text += " But daily_budget moves these bids every round, to bring a real day near it."
    return text


def _qualifications(campaign: Campaign, statement: Statement) -> Iterator[str]:
    returns, checks = statement.returns, statement.checks
    if campaign.margin != 1:
        yield f"at a margin of {100 * campaign.margin:g}%"
    yield from filter(None, (explain_warning(name).caveat for name in campaign.warnings))
    if checks.unpriced_spend > _NOTABLE_SHARE * returns.spend:
        yield "taking wins with no known price to have cost their bids"
    if checks.bot_wins > _NOTABLE_SHARE * returns.wins:
        yield f"with no revenue from the {checks.bot_wins:,.0f} wins of bots"
    if checks.unfollowed_wins > _MANY_UNFOLLOWED * returns.wins:
        share = checks.unfollowed_wins / returns.wins
        yield f"assuming the same lift for the {share:.0%} of wins that were not followed"
    if campaign.hides_wins:
        yield "not counting the wins that a gap in the feeds has hidden"
    if campaign.forgets:
        yield "valuing all wins at the lift that half_life leaves"
    if checks.silent_days:
        yield f"which is too low if its first {checks.silent_days:.1f} days lack their orders"
    if campaign.is_bound:
        yield "with no baseline to show what would have been bought anyway"
    if math.isnan(returns.incremental_revenue_high):
        yield "with no upper bound until a win has lived through its window"
