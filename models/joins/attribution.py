"""Follows each user's auctions, won and lost alike, and credits them with conversions."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..base.columns import Block
from ..base.hashing import NO_ID
from ..base.inbox import Inbox
from ..base.packing import stored
from ..base.segments import NO_ARCHIVE, Archive
from ..base.sorting import is_in
from ..events.blocks import CORRECTION, OWN, Conversions
from ..events.ledger import Ledger
from ..events.notes import Notes
from ..rules.rules import Rules
from .assignments import Assignments
from .bid_win import Auctions
from .bots import (
    frequent_buyers,
    over_limit,
    seen_again,
    standing,
    suspects_among,
    with_too_many_pairs,
)
from .crediting import Credits, credit, credit_before, decided_at, pair_up
from .exposures import Exposures, OtherWins, count_exposures, pair_with_wins, pick_for_pairing
from .history import AUCTIONS, CONVERSIONS, CREDITED, REFUNDABLE, SOLD, History, Users, fingerprints
from .last_day import count_last_day
from .order_counts import count_orders
from .strata import activity_of, frequency_of
from .stray_refunds import is_stray, with_orders_found


@stored("Attributor")
@dataclass
class AttributionJoin(History):
    """A new auction needs nothing of its user's past but its `LastDay`, from a sketch.

    Only these users are looked up: those with a conversion to credit, those picked for pairing,
    and those who may be bots.
    """

    def step(
        self,
        inbox: Inbox,
        now_ms: int,
        rules: Rules,
        archive: Archive = NO_ARCHIVE,
        assignments: Assignments | None = None,
    ) -> Iterator[Block | Ledger | Notes]:
        """Credits all that is due. But for bots, one long step gives what many short ones do."""
        arrived = inbox.take(Conversions, now_ms)
        ready = decided_at(arrived, rules) <= now_ms
        inbox.records.append(arrived[~ready])
        arrived = arrived[ready]
        usable = (arrived.key != NO_ID) & (~arrived.is_probe | arrived.is_alias)
        fresh = self._with_orders_found(arrived[usable], now_ms, archive, rules)
        users = Users.new(inbox.take(Auctions, now_ms), fresh)
        users = users._replace(auctions=self._with_activity(users.auctions, now_ms, archive, rules))
        users, buyers, attributed = self._with_history(users, arrived, archive, rules)
        yield count_orders(arrived, users.auctions, rules)

        if len(bots := self._find_bots(users, now_ms, rules)):
            of_bot, by_bot = is_in(users.auctions.key, bots), is_in(users.conversions.key, bots)
            taught = users.where(of_bot & ~users.new_auction, by_bot & ~users.new_conversion)
            yield Notes.of({("conversions", "matched"): by_bot.sum() * of_bot.any()})
            yield from _retracted(taught, attributed, rules)
            users = users.where(~of_bot, ~by_bot)

        auctions, new, conversions, fresh = users
        yield count_exposures(auctions[new], rules)
        yield pair_with_wins(auctions, auctions.picked * new, rules)
        if assignments:
            yield assignments.wins_among(auctions[new], rules)
            yield assignments.orders_among(conversions[fresh], rules)
        yield from self._credit(users, buyers, attributed, now_ms, rules)
        yield credit_before(auctions[new], conversions[~fresh], rules)
        yield credit_before(auctions, conversions[fresh], rules)
        AUCTIONS.append(self, auctions[new], now_ms, rules)
        CONVERSIONS.append(self, conversions[fresh], now_ms, rules)
        self.time_ms = now_ms

    def _with_orders_found(
        self, new: Conversions, now_ms: int, archive: Archive, rules: Rules
    ) -> Conversions:
        if len(buyers := np.unique(new.key[is_stray(new)])):
            new = with_orders_found(new, SOLD.recall(self, archive, rules, buyers), rules)
        SOLD.append(self, new, now_ms, rules)
        return new

    def _with_activity(
        self, new: Auctions, now_ms: int, archive: Archive, rules: Rules
    ) -> Auctions:
        """The new auctions with their activity, frequency and picks. Notes who is suspect."""
        last_day = count_last_day(new, AUCTIONS.digests(self, archive, rules), rules)
        suspects = suspects_among(new, last_day.auctions, rules)
        if not self.time_ms:
            # Format 1 kept no suspects, and all of its auctions are at hand.
            counts = count_last_day(self.auctions, (), rules).auctions
            suspects = np.union1d(suspects, suspects_among(self.auctions, counts, rules))
        recent = self.suspects.since(self.time_ms - AUCTIONS.life_ms(rules))
        self.suspects = seen_again(recent, suspects, now_ms)
        picked = new.picked if rules.attribution == "last_auction" else pick_for_pairing(new, rules)
        return replace(
            new,
            activity=activity_of(last_day.bids),
            frequency=frequency_of(last_day.wins),
            visit=last_day.visit,
            switched=last_day.switched,
            picked=picked,
        )

    def _with_history(
        self, users: Users, arrived: Conversions, archive: Archive, rules: Rules
    ) -> tuple[Users, np.ndarray, np.ndarray]:
        """Adds the past that this step needs.

        Also gives the users whose conversions are to be credited, and the fingerprints of their
        conversions that have been attributed.
        """
        new, fresh = users.auctions, users.conversions
        active = _union(new.key, fresh.key)
        old = self.recall(CONVERSIONS, active, archive, rules)
        users = users.with_old(old)
        early_buyers = old.key[pair_up(new, old, rules)[0]]
        suspects = self.suspects.id[is_in(self.suspects.id, active)]
        suspects = _union(suspects, frequent_buyers(users.conversions, rules))
        suspects = suspects[~is_in(suspects, standing(self.bots, self.time_ms, rules))]

        revisited = _union(early_buyers, suspects, fresh.key[fresh.role != OWN])
        credited, refundable, attributed = self.recall_credited(revisited, archive, rules)
        wanted = _union(revisited, arrived.key, new.key[new.picked > 0])
        past = Auctions.concat([credited, self.recall(AUCTIONS, wanted, archive, rules)])
        users = users.with_old(past).with_old(refundable)
        return users, _union(early_buyers, fresh.key), attributed

    def _find_bots(self, users: Users, now_ms: int, rules: Rules) -> np.ndarray:
        known = standing(self.bots, now_ms, rules)
        events = users.auctions, users.conversions
        active = is_in(known, users.auctions.key) | is_in(known, users.conversions.key)
        too_busy = (over_limit(some, rules) for some in events)
        bots = _union(known[active], *too_busy, with_too_many_pairs(*events, rules))
        self.bots = seen_again(self.bots.since(now_ms - CREDITED.life_ms(rules)), bots, now_ms)
        return bots

    def _credit(
        self, users: Users, buyers: np.ndarray, attributed: np.ndarray, now_ms: int, rules: Rules
    ) -> Iterator[Credits | Ledger | Notes]:
        # Old conversions of the same users are paired again, so that ranks count them.
        rows = np.flatnonzero(is_in(users.conversions.key, buyers))
        conversions, fresh = users.conversions[rows], users.new_conversion[rows]
        conversion, auction = pairs = pair_up(users.auctions, conversions, rules)
        credits = credit(users.auctions, conversions, pairs, rules)
        new = fresh[conversion]
        if rules.attribution != "last_auction":
            new |= users.new_auction[auction]
        yield credits[new & ((credits.counted | credits.last_touch) != 0)]

        was = ~fresh & is_in(fingerprints(conversions), attributed)
        counted = new & (credits.counted != 0) & (conversions.role[conversion] != CORRECTION)
        newly = np.isin(np.arange(len(rows)), conversion[counted]) & ~was
        yield Ledger.deciding("conversions", attributed=newly.sum())
        yield Notes.of({("conversions", "matched"): newly.sum()})
        kept = newly[conversion] | (was[conversion] & users.new_auction[auction])
        CREDITED.append(self, users.auctions[np.unique(auction[kept])], now_ms, rules)
        REFUNDABLE.append(self, conversions[newly], now_ms, rules)


def _retracted(
    bots: Users, attributed: np.ndarray, rules: Rules
) -> Iterator[Exposures | OtherWins | Credits | Ledger]:
    """Undoes what users taught before they were known for bots. Each row keeps its arrival."""
    auctions, conversions = bots.auctions, bots.conversions
    counts = count_exposures(auctions, rules)
    yield replace(counts, auctions=-counts.auctions)
    pairs = pair_with_wins(auctions, auctions.picked, rules)
    yield replace(pairs, weight=-pairs.weight)
    yield credit(auctions, conversions, pair_up(auctions, conversions, rules), rules).retracted()
    yield credit_before(auctions, conversions, rules).retracted()
    undone = is_in(fingerprints(conversions), attributed)
    yield Ledger.deciding("conversions", attributed=-undone.sum())


def _union(*keys: np.ndarray) -> np.ndarray:
    ordered = np.sort(np.concatenate(keys))
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]
