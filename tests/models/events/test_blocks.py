import numpy as np
import pyarrow as pa
from blocks import column, conversions, rows
from logs import bid, conversion, rules, table, win

from bidlift.models.base.hashing import NO_ID, hash_names
from bidlift.models.events.blocks import Bids, Wins


def hashes(*names):
    return hash_names(list(names)).tolist()


def test_bid_is_keyed_by_its_user_or_its_auction_as_join_on_says():
    log = table("bids", [bid("a", 0, "u"), bid("b", 1, None)])
    assert Bids.of(log, rules()).key.tolist() == [*hashes("u"), NO_ID]
    assert Bids.of(log, rules(join_on="auction_id")).key.tolist() == hashes("a", "b")


def test_bid_keeps_its_own_time_apart_from_its_arrival():
    block = Bids.of(table("bids", [bid("a", 5, bid=3.5, holdout=True, late=2)]), rules())
    assert rows(block, "time", "arrival", "bid", "holdout") == [(5, 7, 3.5, True)]


def test_labels_are_the_pairs_of_campaign_and_context_that_occur_in_any_chunk():
    pairs = [("x", "web"), ("y", "app"), ("x", "tv"), ("x", "web"), ("y", "web")]
    chunks = [table("bids", [bid("a", 0, campaign=a, context=b)]) for a, b in pairs]
    label = Bids.of(pa.concat_tables(chunks), rules()).label
    assert column(label) == pairs
    assert sorted(label.names) == sorted(set(pairs))


def test_notice_keeps_its_outcome_and_where_it_came_from():
    log = table("wins", [win("a", 3, price=1.5) | {"min_to_win": 0.5}])
    block = Wins.of(log, "wins.csv", np.array([7]), pa.array(["a,1.5"]), rules())
    assert rows(block, "auction", "won", "price", "min_to_win") == [(*hashes("a"), True, 1.5, 0.5)]
    assert rows(block, "source", "position", "raw") == [(("wins.csv",), 7, "a,1.5")]


def test_refund_has_an_id_apart_from_its_orders_and_shared_with_its_own_copies():
    block = conversions(*(conversion("u", 0, value, id="c") for value in (5, 0, -5, -5)))
    order, free, refund, copy = block.conversion.tolist()
    assert [order, free] == hashes("c", "c")
    assert refund == copy != order


def test_conversion_without_an_id_or_a_campaign_has_no_id_for_them():
    block = conversions(conversion("u", 0, -5), conversion("u", 1, campaign="x", late=2))
    assert rows(block, "time", "arrival", "conversion", "campaign") == [
        (0, 0, NO_ID, NO_ID),
        (1, 3, NO_ID, *hashes("x")),
    ]
