"""Turns what was noticed in the input into warnings, each naming its cause and its setting."""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ..base.packing import stored
from ..base.warnings import WarningFlag, names_of
from ..rules.currencies import codes_for
from ..rules.rules import Rules
from .audit import Audit, Topics

MISPRICED_SHARE = 0.2

_SETTING = {"bids": "bid", "wins": "win", "losses": "loss", "conversions": "conversion"}
_STRAY_ORDERS, _UNPRICED_WINS, _FREE_WINS = 0.05, 0.01, 0.5
_MIDNIGHTS, _MIDNIGHT_SHARE = 3, 0.2
_ZERO_ENDINGS = {"0": (8, 0.9), "000": (3, 0.05)}
"""How many long ids, and what share of them, end so only if they were rounded."""
_MIN_FILTERED = 10
_SHOWN = 5


@stored("Finding")
@dataclass(frozen=True)
class Finding:
    flag: int
    detail: str
    stops_replay: bool = False

    @property
    def warning(self) -> str:
        return names_of(self.flag)[0]


@stored("Findings")
@dataclass(frozen=True)
class Findings:
    """All that stand at one time."""

    time_ms: int = 0
    found: tuple[Finding, ...] = ()

    @property
    def warnings(self) -> int:
        return sum({finding.flag for finding in self.found})


def judge(audit: Audit, rules: Rules, now_ms: int) -> Findings:
    topics = audit.topics()
    details = {
        WarningFlag.MIXED_EVENTS: _mixed_events(topics),
        WarningFlag.ALL_FILTERED: _all_filtered(topics),
        WarningFlag.AMBIGUOUS_ORDERS: _ambiguous_orders(topics),
        WarningFlag.MIXED_CURRENCIES: _unconverted(topics, rules),
        WarningFlag.CAMPAIGN_NAMES: _campaign_names(topics, audit.campaigns, rules),
        WarningFlag.AMBIGUOUS_WINS: _ambiguous_wins(topics),
        WarningFlag.ODD_PRICES: _odd_prices(topics),
        WarningFlag.SHARED_AUCTION_ID: _shared_auction_id(topics),
        WarningFlag.ROUNDED_IDS: _rounded_ids(topics),
        WarningFlag.AMBIGUOUS_TIMES: _ambiguous_times(topics),
        WarningFlag.MISSING_COLUMN: _missing_columns(topics),
        WarningFlag.LATE_EVENTS: _late_events(topics),
    }
    found = [Finding(flag.value, text) for flag, own in details.items() for text in own]
    written = [name for (name,) in topics["conversions", "currency"]]
    if not rules.currency and written and not codes_for(written):
        text = (
            f"The orders are in several currencies: {_listed(written)}. Set currency and "
            "exchange_rates, as in --currency USD --exchange_rates EUR=1.08,GBP=1.27."
        )
        found.append(Finding(WarningFlag.MIXED_CURRENCIES.value, text, stops_replay=True))
    return Findings(now_ms, tuple(found))


def _mixed_events(topics: Topics) -> Iterator[str]:
    for stream, own in _SETTING.items():
        columns: dict[str, dict[str, bool]] = defaultdict(dict)
        for column, value, foreign in topics[stream, "kind"]:
            columns[column][value] = bool(foreign)
        for column, values in columns.items():
            if len({value.casefold() for value in values}) < 2 or not any(values.values()):
                continue
            wanted = next((value for value, foreign in values.items() if not foreign), "VALUE")
            fault = f"holds several kinds of event or status: {_listed(values)}"
            fault = "is set in some rows, and not in others" if "|false" in values else fault
            yield (
                f"In the {stream}, {column!r} {fault}. All were counted. "
                f"Choose among them, as in {own}_filter = {f'{column}={wanted}'!r}."
            )


def _all_filtered(topics: Topics) -> Iterator[str]:
    for stream, own in _SETTING.items():
        if topics[stream, "filtered"].total() >= _MIN_FILTERED and not topics[stream, "kept"]:
            yield f"{own}_filter has dropped every row of the {stream}. Check its values."


