"""Plain words for warnings and units, shared by the page and the terminal."""

from typing import NamedTuple


class Explanation(NamedTuple):
    title: str
    meaning: str
    action: str


_WARNINGS = {
    "wins_gap": Explanation(
        "Win notices have stopped, or nearly",
        "Far fewer are coming than these bids should win, even against rivals who bid half as much "
        "again. Bids are held, the auctions teach nothing, and a budget counts the missing wins "
        "as spent.",
        "Check the feed of wins. If the change is real, learning goes on after three days, or "
        "after seven of total silence.",
    ),
    "conversions_gap": Explanation(
        "Conversions have stopped, or nearly",
        "Far fewer are coming than in the same hours of earlier days. Bids are held, and the "
        "silence is not taken for no sales.",
        "Check the feed of conversions. Those that come within max_lateness still count. For older "
        "ones, run bidlift rollback, and then those days again.",
    ),
    "bids_gap": Explanation(
        "Bids have stopped, or nearly",
        "Far fewer are coming than in the same hours of earlier days. Earlier auctions still "
        "collect their conversions, and the table still updates.",
        "If the campaign is not paused, check the bidder and the feed of bids.",
    ),
    "implausible_lift": Explanation(
        "The lift is implausible beside the prices",
        "An impression seems to bring over 25 times its price, or all that follows it is under a "
        "25th of its price. Order values may be in cents, or prices in another unit.",
        "Check price_unit, which is per thousand impressions by default. Send order values in "
        "plain currency, or for cents set margin to a hundredth of your own.",
    ),
    "no_baseline": Explanation(
        "The lift has only an upper bound",
        "Lost auctions are absent, or are lost by a lower bid alone, or their users never convert. "
        "Nothing shows what people would have bought without the ad, so a context's lift is half "
        "of its bound, and no bid is above those in the logs.",
        "Log every bid, lost ones too, and every conversion, not only those that follow an ad. "
        "Join them on user_id. If only impressions are logged, add a lift test's ghost wins or "
        "assignments. Against a fixed price, bid at random and set random_bids.",
    ),
    "no_conversions": Explanation(
        "No conversion has been credited",
        "There are a thousand auctions or more, and none has a conversion. The lift is only a "
        "guess, which falls towards zero, and the bids with it.",
        "If the campaign is new, wait. Otherwise check that conversions are coming in, and that "
        "they carry the same ids and campaign names as the bids.",
    ),
    "poor_mixing": Explanation(
        "The estimates have not steadied",
        "The sampler's draws disagree with each other, so lifts and intervals may jump from one "
        "round to the next.",
        "This often passes as conversions come in. If it stays, look for order values in mixed "
        "currencies.",
    ),
    "confounded": Explanation(
        "Lost auctions are not a fair comparison",
        "Users in lost auctions buy differently from users held out at random, as happens when "
        "rivals bid more for likely buyers. The lifts shown are corrected by the holdout, and "
        "their intervals are wider for it.",
        "Keep the holdout running, since what rivals know can change.",
    ),
    "unbalanced": Explanation(
        "Won and lost users buy differently anyway",
        "Their spending differed before the auction, or goes with the rivals' price. That happens "
        "when rivals bid more for likely buyers. The lifts allow for it, with wider intervals.",
        "A holdout measures the difference best, so see the report's holdout check. If "
        "random_bids is set, check that your own bids do not depend on the user.",
    ),
    "odd_values": Explanation(
        "Some conversions' values could not be used",
        "A few orders far larger than all others are left out. "
        "One that is blank, in a campaign with no default_value, counts as worth nothing.",
        "Set default_value or conversion_values for blank ones. Look for test orders, and for "
        "values in another currency or in micros.",
    ),
    "too_many_contexts": Explanation(
        "Some contexts have no bid of their own",
        "The campaign has more contexts than max_contexts. Those that came last teach no lift, "
        "and get the bid for contexts not seen yet.",
        "Check that no id or timestamp is part of the context. Group contexts more coarsely, or "
        "raise max_contexts.",
    ),
    "no_wins": Explanation(
        "Many bids, and no win at all",
        "Every auction counts as lost, so the lift is only a guess.",
        "Check that wins holds this period's notices, and that win_filter, won and loss_reason "
        "let them through. If none was won, bid higher.",
    ),
    "campaign_names": Explanation(
        "Campaign names do not match",
        "Names match exactly, so orders or settings under another name do not reach their "
        "campaign.",
        "Unless that campaign has ended or has yet to start, write its name as the bids do.",
    ),
    "broken_experiment": Explanation(
        "The test's users were not split at random",
        "The figures leave the test out, and rest on the lost auctions, if there are any.",
        "Mend the split. Then roll back to before the test, or start a new checkpoint.",
    ),
}
_DOUBTS = {
    "rejected_rows": "Many rows cannot be used",
    "mixed_events": "Some rows seem not to be the event",
    "mixed_currencies": "Amounts are in several currencies",
    "ambiguous_orders": "Rows of one order differ",
    "ambiguous_times": "Some times seem to be wrong",
    "unmatched_wins": "Wins are not finding their bids",
    "unmatched_conversions": "Conversions are not finding their users",
    "odd_prices": "Many prices cannot be used",
    "price_unit": "Amounts seem to be in different units",
}
_HELD = (
    "The input may have been misread, so the bids are held, and nothing is learned from this time.",
    "Mend the input, or change the setting that warnings.json and the job's log name.",
)

UNITS = {
    "cpm": "per thousand impressions",
    "impression": "per impression",
    "cpm_micros": "in micros per thousand impressions",
    "impression_micros": "in micros per impression",
}

NO_ROWS = (
    "No auction has settled, so there is no bid table. A bid settles win_timeout after it "
    "arrives; a replay ends at as_of, or else at its last event."
)


def explain_warning(warning: str) -> Explanation:
    """Also answers for a warning that another release wrote."""
    if warning in _DOUBTS:
        return Explanation(_DOUBTS[warning], *_HELD)
    unknown = "This one cannot explain it.", "See that release's manual."
    return _WARNINGS.get(warning, Explanation("A warning from another release", *unknown))


def listed(names: list[str], most: int = 5) -> str:
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest:,} more" if rest > 0 else "")
