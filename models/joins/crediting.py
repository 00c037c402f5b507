"""Pairs conversions with the auctions whose windows they fall in."""

from dataclasses import dataclass, replace

import numpy as np

from ..base.columns import Block, Codes, Flags, Floats, Ints, Steps, Times, added_column
from ..base.hashing import NO_ID, mix
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import expand, rank_within, spans
from ..events.blocks import CORRECTION, OWN, REFUND, Conversions
from ..rules.rules import Rules
from .bid_win import AFTER_A_GAP, UNPRICED, WON, Auctions
from .strata import UNCOUNTED, UNKNOWN_STRATUM

Pairs = tuple[np.ndarray, np.ndarray]
"""Rows of conversions, and of their auctions."""

CORRECTS = -1
"""A correction's `siblings`. Orders are counted by their credits with none."""


@stored("Credits", renamed={"earlier": None})
@dataclass(frozen=True)
class Credits(Block):
    """A conversion set against an auction. It arrives once both are known.

    The four flags are 1 or 0, or -1 to take back a credit whose user turned out to be a bot.
    """

    label: Labels
    settled: Times
    arm: Codes
    value: Floats
    counted: Codes
    """Whether the attribution rule gives this auction the conversion."""
    first: Codes
    """Whether this is the conversion's first credit in the context."""
    last_touch: Codes
    """Whether last-touch attribution would give this auction the conversion."""
    siblings: Ints
    """Auctions of the campaign that had this conversion before this one."""
    before: Codes = added_column(0)
    """Whether it came in the window before the auction, which can then have had no effect on it."""
    stratum: Steps = added_column(UNKNOWN_STRATUM)
    group: Codes = added_column(0)
    placed: Times = added_column(0)
    """The conversion's own time."""
    frequency: Codes = added_column(UNCOUNTED)
    discount: Codes = added_column(UNPRICED)
    named: Flags = added_column(False)
    """Whether the conversion names its campaign, and so is credited to no other."""
    visit: Codes = added_column(AFTER_A_GAP)

    @property
    def is_blank(self) -> np.ndarray:
        """Whether the order stated no value, and waits for its campaign's default."""
        return np.isinf(self.value)

    def with_default_value(self, rules: Rules) -> "Credits":
        """With none set, an order that states no value is worth nothing."""
        return replace(self, value=np.where(self.is_blank, rules.default_value or 0.0, self.value))

    def retracted(self) -> "Credits":
        flags = {
            name: -getattr(self, name) for name in ("counted", "first", "last_touch", "before")
        }
        return replace(self, **flags)


def decided_at(conversions: Conversions, rules: Rules) -> np.ndarray:
    """When a conversion can first be credited. The last auction is known once all have settled."""
    wait = rules.timeout_ms + rules.skew_ms if rules.attribution == "last_auction" else 0
    return conversions.arrival + wait


def pair_up(auctions: Auctions, conversions: Conversions, rules: Rules) -> Pairs:
    """The rows of each conversion and auction that belong together. `auctions` are sorted."""
    conversion, auction = _pairs(auctions, conversions, -rules.window_ms, rules.skew_ms)
    if rules.attribution != "last_auction":
        return conversion, auction
    in_time = auctions.arrival[auction] <= decided_at(conversions, rules)[conversion]
    return conversion[in_time], auction[in_time]


