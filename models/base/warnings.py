"""Each warning and stop: its bit, its words and its effects."""

from enum import IntFlag
from functools import cache
from typing import NamedTuple


class WarningFlag(IntFlag):
    """The bits are stored, so a retired one is not used again."""

    NO_BASELINE = 1
    UNMATCHED_WINS = 2
    PRICE_UNIT = 4
    POOR_MIXING = 8
    CONFOUNDED = 16
    ODD_VALUES = 32
    TOO_MANY_CONTEXTS = 64
    NO_CONVERSIONS = 128
    UNBALANCED = 256
    WINS_GAP = 512
    CONVERSIONS_GAP = 1024
    BIDS_GAP = 2048
    IMPLAUSIBLE_LIFT = 4096
    UNMATCHED_CONVERSIONS = 8192
    NO_WINS = 1 << 15
    MIXED_EVENTS = 1 << 16
    AMBIGUOUS_ORDERS = 1 << 18
    MIXED_CURRENCIES = 1 << 19
    CAMPAIGN_NAMES = 1 << 20
    ODD_PRICES = 1 << 22
    AMBIGUOUS_TIMES = 1 << 25
    BROKEN_EXPERIMENT = 1 << 28
    REJECTED_ROWS = 1 << 29


class Explanation(NamedTuple):
    title: str
    meaning: str
    action: str
    caveat: str | None = None
    """What the verdict on the money adds. With None, that verdict cannot be trusted."""
    unsettles: bool = False
    """Whether it keeps a row from being `settled`."""
    stops: bool = False
    """Whether a run on files saves and publishes nothing."""
    holds: bool = False
    """Whether a live job holds its bids, and learns nothing."""


def _doubt(title: str) -> Explanation:
    return Explanation(
        title,
        "The input may have been misread, so the bids are held, and nothing is learned meanwhile.",
        "Mend the input, or change the setting that warnings.json and the job's log name.",
        stops=True,
        holds=True,
    )


