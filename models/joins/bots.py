"""Finds users with too many events to be people, without counting every user's whole window."""

import numpy as np

from ..base.sorting import is_in, search, spans
from ..events.blocks import Conversions
from ..rules.periods import ENDLESS
from ..rules.rules import Rules
from .bid_win import Auctions
from .dedup import SeenIds
from .last_day import activity_ms

MAX_CONVERSIONS_PER_USER = 1000
MAX_PAIRS_PER_USER = 100_000
"""Each of a user's conversions is set against each of their auctions, which costs their product."""


def standing(bots: SeenIds, now_ms: int, rules: Rules) -> np.ndarray:
    """A bot stays one until it has been silent for a window."""
    return np.sort(bots.since(now_ms - rules.open_ms).id)


def taken_back(bots: SeenIds, events: Auctions | Conversions) -> np.ndarray:
    """Which of these a user had while it was a bot, or before. Segments still hold them."""
    if len(bots) == 0:
        return np.zeros(len(events), bool)
    return bots.sorted().between(events.key, events.arrival, np.full(len(events), ENDLESS))


def seen_again(seen: SeenIds, ids: np.ndarray, now_ms: int) -> SeenIds:
    """`ids` are sorted, and distinct."""
    return SeenIds.concat([seen[~is_in(seen.id, ids)], SeenIds(np.full(len(ids), now_ms), ids)])


def suspects_among(auctions: Auctions, counts: np.ndarray, rules: Rules) -> np.ndarray:
    """Whoever passes the limit in a window has passed a day's share of it on one of its days.

    `counts` are as `LastDay.auctions`.
    """
    days = -(-rules.window_ms // activity_ms(rules))
    return np.unique(auctions.key[counts * days > rules.max_auctions_per_user])


def frequent_buyers(conversions: Conversions, rules: Rules) -> np.ndarray:
    """Those who could have too many pairs, short of too many auctions. `conversions` are sorted."""
    least = min(MAX_PAIRS_PER_USER / (2 * rules.max_auctions_per_user), MAX_CONVERSIONS_PER_USER)
    return np.unique(conversions.key[_in_window(conversions, rules) > least])


def with_too_many_pairs(auctions: Auctions, conversions: Conversions, rules: Rules) -> np.ndarray:
    """By a window's conversions, and the auctions within a window of the last. Both are sorted."""
    near = conversions.time - rules.window_ms, conversions.time + rules.window_ms
    start, stop = spans(auctions.key, auctions.time, conversions.key, *near)
    pairs = (stop - start) * _in_window(conversions, rules)
    return np.unique(conversions.key[pairs > MAX_PAIRS_PER_USER])


def _in_window(conversions: Conversions, rules: Rules) -> np.ndarray:
    """How many its user has had in the window that ends with each."""
    key, time = conversions.key, conversions.time
    return np.arange(1, len(key) + 1) - search(key, time, key, time - rules.window_ms)


def over_limit(events: Auctions | Conversions, rules: Rules) -> np.ndarray:
    """The users with too many of the sorted events in one window."""
    is_auctions = isinstance(events, Auctions)
    limit = rules.max_auctions_per_user if is_auctions else MAX_CONVERSIONS_PER_USER
    same_key = events.key[limit:] == events.key[:-limit]
    close = events.time[limit:] - events.time[:-limit] <= rules.window_ms
    return np.unique(events.key[limit:][same_key & close])
