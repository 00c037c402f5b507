"""Reads the totals of what readers and joins noticed for signs that the input was misread."""

from collections import defaultdict
from collections.abc import Iterator

from ..base.warnings import WarningFlag
from ..rules.currencies import codes_for
from ..rules.rules import Rules
from .audit import Topics
from .findings import Doubt, about, listed, share_if_many, share_of

_SETTING = {"bids": "bid", "wins": "win", "losses": "loss", "conversions": "conversion"}
_STRAY_SHARE = 0.05
"""So many wins may miss their bids, and orders name a campaign that has ended."""
_FAR_BELOW, _FREE_WINS, _TWINS, _MIDNIGHTS = 0.2, 0.9, 0.25, 0.2
"""Shares that sound logs do not reach: of prices in another unit, of zero prices, of orders with no
id that repeat another, and of orders at midnight."""
_FEW, _SOME = 3, 10
_BIDS_TO_EXPECT_A_WIN, _ORDERS_TO_EXPECT_AN_ID = 1000, 20
_ZERO_ENDINGS = {"0": (8, 0.9), "000": (3, 0.05)}
"""How many long ids, and what share of them, end so only if they were rounded."""


def doubts_in(topics: Topics, bid_on: tuple[str, ...], rules: Rules, live: bool) -> Iterator[Doubt]:
    """`bid_on` are the campaigns that have ever had a bid."""
    for stream in _SETTING:
        for check in _unused_rows, _mixed_events, _missing_columns, _local_times, _rows_left_out:
            yield from check(topics, stream)
    yield from _currencies(topics, rules)
    yield from _orders(topics)
    yield from _buyers(topics)
    yield from _wins(topics, live)
    yield from _prices(topics)
    if bid_on:
        yield from _campaign_names(topics, bid_on, rules)
        yield from _overrides(bid_on, rules, live)


def _unused_rows(topics: Topics, stream: str) -> Iterator[Doubt]:
    unusable, current = (topics[stream, topic].total() for topic in ("unusable", "current"))
    for source, position, reason in list(topics[stream, "example"])[:1]:
        detail = (
            f"{about(unusable)} of the {about(current)} {stream} cannot be used, such as row "
            f"{position} of {source}: {reason}. Mend them, or check {_SETTING[stream]}_columns."
        )
        yield Doubt(WarningFlag.REJECTED_ROWS, detail, share_if_many(unusable, current))
    for (first, last), count in topics[stream, "too_old"].items():
        detail = (
            f"About {about(count)} {stream}, from {first} to {last}, were never counted, and are "
            f"too old for the checkpoint. To count them, run `bidlift rollback --to {first}` on "
            "it, and give all the files since. If they often come so late, start a new checkpoint "
            f"and out, with a longer max_lateness. To do without them, add {first}/{last} to "
            "exclude."
        )
        yield Doubt(WarningFlag.REJECTED_ROWS, detail, share_of(count, count + current))
    for first, last in topics[stream, "skipped"]:
        detail = (
            f"No stream has an event from {first} to {last}, though those hours of other weeks "
            f"have many. Give the missing files, or if there are none, add {first}/{last} to "
            "exclude."
        )
        yield Doubt(WarningFlag.REJECTED_ROWS, detail)


def _mixed_events(topics: Topics, stream: str) -> Iterator[Doubt]:
    setting, columns = f"{_SETTING[stream]}_filter", defaultdict(dict)
    for column, value, foreign in topics[stream, "kind"]:
        columns[column][value] = bool(foreign)
    for column, values in columns.items():
        if len({value.casefold() for value in values}) < 2 or not any(values.values()):
            continue
        wanted = next((value for value, foreign in values.items() if not foreign), "VALUE")
        fault = f"holds several kinds of event or status: {listed(values)}"
        if "|false" in values:
            fault = "is set in some rows, and not in others"
        detail = (
            f"In the {stream}, {column!r} {fault}. "
            f"Say which count, as in {setting} = {f'{column}={wanted}'!r}."
        )
        yield Doubt(WarningFlag.MIXED_EVENTS, detail)
    if topics[stream, "passed_over"].total() >= _SOME and not topics[stream, "kept"]:
        detail = f"{setting} has dropped every row of the {stream}. Check its values."
        yield Doubt(WarningFlag.MIXED_EVENTS, detail, 1.0)


