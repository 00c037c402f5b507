import numpy as np
import pytest
from blocks import auction, auctions, bids, rows
from logs import HOUR, MINUTE, bid, rules

from bidlift.models.campaign.combining import combined
from bidlift.models.joins.aggregates import sum_offers, sum_rival_bids, sum_totals
from bidlift.models.joins.exposures import Exposures, count_exposures

RNG = np.random.default_rng(0)
TIMES = RNG.integers(3 * HOUR, size=600).tolist()
RULES = rules()


def sums_of(kind, offers):
    won, price = offers.time % 2 == 0, offers.bid / 2
    if kind is sum_totals:
        return sum_totals(offers, won, price, RULES)
    if kind is sum_offers:
        return sum_offers(offers, np.int16(offers.bid), won, ~won, RULES)
    return sum_rival_bids(offers, won, price, RULES)


def cells(block):
    names = list(vars(block))[1:]
    in_rounds = type(block)(RULES.round_of(block.arrival), *list(vars(block).values())[1:])
    return rows(in_rounds, "arrival", *names)


@pytest.mark.parametrize("kind", [sum_totals, sum_offers, sum_rival_bids])
def test_shards_sums_add_up_to_those_of_one_shard(kind):
    offers = bids(*(bid(str(at), at, context=f"c{at % 3}", bid=1.0 + at % 7) for at in TIMES))
    parts = [sums_of(kind, offers[shard::4]) for shard in range(4)]
    assert cells(combined(parts[0].concat(parts), RULES)) == cells(sums_of(kind, offers))


def test_exposures_keep_the_mean_and_variance_of_their_times():
    block = auctions(*(auction(at, f"u{at % 2}", step=at % 3) for at in TIMES))
    parts = Exposures.concat([count_exposures(block[shard::4], RULES) for shard in range(4)])
    names = "step", "group", "settled", "auctions", "settled_variance"
    found, expected = (
        rows(one, *names) for one in (combined(parts, RULES), count_exposures(block, RULES))
    )
    assert np.array(found) == pytest.approx(np.array(expected)) and len(found) < len(parts) / 3


def test_exposures_that_are_taken_back_stay_apart():
    counts = count_exposures(auctions(auction(MINUTE)), RULES)
    undone = Exposures(**vars(counts) | {"auctions": -counts.auctions})
    assert sorted(combined(Exposures.concat([counts, undone, counts]), RULES).auctions) == [-1, 2]
