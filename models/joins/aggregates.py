"""What settled auctions say about spend and about the rivals' bids, summed by round."""

from dataclasses import dataclass

import numpy as np

from ..base.columns import Block, Codes, Counts, Flags, Floats, Ints, added_column
from ..base.hashing import NO_ID
from ..base.labels import Labels
from ..base.packing import stored
from ..base.sorting import distinct, sum_by
from ..events.blocks import Bids
from ..rules.periods import excluded, within
from ..rules.rules import Rules

STEP = 0.01
"""Prices stand on a grid whose steps are this far apart in log price."""

ZERO_BID, UNKNOWN_BID = -9000, -10_000
"""Steps below any price's. The bid is unknown for an auction that format 1 stored."""

BELOW, ABOVE, EXACT = range(3)
"""Where the highest rival bid lay: below our winning bid, above our losing one, or known."""

_STEPS_PER_OFFER = 5

# A real price is within these multiples of its bid. One in another unit is a thousand times off.
_PLAUSIBLE_SHARE_OF_BID = (1 / 300, 30)
_MOST_PAID = 3
"""No auction charges more than the bid. This many times it allows for fees."""


@stored("Totals", renamed={"priced": None, "mispriced": None})
@dataclass(frozen=True)
class Totals(Block):
    label: Labels
    auctions: Floats
    wins: Floats
    spend: Floats
    """Known prices that are not far above their bids, in `price_unit`."""
    cost: Floats
    """As `spend`, with the bid standing in for a price that is unknown or implausible."""
    offers: Floats
    """Bids above zero."""
    offered: Floats
    """The sum of the bids."""
    unpriced: Floats = added_column(0)
    """The sum of the bids of the wins that `spend` leaves out."""
    identified: Floats = added_column(0)
    """The wins that go on to be followed, unless their user is a bot."""
    held_out: Flags = added_column(False)
    """Whether these bids were flagged. Their wins are ghosts, or else a broken holdout's."""


@stored("RivalBids")
@dataclass(frozen=True)
class RivalBids(Block):
    label: Labels
    step: Ints
    side: Codes
    auctions: Floats


@stored("Offers")
@dataclass(frozen=True)
class Offers(Block):
    """Auctions by slot and by our own bid, which say how many wins to expect."""

    label: Labels
    step: Ints
    auctions: Floats
    wins: Floats
    silent: Floats
    """Those with no notice at all, of a win or a loss."""


@stored("WinMatches")
@dataclass(frozen=True)
class WinMatches(Block):
    """Wins that found their bid, and that did not. One that did not has no campaign."""

    matched: Counts
    unmatched: Counts

    @staticmethod
    def of(arrival: np.ndarray, matched: np.ndarray, rules: Rules) -> "WinMatches":
        rows, places = distinct(rules.round_of(arrival))
        counts = (np.bincount(places[side], minlength=len(rows)) for side in (matched, ~matched))
        return WinMatches(arrival[rows], *counts)


def step_of(price: np.ndarray) -> np.ndarray:
    """The lowest step of the price grid that is at or above each price."""
    return np.ceil(np.log(np.clip(price, 1e-30, 1e30)) / STEP - 1e-6).astype(np.int32)


def is_inflated(price: np.ndarray, bid: np.ndarray) -> np.ndarray:
    return (bid > 0) & (price > _MOST_PAID * bid)


def is_in_another_unit(price: np.ndarray, bid: np.ndarray) -> np.ndarray:
    return (price > 0) & (bid > 0) & ~_plausible(price, bid)


def sum_totals(bids: Bids, won: np.ndarray, price: np.ndarray, rules: Rules) -> Totals:
    """`bids` arrive when they settle. `price` is NaN where it is unknown, or nothing was paid."""
    rows, places = distinct(rules.round_of(bids.arrival), bids.label.codes, bids.holdout)
    mispriced = is_in_another_unit(price, bids.bid)
    unknown = np.isnan(price) | is_inflated(price, bids.bid)
    cost, spend = won * np.where(unknown | mispriced, bids.bid, price), np.where(unknown, 0, price)
    offered = bids.bid * ~bids.holdout
    is_followed = ~bids.holdout & (bids.key != NO_ID) & ~within(bids.time, excluded(rules))
    columns = {
        "auctions": np.ones(len(bids)),
        "wins": won,
        "spend": spend,
        "cost": cost,
        "offers": offered > 0,
        "offered": offered,
        "unpriced": won * unknown * bids.bid,
        "identified": won & is_followed,
    }
    sums = {name: sum_by(places, column, len(rows)) for name, column in columns.items()}
    return Totals(bids.arrival[rows], bids.label[rows], held_out=bids.holdout[rows], **sums)


def sum_offers(
    bids: Bids, step: np.ndarray, won: np.ndarray, silent: np.ndarray, rules: Rules
) -> Offers:
    level = step // _STEPS_PER_OFFER
    rows, places = distinct(rules.piece_of(bids.arrival), bids.label.codes, level)
    sums = (sum_by(places, column, len(rows)) for column in (np.ones(len(bids)), won, silent))
    lowest = level[rows].astype(np.int32) * _STEPS_PER_OFFER
    return Offers(bids.arrival[rows], bids.label[rows], lowest, *sums)


def rival_bids_shown(
    bids: Bids, won: np.ndarray, price: np.ndarray, min_to_win: np.ndarray, rules: Rules
) -> np.ndarray:
    """The highest rival bid in each auction, or NaN where no notice shows a plausible one."""
    campaigns = bids.label.campaigns()
    formats = [rules.for_campaign(campaign).auction for (campaign,) in campaigns.names]
    pays_rival = np.array([name == "second_price" for name in formats], bool)[campaigns.codes]
    rival = np.where(np.isnan(min_to_win) & pays_rival, price, min_to_win)
    # A losing bid may be any distance below the rival's.
    exact = _plausible(rival, bids.bid) & ~is_inflated(rival, bids.bid)
    exact |= ~won & (rival > bids.bid)
    return np.where(exact, rival, np.nan)


def sum_rival_bids(bids: Bids, won: np.ndarray, rival: np.ndarray, rules: Rules) -> RivalBids:
    exact, offered = ~np.isnan(rival), np.flatnonzero(bids.bid > 0)
    step = step_of(np.where(exact, rival, bids.bid)[offered])
    side = np.where(exact, EXACT, np.where(won, BELOW, ABOVE)).astype(np.int8)[offered]
    rows, places = distinct(
        rules.round_of(bids.arrival[offered]), bids.label.codes[offered], step, side
    )
    counts = np.bincount(places).astype(np.float64)
    return RivalBids(
        bids.arrival[offered[rows]], bids.label[offered[rows]], step[rows], side[rows], counts
    )


def _plausible(price: np.ndarray, bid: np.ndarray) -> np.ndarray:
    low, high = _PLAUSIBLE_SHARE_OF_BID
    return (price > low * bid) & (price < high * bid)