def _missing_columns(topics: Topics, stream: str) -> Iterator[Doubt]:
    files: dict[str, dict[str, float]] = defaultdict(dict)
    for (field, name), rows in sorted(topics[stream, "lacks"].items()):
        files[field][name] = rows
    for field, rows in files.items():
        if topics[stream, "has"][field,] and (lacking := sum(rows.values())) >= _SOME:
            detail = (
                f"{field} is missing from {listed(rows, 200)}, or from a part of it, though other "
                f"{stream} have it. Give that column one name everywhere, and if that is not "
                f"{field}, map it in {_SETTING[stream]}_columns. To do without it, map {field}=''."
            )
            share = share_of(lacking, topics[stream, "read"].total())
            yield Doubt(WarningFlag.REJECTED_ROWS, detail, share)


def _rows_left_out(topics: Topics, stream: str) -> Iterator[Doubt]:
    for (path,), count in topics[stream, "several"].items():
        detail = (
            f"In {about(count)} of the {stream}, a line holds several bids or impressions in "
            f"{path}, and only the first is read. For a row each, write * for the position in "
            f"{_SETTING[stream]}_columns and {_SETTING[stream]}_filter, as in {path}.*.id."
        )
        share = share_of(count, topics[stream, "read"].total())
        yield Doubt(WarningFlag.REJECTED_ROWS, detail, share)
    for (column,), count in topics[stream, "sampled"].items():
        detail = (
            f"By {column!r}, {about(count)} bids are a sample. If lost bids are a sample and wins "
            "are not, the chance of winning comes out too high. Log every bid. If whole users were "
            f"sampled alike in all streams, name the rates in a filter, as in "
            f"bid_filter = '{column}=0.1'."
        )
        yield Doubt(WarningFlag.REJECTED_ROWS, detail)


def _local_times(topics: Topics, stream: str) -> Iterator[Doubt]:
    """A log that goes on for days past `as_of` was only cut there."""
    if topics[stream, "epochs"]:
        zone = f"{_SETTING[stream.replace('losses', 'wins')]}_timezone"
        detail = (
            f"{zone} does not apply to epoch times, which the {stream} have. If they count from "
            f"1970 in UTC, as is usual, leave {zone} out. If they are local times written as if in "
            "UTC, as Debezium writes a DATETIME, set time_format to '%s'."
        )
        yield Doubt(WarningFlag.AMBIGUOUS_TIMES, detail)
    near, later = (topics[stream, "ahead"][how_far,] for how_far in ("hours", "later"))
    if topics[stream, "no_zone"] and near >= max(_FEW, _SOME * later):
        detail = (
            f"The times of the {stream} name no time zone. Read as UTC, {about(near)} of them lie "
            "up to 14 hours past as_of or the clock, so they may well be local. Set timezone or "
            f"{_SETTING[stream]}_timezone to their zone, also if that is UTC."
        )
        yield Doubt(WarningFlag.AMBIGUOUS_TIMES, detail)


def _currencies(topics: Topics, rules: Rules) -> Iterator[Doubt]:
    flag, orders = (
        WarningFlag.MIXED_CURRENCIES,
        [one for (one,) in topics["conversions", "currency"]],
    )
    if rules.currency:
        orders = [rules.currency]
    elif orders and not codes_for(orders):
        detail = (
            f"The orders are in several currencies: {listed(orders)}. Set currency and "
            "exchange_rates, as in --currency USD --exchange_rates EUR=1.08,GBP=1.27."
        )
        yield Doubt(flag, detail)
        orders = []
    if unrated := topics["conversions", "no_rate"]:
        detail = (
            f"Orders in {listed(name for (name,) in unrated)} ({about(unrated.total())}) have no "
            "one rate. Give each currency's in exchange_rates."
        )
        yield Doubt(flag, detail, share_of(unrated.total(), topics["conversions", "read"].total()))
    prices = sorted({name for stream in ("bids", "wins") for (name,) in topics[stream, "currency"]})
    if prices and not codes_for(prices + orders):
        against = f", and the orders in {listed(orders)}" if orders else ""
        detail = (
            f"Bids and prices are in {listed(prices)}{against}. They are never converted. Send "
            "them all in one currency, name it with currency, and give exchange_rates for orders."
        )
        yield Doubt(flag, detail)