_TABLE = {
    WarningFlag.WINS_GAP: Explanation(
        "Win notices have stopped, or nearly",
        "Far fewer are coming than these bids should win, even against rivals who bid half as much "
        "again. Bids are held, the auctions teach nothing, and a budget counts the missing wins "
        "as spent.",
        "Check the feed of wins. If the change is real, learning goes on after three days, or "
        "after seven of total silence.",
        caveat="",
    ),
    WarningFlag.CONVERSIONS_GAP: Explanation(
        "Conversions have stopped, or nearly",
        "Far fewer are coming than in the same hours of earlier days. Bids are held, and the "
        "silence is not taken for no sales.",
        "Check the feed of conversions. Those that come within max_lateness still count. For older "
        "ones, run bidlift rollback, and then those days again.",
        caveat="",
    ),
    WarningFlag.BIDS_GAP: Explanation(
        "Bids have stopped, or nearly",
        "Far fewer are coming than in the same hours of earlier days. Earlier auctions still "
        "collect their conversions, and the table still updates.",
        "If the campaign is not paused, check the bidder and the feed of bids.",
        caveat="",
    ),
    WarningFlag.IMPLAUSIBLE_LIFT: Explanation(
        "The lift is implausible beside the prices",
        "An impression seems to bring over 25 times its price, or all that follows it is under a "
        "25th of its price. Order values may be in cents, or prices in another unit.",
        "Check price_unit, which is per thousand impressions by default. Send order values in "
        "plain currency, or for cents set margin to a hundredth of your own.",
        unsettles=True,
    ),
    WarningFlag.NO_BASELINE: Explanation(
        "The lift has only an upper bound",
        "Lost auctions are absent, or are lost by a lower bid alone, or their users never convert. "
        "Nothing shows what people would have bought without the ad, so a context's lift is half "
        "of its bound, and no bid is above those in the logs.",
        "Log every bid, lost ones too, and every conversion, not only those that follow an ad. "
        "Join them on user_id. If only impressions are logged, add a lift test's ghost wins or "
        "assignments. Against a fixed price, bid at random and set random_bids.",
        caveat="",
        unsettles=True,
    ),
    WarningFlag.NO_CONVERSIONS: Explanation(
        "No conversion has been credited",
        "There are a thousand auctions or more, and none has a conversion. The lift is only a "
        "guess, which falls towards zero, and the bids with it.",
        "If the campaign is new, wait. Otherwise check that conversions are coming in, and that "
        "they carry the same ids and campaign names as the bids.",
        unsettles=True,
    ),
    WarningFlag.POOR_MIXING: Explanation(
        "The estimates have not steadied",
        "The sampler's draws disagree with each other, so lifts and intervals may jump from one "
        "round to the next.",
        "This often passes as conversions come in. If it stays, look for order values in mixed "
        "currencies.",
        caveat="",
        unsettles=True,
    ),
    WarningFlag.CONFOUNDED: Explanation(
        "Lost auctions are not a fair comparison",
        "Users in lost auctions buy differently from users held out at random, as happens when "
        "rivals bid more for likely buyers. The lifts shown are corrected by the holdout, and "
        "their intervals are wider for it.",
        "Keep the holdout running, since what rivals know can change.",
        caveat="as corrected by the holdout",
    ),
    WarningFlag.UNBALANCED: Explanation(
        "Won and lost users buy differently anyway",
        "Their spending differed before the auction, or goes with the rivals' price. That happens "
        "when rivals bid more for likely buyers. The lifts allow for it, with wider intervals.",
        "A holdout measures the difference best, so see the report's holdout check. If "
        "random_bids is set, check that your own bids do not depend on the user.",
        caveat="allowing for rivals who bid more for some buyers",
    ),
    WarningFlag.ODD_VALUES: Explanation(
        "Some conversions' values could not be used",
        "A few orders far larger than all others are left out. "
        "One that is blank, in a campaign with no default_value, counts as worth nothing.",
        "Set default_value or conversion_values for blank ones. Look for test orders, and for "
        "values in another currency or in micros.",
        caveat="leaving out orders whose values could not be used",
    ),
    WarningFlag.TOO_MANY_CONTEXTS: Explanation(
        "Some contexts have no bid of their own",
        "The campaign has more contexts than max_contexts. Those that came last teach no lift, "
        "and get the bid for contexts not seen yet.",
        "Check that no id or timestamp is part of the context. Group contexts more coarsely, or "
        "raise max_contexts.",
        caveat="",
    ),
    WarningFlag.NO_WINS: Explanation(
        "Many bids, and no win at all",
        "Every auction counts as lost, so the lift is only a guess.",
        "Check that wins holds this period's notices, and that win_filter, won and loss_reason "
        "let them through. If none was won, bid higher.",
    ),
    WarningFlag.CAMPAIGN_NAMES: Explanation(
        "Campaign names do not match",
        "Names match exactly, so orders or settings under another name do not reach their "
        "campaign.",
        "Unless that campaign has ended or has yet to start, write its name as the bids do.",
    ),
    WarningFlag.BROKEN_EXPERIMENT: Explanation(
        "The test's users were not split at random",
        "The figures leave the test out, and rest on the lost auctions, if there are any.",
        "Mend the split. Then roll back to before the test, or start a new checkpoint and out.",
        stops=True,
    ),
    WarningFlag.REJECTED_ROWS: _doubt("Many rows cannot be used"),
    WarningFlag.MIXED_EVENTS: _doubt("Some rows seem not to be the event"),
    WarningFlag.MIXED_CURRENCIES: _doubt("Amounts are in several currencies"),
    WarningFlag.AMBIGUOUS_ORDERS: _doubt("Rows of one order differ"),
    WarningFlag.AMBIGUOUS_TIMES: _doubt("Some times seem to be wrong"),
    WarningFlag.UNMATCHED_WINS: _doubt("Wins are not finding their bids"),
    WarningFlag.UNMATCHED_CONVERSIONS: _doubt("Conversions are not finding their users"),
    WarningFlag.ODD_PRICES: _doubt("Many prices cannot be used"),
    WarningFlag.PRICE_UNIT: _doubt("Amounts seem to be in different units"),
}
_UNKNOWN = Explanation(
    "A warning from another release", "This one cannot explain it.", "See that release's manual."
)

UNSETTLING = sum(flag for flag, own in _TABLE.items() if own.unsettles)
STOPS = sum(flag for flag, own in _TABLE.items() if own.stops)
HOLDS = sum(flag for flag, own in _TABLE.items() if own.holds)


def explain_warning(name: str) -> Explanation:
    flag = WarningFlag.__members__.get(name.upper())
    return _TABLE[flag] if flag else _UNKNOWN


@cache
def names_of(warnings: int) -> tuple[str, ...]:
    return tuple(str(flag.name).lower() for flag in WarningFlag(warnings))
