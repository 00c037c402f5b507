"""Follows each user's auctions, won and lost alike, and credits them with conversions."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ..base.hashing import NO_ID
from ..base.ledger import Ledger
from ..base.packing import stored
from ..base.rules import Rules
from ..base.sorting import is_in, order_by
from .bid_win import Auctions
from .crediting import Credits, credit, credit_before, decided_at, pair_up
from .dedup import SeenIds
from .events import CORRECTION, Conversions
from .exposures import Exposures, Neighbours, count_exposures, pair_neighbours, pick_for_pairing
from .inbox import Inbox
from .order_counts import OrderCounts, count_orders
from .strata import activity_of

MAX_CONVERSIONS_PER_USER = 1000


@stored("Attributor")
@dataclass
class AttributionJoin:
    """One shard's auctions that can still get a conversion, and the conversions to those."""

    auctions: Auctions = field(default_factory=Auctions.empty)
    picked: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int8))
    """Which auctions were paired with their neighbours."""
    conversions: Conversions = field(default_factory=Conversions.empty)
    attributed: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))
    bots: SeenIds = field(default_factory=SeenIds.empty)

    def step(
        self, inbox: Inbox, now_ms: int, rules: Rules
    ) -> Iterator[Exposures | Neighbours | Credits | OrderCounts | Ledger]:
        """Credits all that is due. One long step gives the same result as many short ones."""
        arrived = inbox.take(Conversions, now_ms)
        ready = decided_at(arrived, rules) <= now_ms
        inbox.records.append(arrived[~ready])
        new_auction = self._add_auctions(inbox.take(Auctions, now_ms), rules)
        yield count_orders(arrived[ready], self.auctions, rules)
        ready &= (arrived.key != NO_ID) & (~arrived.is_probe | arrived.is_alias)
        new_conversion = self._add_conversions(arrived[ready])

        bots = self._find_bots(now_ms, rules)
        if len(bots):
            of_bot, by_bot = is_in(self.auctions.key, bots), is_in(self.conversions.key, bots)
            yield from self._retract(of_bot & ~new_auction, by_bot & ~new_conversion, rules)
            self._keep(~of_bot, ~by_bot)
            new_auction, new_conversion = new_auction[~of_bot], new_conversion[~by_bot]

        yield count_exposures(self.auctions[new_auction], rules)
        if rules.attribution != "last_auction":
            picked = pick_for_pairing(self.auctions, new_auction, rules)
            self.picked += picked
            yield pair_neighbours(self.auctions, picked, rules)
        yield from self._credit(new_auction, new_conversion, rules)

        self._expire(now_ms, rules)

    def _expire(self, now_ms: int, rules: Rules) -> None:
        """An auction that was credited with an order is kept while that may yet be refunded."""
        oldest = now_ms - rules.open_ms - rules.timeout_ms - rules.skew_ms
        times = self.conversions.time
        refundable = self.attributed & (times >= oldest - rules.refund_ms)
        credited = np.zeros(len(self.auctions), bool)
        credited[pair_up(self.auctions, self.conversions[refundable], rules)[1]] = True
        credited &= self.auctions.time >= oldest - rules.refund_ms
        self._keep(credited | (self.auctions.time >= oldest), refundable | (times >= oldest))

    def _add_auctions(self, settled: Auctions, rules: Rules) -> np.ndarray:
        """Sorts them in among the others, and says which rows they now are."""
        known = len(self.auctions)
        if len(settled) == 0:
            return np.zeros(known, bool)
        both = Auctions.concat([self.auctions, settled])
        order = order_by(both.key, both.time, both.tie)
        self.auctions = both[order]
        self.picked = np.append(self.picked, np.zeros(len(settled), np.int8))[order]
        users, new = (self.auctions.key, self.auctions.time), order >= known
        self.auctions.activity[new] = activity_of(*users, np.flatnonzero(new), rules.window_ms)
        return new

    def _add_conversions(self, arrived: Conversions) -> np.ndarray:
        known = len(self.conversions)
        both = Conversions.concat([self.conversions, arrived])
        order = order_by(both.key, both.time, both.conversion)
        self.conversions = both[order]
        self.attributed = np.append(self.attributed, np.zeros(len(arrived), bool))[order]
        return order >= known

    def _keep(self, auctions: np.ndarray, conversions: np.ndarray) -> None:
        self.auctions, self.conversions = self.auctions[auctions], self.conversions[conversions]
        self.picked, self.attributed = self.picked[auctions], self.attributed[conversions]

    def _credit(
        self, new_auction: np.ndarray, new_conversion: np.ndarray, rules: Rules
    ) -> Iterator[Credits | Ledger]:
        # Old conversions of the same users are paired again, so that ranks count them.
        touched = is_in(self.conversions.key, self.conversions.key[new_conversion])
        touched |= is_in(self.conversions.key, self.auctions.key[new_auction])
        rows = np.flatnonzero(touched)
        conversions = self.conversions[rows]
        conversion, auction = pairs = pair_up(self.auctions, conversions, rules)
        credits = credit(self.auctions, conversions, pairs, rules)
        new = new_conversion[rows[conversion]]
        if rules.attribution != "last_auction":
            new |= new_auction[auction]
        yield credits[new & ((credits.counted | credits.last_touch) != 0)]
        fresh = new_conversion[rows]
        yield credit_before(self.auctions[new_auction], conversions[~fresh], rules)
        yield credit_before(self.auctions, conversions[fresh], rules)

        before = self.attributed.sum()
        counted = new & (credits.counted != 0) & (conversions.role[conversion] != CORRECTION)
        self.attributed[rows[conversion[counted]]] = True
        yield Ledger.deciding("conversions", attributed=self.attributed.sum() - before)

    def _find_bots(self, now_ms: int, rules: Rules) -> np.ndarray:
        """Users past a limit. They stay bots until they have been silent for a window."""
        known = self.bots.since(now_ms - rules.open_ms)
        active = is_in(known.id, self.auctions.key) | is_in(known.id, self.conversions.key)
        found = np.union1d(
            _over_limit(self.auctions, rules.max_auctions_per_user, rules),
            _over_limit(self.conversions, MAX_CONVERSIONS_PER_USER, rules),
        )
        ids = np.union1d(known.id, found)
        last_seen = np.full(len(ids), now_ms)
        last_seen[np.searchsorted(ids, known.id[~active])] = known.arrival[~active]
        self.bots = SeenIds(last_seen, ids)
        return ids

    def _retract(
        self, of_bots: np.ndarray, by_bots: np.ndarray, rules: Rules
    ) -> Iterator[Exposures | Neighbours | Credits | Ledger]:
        """Undoes what users taught before they were known for bots. Each row keeps its arrival."""
        auctions, conversions = self.auctions[of_bots], self.conversions[by_bots]
        counts = count_exposures(auctions, rules)
        yield replace(counts, auctions=-counts.auctions)
        pairs = pair_neighbours(auctions, self.picked[of_bots], rules)
        yield replace(pairs, weight=-pairs.weight)
        credits = credit(auctions, conversions, pair_up(auctions, conversions, rules), rules)
        yield credits.retracted()
        yield credit_before(auctions, conversions, rules).retracted()
        yield Ledger.deciding("conversions", attributed=-self.attributed[by_bots].sum())


def _over_limit(events: Auctions | Conversions, limit: int, rules: Rules) -> np.ndarray:
    """The keys with more than `limit` of the sorted events in one window."""
    same_key = events.key[limit:] == events.key[:-limit]
    close = events.time[limit:] - events.time[:-limit] <= rules.window_ms
    return np.unique(events.key[limit:][same_key & close])