_UNCLEAR_ORDERS = {
    "unnamed_lines": "have rows that differ in value, and may be versions or lines. Map line_id "
    "or version in conversion_columns",
    "rows_differ": "have rows that differ in value, and may be versions, lines or other orders. "
    "Map version or line_id in conversion_columns, or if shops share order numbers, join their "
    "columns, as in conversion_id=shop+order",
    "equal_items": "have one value on the rows of all their items. If it is their total, put "
    "line_id='' in conversion_columns. If it is each item's own, map line_id to the item's column",
    "stale_line": "have a line that their last version lacks. If it was removed, export only the "
    "last version of each order",
    "total_row": "have a row with no item beside their items, which may be their total. Map "
    "line_id in conversion_columns, or drop such rows with conversion_filter",
    "two_buyers": "have the id and the value of another buyer's. If shops share order numbers, "
    "join their columns, as in conversion_id=shop+order",
    "undone": "are cancelled, refunded or deleted by a row that may undo only a part of them, "
    "or has no id. Export only the last version of each order",
    "twins": "have no id, and repeat another row of their file. Remove the copies, or map "
    "conversion_id in conversion_columns",
}


def _orders(topics: Topics) -> Iterator[Doubt]:
    flag = WarningFlag.AMBIGUOUS_ORDERS
    read = max(topics["conversions", topic].total() for topic in ("read", "joined"))
    for topic, cause in _UNCLEAR_ORDERS.items():
        count = topics["conversions", topic].total()
        share = share_of(count, read, _TWINS if topic == "twins" else 0)
        if topic != "twins" or count >= _SOME:
            yield Doubt(flag, f"Some orders ({about(count)}) {cause}.", share)
    for (column,), count in topics["conversions", "refunded"].items():
        detail = (
            f"Some orders ({about(count)}) have a refund in {column!r}. Put refund={column} in "
            "conversion_columns, or refund='' if their values are net of it."
        )
        yield Doubt(flag, detail)
    if (midnights := topics["conversions", "midnight"].total()) >= _FEW:
        detail = (
            f"The times of {about(midnights)} orders are dates alone, or midnight, so those placed "
            "on their auction's day seem to come before it. Give conversion_columns a time of day, "
            "as in time=date+clock."
        )
        yield Doubt(WarningFlag.AMBIGUOUS_TIMES, detail, share_of(midnights, read, _MIDNIGHTS))


def _buyers(topics: Topics) -> Iterator[Doubt]:
    flag = WarningFlag.UNMATCHED_CONVERSIONS
    guests = topics["conversions", "guests"].total()
    if guests >= _ORDERS_TO_EXPECT_AN_ID and not topics["conversions", "form"]:
        detail = f"None of the {about(guests)} orders names its user. Check conversion_columns."
        yield Doubt(flag, detail, 1.0)
    for stream in "bids", "conversions":
        long = topics[stream, "long_id"]
        for ending, (least, share) in _ZERO_ENDINGS.items():
            if long[ending,] >= max(least, share * long["",]):
                detail = (
                    f"In the {stream}, many a long user_id ends in zeros, as if a spreadsheet had "
                    "rounded it. Export it again, as text."
                )
                yield Doubt(flag, detail, share_of(long[ending,], long["",]))
                break


def _wins(topics: Topics, live: bool) -> Iterator[Doubt]:
    """A live job that has won nothing yet must be free to bid higher."""
    flag, bids = WarningFlag.UNMATCHED_WINS, topics["bids", "settled"].total()
    if not live and bids >= _BIDS_TO_EXPECT_A_WIN and not topics["wins", "current"]:
        detail = f"None of the {about(bids)} bids has a win, or any notice. Check wins."
        yield Doubt(flag, detail, 1.0)
    unmatched, decided = (topics["wins", topic].total() for topic in ("unmatched", "decided"))
    detail = (
        f"{about(unmatched)} of the {about(decided)} wins found no bid. Check that bids and wins "
        "carry the same auction_id, and exclude any time that only the wins cover. If their times "
        "are in different zones, set win_timezone, and if notices are slow, raise win_timeout."
    )
    yield Doubt(flag, detail, share_if_many(unmatched, decided, _STRAY_SHARE))
    shared = topics["bids", "shared_id"].total()
    detail = (
        f"Different bids ({about(shared)}) share an auction_id. If a request has several "
        "impressions, join their columns in bid_columns and win_columns, as in "
        "auction_id=auction_id+imp_id."
    )
    yield Doubt(flag, detail, share_of(shared, max(bids, topics["bids", "read"].total())))
    if marked := topics["wins", "marked"].total():
        blank = topics["wins", "unmarked"].total()
        detail = (
            f"won or loss_reason marks some notices as wins, and is blank in {about(blank)} "
            "others. If those are losses, set win_filter = 'won=true', or 'loss_reason=0'. If they "
            "are wins, mark them so."
        )
        yield Doubt(WarningFlag.MIXED_EVENTS, detail, share_of(blank, blank + marked))