def _ambiguous_orders(topics: Topics) -> Iterator[str]:
    causes = {
        "unnamed_lines": "have rows that differ in value, and may be versions of one order. They "
        "were added up as its lines. If they are lines, map line_id in conversion_columns, and if "
        "they are versions, map version",
        "rows_differ": "have rows that differ in value, and may be versions, lines or other "
        "orders. The first was counted. Map version or line_id in conversion_columns, or if shops "
        "share order numbers, join their columns, as in conversion_id=shop+order",
        "equal_items": "have one value on the rows of all their items, which was counted once, as "
        "their total. If it is, put line_id='' in conversion_columns. If it is each item's own, "
        "map line_id to the item's column",
        "stale_line": "have a line that their last version lacks, which was counted. If it was "
        "removed, export only the last version of each order",
        "total_row": "have a row with no item beside their items, which may be their total. Map "
        "line_id in conversion_columns, or drop such rows with conversion_filter",
        "two_buyers": "have the id and the value of another buyer's, and both were counted. If "
        "shops share order numbers, join their columns, as in conversion_id=shop+order",
        "undone": "were counted, though conversion_filter drops another row that cancels or "
        "refunds them. Export only the last version of each order",
    }
    for topic, cause in causes.items():
        if count := topics["conversions", topic].total():
            yield f"Some orders ({_about(count)}) {cause}."
    for (column,), count in topics["conversions", "refunded"].items():
        yield (
            f"Some orders ({_about(count)}) have a refund in {column!r}, which was not taken off. "
            f"Put refund={column} in conversion_columns, or refund='' if their values are net."
        )


def _unconverted(topics: Topics, rules: Rules) -> Iterator[str]:
    if unrated := topics["conversions", "no_rate"]:
        yield (
            f"Orders in {_listed(name for (name,) in unrated)} ({_about(unrated.total())}) were "
            "rejected, as they have no one rate. Give each currency's in exchange_rates."
        )
    prices = sorted({name for stream in ("bids", "wins") for (name,) in topics[stream, "currency"]})
    orders = (
        [rules.currency]
        if rules.currency
        else [one for (one,) in topics["conversions", "currency"]]
    )
    orders = orders if orders and codes_for(orders) else []
    if prices and not codes_for(prices + orders):
        against = f", and the orders in {_listed(orders)}" if orders else ""
        yield (
            f"Bids and prices are in {_listed(prices)}{against}. They are never converted. Send "
            "them all in one currency, name it with currency, and give exchange_rates for orders."
        )


def _campaign_names(topics: Topics, bid_on: tuple[str, ...], rules: Rules) -> Iterator[str]:
    if not bid_on:
        return
    known, found = set(bid_on), f"The bids have {_listed(bid_on)}."
    by_case: dict[str, list[str]] = defaultdict(list)
    for (name,) in sorted(topics["bids", "campaign"]):
        by_case[name.casefold()].append(name)
    for twins in [names for names in by_case.values() if len(names) > 1][:_SHOWN]:
        yield (
            f"The campaigns {_listed(twins)} differ only in letter case, and are learned apart. "
            "Write each campaign's name one way."
        )
    for name in [name for name in rules.campaigns if name not in known][:_SHOWN]:
        yield f"[campaigns.{name}] matches no campaign, so its settings are not used. {found}"
    orders = topics["conversions", "campaign"]
    stray = {name: count for (name,), count in orders.items() if name and name not in known}
    share = sum(stray.values()) / (orders.total() or 1)
    if recased := [name for name in stray if name.casefold() in by_case]:
        yield (
            f"Orders name {_listed(recased)}, in another letter case than the bids do, and count "
            f"for no campaign. {found}"
        )
    elif share >= _STRAY_ORDERS:
        yield (
            f"{share:.0%} of the orders name a campaign that no bid has, such as {_listed(stray)}, "
            f"and count for none. {found} To ignore that column, put campaign='' in "
            "conversion_columns. To name the bids' campaign, put campaign='NAME' in bid_columns."
        )


def _ambiguous_wins(topics: Topics) -> Iterator[str]:
    flags = topics["wins", "won"]
    if flags["blank",] and flags["true",]:
        yield (
            f"won or loss_reason marks some notices as wins, and is blank in others "
            f"({_about(flags['blank',])}), which were taken for wins too. If they are losses, set "
            "win_filter = 'won=true', or 'loss_reason=0'. If they are wins, mark them so."
        )