def credit(auctions: Auctions, conversions: Conversions, pairs: Pairs, rules: Rules) -> Credits:
    """One row for each pair. All pairs of a user must be given, old ones too."""
    conversion, auction = pairs
    of = auctions[auction]
    arrival = np.maximum(decided_at(conversions, rules)[conversion], of.arrival)
    # Pairs are in order of time, so this puts the latest auction first. Those that follow the
    # conversion, and are in only for the clocks' skew, come after all the others.
    position = np.arange(len(auction))
    recency = np.where(
        of.time > conversions.time[conversion], len(of) + position, len(of) - position
    )

    def rank(among: np.ndarray, chosen: np.ndarray) -> np.ndarray:
        return rank_within(2 * among + chosen, arrival, recency)

    campaigns, counted = of.label.campaigns(), np.ones(len(of), bool)
    in_campaign = conversion * len(campaigns.names) + campaigns.codes
    if rules.attribution == "first_conversion":
        counted = _is_first_order(conversions[conversion], auction)
    siblings = rank(in_campaign, counted)
    if rules.attribution == "last_auction":
        counted = siblings == 0
    first = counted & (rank(conversion * len(of.label.names) + of.label.codes, counted) == 0)
    last_touch = (of.arm == WON) & (rank(in_campaign, of.arm == WON) == 0)
    # A correction changes its order's value, and must not be counted as one more order.
    corrects = conversions.role[conversion] == CORRECTION
    first, siblings = first & ~corrects, np.where(corrects, CORRECTS, siblings)
    counted, first, last_touch = np.array([counted, first, last_touch], np.int8)
    credits = _uncounted(of, conversions, conversion, arrival)
    return replace(credits, counted=counted, first=first, last_touch=last_touch, siblings=siblings)


def credit_before(auctions: Auctions, conversions: Conversions, rules: Rules) -> Credits:
    """What each auction's user had bought in the window before it, as those orders stand now."""
    conversions = conversions[conversions.role != REFUND]
    conversion, auction = _pairs(auctions, conversions, rules.skew_ms + 1, rules.window_ms)
    of = auctions[auction]
    arrival = np.maximum(decided_at(conversions, rules)[conversion], of.arrival)
    return replace(_uncounted(of, conversions, conversion, arrival), before=np.ones_like(of.arm))


def _uncounted(
    auctions: Auctions, conversions: Conversions, rows: np.ndarray, arrival: np.ndarray
) -> Credits:
    """Each auction with the conversion at its place in `rows`, and no flag set."""
    no = np.zeros(len(auctions), np.int8)
    return Credits(
        arrival=arrival,
        label=auctions.label,
        settled=auctions.arrival,
        arm=auctions.arm,
        value=conversions.value[rows],
        counted=no,
        first=no,
        last_touch=no,
        siblings=no.astype(np.int32),
        before=no,
        stratum=auctions.stratum,
        group=auctions.group,
        placed=conversions.time[rows],
        frequency=auctions.frequency,
        discount=auctions.discount,
        named=conversions.campaign[rows] != NO_ID,
        visit=auctions.visit,
    )


def _pairs(auctions: Auctions, conversions: Conversions, start_ms: int, end_ms: int) -> Pairs:
    """Each conversion, with its user's auctions from `start_ms` to `end_ms` after it."""
    earliest, latest = conversions.time + start_ms, conversions.time + end_ms
    conversion, auction = expand(
        *spans(auctions.key, auctions.time, conversions.key, earliest, latest)
    )
    campaigns, named = auctions.label[auction].campaigns(), conversions.campaign[conversion]
    fits = (named == NO_ID) | (named == campaigns.names.hashes[campaigns.codes])
    return conversion[fits], auction[fits]


def _is_first_order(conversions: Conversions, auction: np.ndarray) -> np.ndarray:
    """Whether each is the first order to arrive for its auction, or a refund of that one.

    A refund is known for that by its id, or else by coming before any second order. So is a
    conversion that is worth nothing.
    """
    ordered = (conversions.value > 0) & (conversions.role == OWN)
    # The pairs are in order of id, which settles a tie between two orders of one moment.
    tie = np.argsort(np.argsort(2 * conversions.time + ~ordered, kind="stable"))
    orders_before = rank_within(2 * auction + ordered, conversions.arrival, tie)
    first = ordered & (orders_before == 0)
    refunds_before = orders_before[~ordered]
    events_before = rank_within(auction, conversions.arrival, tie)[~ordered]
    refund_id = np.full(auction.max(initial=0) + 1, NO_ID)
    refund_id[auction[first]] = mix(conversions.conversion[first])
    own, orders = conversions.conversion[~ordered], events_before - refunds_before
    named = (own != NO_ID) & (own == refund_id[auction[~ordered]])
    first[~ordered] = np.where(
        conversions.role[~ordered] == OWN, (orders == 1) | (named & (orders > 0)), named
    )
    return first