def _prices(topics: Topics) -> Iterator[Doubt]:
    flag, odd, wins = (
        WarningFlag.ODD_PRICES,
        topics["wins", "prices"],
        topics["wins", "won"].total(),
    )
    unreadable = [text for (text,) in topics["wins", "unreadable_price"]]
    if unreadable or topics["wins", "priced"] or topics["wins", "has"]["price",]:
        example = f", as with {listed(unreadable[:1])}" if any(unreadable) else ""
        some = "No win has a" if not topics["wins", "priced"] else "Some wins have no"
        detail = (
            f"{some} price that can be read{example}, so the spend is unknown. Check price in "
            "win_columns, or map price='' to do without it. If it comes in a later billing notice, "
            "raise win_timeout."
        )
        yield Doubt(flag, detail, share_if_many(odd["unknown",], wins))
    if odd["zero",] >= _SOME:
        detail = "Nearly all wins have a price of zero. Check price in win_columns."
        yield Doubt(flag, detail, share_of(odd["zero",], wins, _FREE_WINS))
    in_another_unit = share_if_many(odd["far",], wins, _FAR_BELOW)
    detail = (
        "Prices are about a thousand or a million times off their bids. Send both in one unit, and "
        "name it with price_unit."
    )
    yield Doubt(WarningFlag.PRICE_UNIT, detail, in_another_unit)
    if not in_another_unit:
        detail = (
            f"Some wins ({about(odd['above',])}) have a price far above their bid. Check price in "
            "win_columns, its unit and its currency."
        )
        yield Doubt(flag, detail, share_if_many(odd["above",], wins))


def _campaign_names(topics: Topics, bid_on: tuple[str, ...], rules: Rules) -> Iterator[Doubt]:
    """What may be sound, as a few orders of a campaign that has ended are, is only told of."""
    by_case = defaultdict(list)
    for (name,) in sorted(topics["bids", "campaign"]):
        by_case[name.casefold()].append(name)
    for twins in [names for names in by_case.values() if len(names) > 1][:_SOME]:
        detail = f"The campaigns {listed(twins)} differ only in letter case, and are learned apart."
        yield Doubt(WarningFlag.CAMPAIGN_NAMES, detail)
    named, read = topics["conversions", "campaign"], topics["conversions", "read"].total()
    stray = {name: count for (name,), count in named.items() if name and name not in bid_on}
    count = sum(stray.values())
    detail = (
        f"{share_of(count, read):.0%} of the orders name a campaign that no bid has, such as "
        f"{listed(stray)}. The bids have {listed(bid_on)}, and letter case matters. To ignore that "
        "column, put campaign='' in conversion_columns. To name the bids' campaign, put "
        "campaign='NAME' in bid_columns. To drop those orders, set conversion_filter."
    )
    is_recased = {name.casefold() for name in stray} & {name.casefold() for name in bid_on}
    share = share_of(count, read) if is_recased else share_if_many(count, read, _STRAY_SHARE)
    if share > rules.max_rejected:
        yield Doubt(WarningFlag.UNMATCHED_CONVERSIONS, detail, share)
    elif share_of(count, read, _STRAY_SHARE):
        yield Doubt(WarningFlag.CAMPAIGN_NAMES, detail)


def _overrides(bid_on: tuple[str, ...], rules: Rules, live: bool) -> Iterator[Doubt]:
    """A campaign may have yet to start, so one table that is not used is only told of."""
    idle = [name for name in rules.campaigns if name not in bid_on]
    folded = {name.casefold() for name in bid_on if name not in rules.campaigns}
    for name in idle[:_SOME]:
        is_meant = name.casefold() in folded or (len(idle) == len(rules.campaigns) and not live)
        detail = (
            f"[campaigns.{name}] matches no campaign, so its settings are not used. The bids have "
            f"{listed(bid_on)}. Rename the table, or leave it out until that campaign starts."
        )
        yield Doubt(WarningFlag.MIXED_EVENTS if is_meant else WarningFlag.CAMPAIGN_NAMES, detail)