def _odd_prices(topics: Topics) -> Iterator[str]:
    settled, unreadable = topics["wins", "prices"], topics["wins", "unreadable_price"]
    share = settled["unknown",] / (settled.total() or 1)
    expected = settled["known",] or unreadable or topics["wins", "has"]["price",]
    if share >= _UNPRICED_WINS and expected:
        texts = [text for (text,) in unreadable if text][:1]
        wins = "No win has a" if share == 1 else f"{share:.0%} of the wins have no"
        yield (
            f"{wins} price that can be read{f', as with {_listed(texts)}' * bool(texts)}, so the "
            "spend is unknown, and shown too low. Check price in win_columns. If it comes in a "
            "later billing notice, raise win_timeout."
        )
    if settled["zero",] > _FREE_WINS * settled.total():
        yield "Most wins have a price of zero, so the spend is too. Check price in win_columns."
    # Many prices in another unit have a warning of their own.
    stray = settled["far",] * (settled["far",] <= MISPRICED_SHARE * settled.total())
    if inflated := settled["above",] + stray:
        yield (
            f"Some wins ({_about(inflated)}) have a price far above their bid, which "
            "is left out of the spend. Check price in win_columns, its unit and its currency."
        )


def _shared_auction_id(topics: Topics) -> Iterator[str]:
    if count := topics["bids", "shared_id"].total():
        yield (
            f"Different bids share an auction_id, and those after the first ({_about(count)}) were "
            "dropped as duplicates. If a request has several impressions, join their columns in "
            "bid_columns and win_columns, as in auction_id=auction_id+imp_id."
        )


def _rounded_ids(topics: Topics) -> Iterator[str]:
    for stream in _SETTING:
        for (field,), count in topics[stream, "rounded"].items():
            yield (
                f"In the {stream}, {field} has been rounded to the likes of 1.52666E+15 in some "
                f"rows ({_about(count)}), which were rejected. Export it again, as text."
            )
        long = topics[stream, "long_id"]
        for field in sorted({field for field, _ in long}):
            if any(
                long[field, ending] >= max(least, share * long[field, ""])
                for ending, (least, share) in _ZERO_ENDINGS.items()
            ):
                yield (
                    f"In the {stream}, many a long {field} ends in zeros, as if a spreadsheet had "
                    "rounded it. Export it again, as text."
                )


def _ambiguous_times(topics: Topics) -> Iterator[str]:
    times = topics["conversions", "time"]
    if times["midnight",] >= max(_MIDNIGHTS, _MIDNIGHT_SHARE * times.total()):
        yield (
            f"The times of {times['midnight',] / times.total():.0%} of the orders are dates alone, "
            "or midnight, so those placed on their auction's day seem to come before it. Give "
            "conversion_columns a time of day, as in time=date+clock."
        )
    for stream, own in _SETTING.items():
        for (reason,), count in topics[stream, "zone"].items():
            setting = f"{own.replace('loss', 'win')}_timezone"
            cause = reason.partition("; ")[0]
            yield f"Some {stream} ({_about(count)}) were rejected: the time {cause}. Set {setting}."


def _missing_columns(topics: Topics) -> Iterator[str]:
    for stream, own in _SETTING.items():
        files: dict[str, list[str]] = defaultdict(list)
        for field, name in sorted(topics[stream, "lacks"]):
            files[field] += [name] * bool(topics[stream, "has"][field,])
        for field, names in ((field, names) for field, names in files.items() if names):
            yield (
                f"{field} is missing from {_listed(names, 200)}, or from a part of it, though "
                f"other {stream} have it. Give that column one name everywhere, and if that is "
                f"not {field}, map it in {own}_columns."
            )


def _late_events(topics: Topics) -> Iterator[str]:
    for stream in _SETTING:
        if count := topics[stream, "too_old"].total():
            other = ", or run all the logs into a new checkpoint with a longer max_lateness"
            yield (
                f"Some {stream} (about {_about(count)} lately) were never counted, and are too old "
                f"for the checkpoint. Export them sooner{other * (stream == 'conversions')}."
            )


def _about(count: float) -> str:
    return f"{math.ceil(count):,}"


def _listed(names: Iterable[str], longest: int = 60) -> str:
    every = list(names)
    shown = ", ".join(repr(name[-longest:]) for name in every[:_SHOWN])
    return shown + (f" and {len(every) - _SHOWN:,} more" if len(every) > _SHOWN else "")
