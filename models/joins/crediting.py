"""Pairs conversions with the auctions whose windows they fall in."""

from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Codes, Floats, Ints, Labels, Times
from ..base.hashing import NO_ID, hash_names
from ..base.packing import stored
from ..base.rules import Rules
from ..base.sorting import expand, rank_within, spans
from .bid_win import WON, Auctions
from .events import Conversions


@stored("Credits")
@dataclass(frozen=True)
class Credits(Block):
    """A conversion set against an auction. It arrives once both are known.

    The three flags are 1 or 0, or -1 to take back a credit whose user turned out to be a bot.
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
    earlier: Ints
    """Orders that the auction had before this one. Repeat buyers show here."""
    siblings: Ints
    """Auctions of the campaign that had this conversion before this one."""


def decided_at(conversions: Conversions, rules: Rules) -> np.ndarray:
    """When a conversion can first be credited. The last auction is known once all have settled."""
    wait = rules.timeout_ms + rules.skew_ms if rules.attribution == "last_auction" else 0
    return conversions.arrival + wait


def pair_up(
    auctions: Auctions, conversions: Conversions, rules: Rules
) -> tuple[np.ndarray, np.ndarray]:
    """The rows of each conversion and auction that belong together. `auctions` are sorted."""
    earliest, latest = conversions.time - rules.window_ms, conversions.time + rules.skew_ms
    conversion, auction = expand(
        *spans(auctions.key, auctions.time, conversions.key, earliest, latest)
    )
    campaigns = hash_names([campaign for campaign, _ in auctions.label.names])
    named = conversions.campaign[conversion]
    fits = (named == NO_ID) | (named == campaigns[auctions.label.codes[auction]])
    if rules.attribution == "last_auction":
        fits &= auctions.arrival[auction] <= decided_at(conversions, rules)[conversion]
    return conversion[fits], auction[fits]


def credit(
    auctions: Auctions,
    conversions: Conversions,
    pairs: tuple[np.ndarray, np.ndarray],
    rules: Rules,
) -> Credits:
    """One row for each pair. All pairs of a conversion must be given, old ones too."""
    conversion, auction = pairs
    of = auctions[auction]
    arrival = np.maximum(decided_at(conversions, rules)[conversion], of.arrival)
    # Pairs are in order of time, so this puts the latest auction first. Those that follow the
    # conversion, and are in only for the clocks' skew, come after all the others.
    position = np.arange(len(auction))
    recency = np.where(
        of.time > conversions.time[conversion], len(of) + position, len(of) - position
    )

    campaigns = of.label.campaigns()
    in_campaign = conversion * len(campaigns.names) + campaigns.codes
    siblings = rank_within(in_campaign, arrival, recency)
    counted = (siblings == 0) | (rules.attribution == "every_auction")
    first = rank_within(conversion * len(of.label.names) + of.label.codes, arrival, recency) == 0
    won = of.arm == WON
    last_touch = won & (rank_within(2 * in_campaign + won, arrival, recency) == 0)

    value = conversions.value[conversion]
    ordered = counted & (value > 0)
    earlier = rank_within(2 * auction + ordered, arrival, value.view(np.uint64)) * ordered
    counted, first, last_touch = np.array([counted, counted & first, last_touch], np.int8)
    return Credits(
        arrival, of.label, of.arrival, of.arm, value, counted, first, last_touch, earlier, siblings
    )
