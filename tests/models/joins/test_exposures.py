import numpy as np
import pytest
from blocks import TIMEOUT, auction, auctions, rows
from logs import HOUR, rules

from bidlift.models.joins.bid_win import HELD_OUT, LOST, WON
from bidlift.models.joins.exposures import count_exposures, pair_with_wins, pick_for_pairing


def other_wins(block, own_rules=None):
    own_rules = own_rules or rules()
    return pair_with_wins(block, pick_for_pairing(block, own_rules), own_rules)


def test_exposures_give_the_count_mean_and_variance_of_each_round_context_and_arm():
    others = auction(1, arm=LOST), auction(2, context="app"), auction(HOUR)
    counts = count_exposures(auctions(auction(0), auction(3), auction(9), *others), rules())
    assert rows(counts, "label", "arm", "auctions", "settled", "settled_variance") == [
        ("app", WON, 1, TIMEOUT + 2, 0),
        ("web", LOST, 1, TIMEOUT + 1, 0),
        ("web", WON, 1, TIMEOUT + HOUR, 0),
        ("web", WON, 3, TIMEOUT + 4, np.var([0, 3, 9])),
    ]


def test_few_auctions_each_get_every_other_win_of_their_user_once():
    block = auctions(auction(0, "u", "a", arm=LOST), auction(1, "u", "b"), auction(2, "u", "c"))
    pairs = other_wins(block)
    assert rows(pairs, "label", "arm", "win_label", "is_later", "weight") == [
        ("a", LOST, "b", True, 1),
        ("a", LOST, "c", True, 1),
        ("b", WON, "c", True, 1),
        ("c", WON, "b", False, 1),
    ]
    assert rows(pairs, "settled", "win_settled", "arrival")[0] == (TIMEOUT, *[TIMEOUT + 1] * 2)


@pytest.mark.parametrize(
    ("other", "pairs"),
    [
        pytest.param(auction(3 * HOUR), 2, id="a window apart"),
        pytest.param(auction(3 * HOUR + 1), 0, id="further apart"),
        pytest.param(auction(1, user="v"), 0, id="another user"),
        pytest.param(auction(1, campaign="x"), 2, id="another campaign"),
        pytest.param(auction(1, arm=LOST), 1, id="lost"),
        pytest.param(auction(-1, arm=HELD_OUT), 1, id="held out"),
    ],
)
def test_other_wins_are_those_of_the_same_user_within_a_window(other, pairs):
    assert len(other_wins(auctions(auction(0), other))) == pairs


def crowd(users, times):
    """Each user has an auction at each of the times, and the last is in a context of its own."""
    ties = np.random.default_rng(0).integers(2**31, size=(users, len(times)))
    contexts = ["web"] * (len(times) - 1) + ["last"]
    log = (auction(times[n], f"u{u}", contexts[n], tie=tie) for (u, n), tie in np.ndenumerate(ties))
    return auctions(*log)


@pytest.mark.parametrize(("level", "weight"), [(1, 2), (5, 4)])
def test_eight_evenly_spaced_partners_stand_for_all_the_earlier_auctions(level, weight):
    block = crowd(400, range(17))
    pairs = pair_with_wins(block, np.int8(level * (block.time == block.time.max())), rules())
    partners = (pairs.win_settled - pairs.win_settled.min())[~pairs.is_later].reshape(-1, 8)
    assert set(map(tuple, partners.tolist())) == {tuple(range(0, 16, 2)), tuple(range(1, 16, 2))}
    # The share of 400 is good to 0.025.
    assert partners[:, 0].mean() == pytest.approx(0.5, abs=0.08)
    assert set(pairs.weight) == {weight}


@pytest.mark.parametrize("times", [(0, 1, 2), (0, 0, 0)], ids=["in turn", "slots of one page"])
def test_busy_round_is_sampled_to_its_budget_and_weighted_up_to_the_true_count(times):
    block, own = crowd(8000, times), rules(shards=16)
    # A round's 125,000 pairs, over 16 shards and eight partners each, allow 977 picks, ± 3%.
    picked = pick_for_pairing(block, own)
    assert np.count_nonzero(picked) == pytest.approx(977, rel=0.12)
    assert other_wins(block, own).weight.sum() == pytest.approx(6 * 8000, rel=0.1)
