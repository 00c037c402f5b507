"""Signs of misread input that show only in what a campaign has summed."""

from collections.abc import Iterator

from ..base.warnings import WarningFlag
from ..feeds.audit import Topics
from ..feeds.findings import Doubt, about, listed, share_of
from ..lift import slips
from ..lift.fitting import Fit
from ..rules.rules import Rules
from .campaign import Campaign

_ORDERS_TO_COMPARE_IDS = 5
_AUCTIONS_TO_EXPECT_A_MATCH, _ORDERS_TO_EXPECT_A_MATCH = 5000, 200
"""With fewer, a small campaign for a large shop may well have no match yet."""
_RESPELLED, _RESPELLED_SHARE = 5, 0.1


def doubts_of(
    campaign: Campaign, fit: Fit, topics: Topics, since_ms: int, rules: Rules
) -> Iterator[Doubt]:
    """`since_ms` is when this step began."""
    for _, fault in campaign.experiments.faults():
        yield Doubt(WarningFlag.BROKEN_EXPERIMENT, f"In campaign {campaign.name!r}, {fault}")
    for detail, share in _unmatched(campaign, topics, since_ms):
        detail += " Check that bid_columns and conversion_columns give the same kind of id."
        yield Doubt(WarningFlag.UNMATCHED_CONVERSIONS, detail, share)
    named = rules.join_on == "auction_id"
    if slips.orders_come_early(fit.spend, campaign.wins, fit.rows, fit.compares, named):
        detail = (
            f"In campaign {campaign.name!r}, winning seems to bring orders in the hours before the "
            "auction, so their times are probably read in the wrong time zone. Set "
            "conversion_timezone, or bid_timezone and win_timezone."
        )
        yield Doubt(WarningFlag.AMBIGUOUS_TIMES, detail, 1.0)
    units = (
        "Send order values in plain currency, or for cents set margin to a hundredth of your own. "
        "Check price_unit, which is per thousand impressions by default."
    )
    if slips.is_in_another_unit(fit.rows, campaign.mean_price(rules), campaign.orders_after_wins):
        detail = f"In campaign {campaign.name!r}, a win seems to bring over 50 times its price."
        yield Doubt(WarningFlag.PRICE_UNIT, f"{detail} {units}", 1.0)
    elif campaign.feeds.is_in_two_units:
        detail = f"In campaign {campaign.name!r}, order values or bids have changed their unit."
        yield Doubt(WarningFlag.PRICE_UNIT, f"{detail} {units} Roll back to before that.", 1.0)


def _unmatched(campaign: Campaign, topics: Topics, since_ms: int) -> Iterator[tuple[str, float]]:
    matching = campaign.feeds.matching
    (auctions, orders, matched), (respelled, as_spelled) = matching.ever, matching.spelling
    if respelled >= _RESPELLED:
        detail = (
            f"About {about(respelled)} orders would find their user in another letter case, or "
            "without dashes or leading zeros."
        )
        yield detail, share_of(respelled, respelled + as_spelled, _RESPELLED_SHARE)
    elif not (matched or topics["conversions", "matched"]):
        of_bids, of_orders = (
            {form for (form,) in topics[one, "form"]} for one in ("bids", "conversions")
        )
        detail = "No order has found its user in the bids."
        if orders >= _ORDERS_TO_COMPARE_IDS and of_bids and of_orders and not of_bids & of_orders:
            forms = (
                f"{listed(sorted(of_bids))} there, and {listed(sorted(of_orders))} in the orders"
            )
            yield f"{detail} Ids look like {forms}.", 1.0
        elif auctions >= _AUCTIONS_TO_EXPECT_A_MATCH and orders >= _ORDERS_TO_EXPECT_A_MATCH:
            yield detail, 1.0
    elif matching.has_dropped(since_ms):
        yield f"In campaign {campaign.name!r}, far fewer orders find their user than did.", 0.5
