import numpy as np
import pytest
from statistics_inputs import nothing_hidden

from bidlift.models.lift.design import design_of

AT_RISK = np.array([[10.0, 40], [30, 30], [0, 20]])[..., None]
BY_CHANCE, BY_BID, NO_PAIRS = [500.0, 1000], [0.0, 1000], [0.0, 0]
HIDDEN = nothing_hidden(AT_RISK)


def test_context_counts_by_the_precision_of_its_difference_in_means():
    design = design_of(np.array([BY_CHANCE, BY_CHANCE, NO_PAIRS]), AT_RISK, HIDDEN)
    assert design.signs.tolist() == [-1, 1]
    assert design.share == pytest.approx([8 / 23, 15 / 23, 0])
    assert design.total(np.array([[1.0, 2]] * 3)).tolist() == [3, 3, np.inf]


def test_context_where_our_bid_alone_decides_is_not_compared():
    assert design_of(np.array([BY_CHANCE, BY_BID, NO_PAIRS]), AT_RISK, HIDDEN).share.tolist() == [
        1,
        0,
        0,
    ]


@pytest.mark.parametrize(("pairs", "losses"), [(BY_BID, 1), (NO_PAIRS, 0)])
def test_campaign_with_no_chance_loss_has_only_its_won_arm(pairs, losses):
    design = design_of(np.array([pairs] * 3), AT_RISK * [[losses], [1]], HIDDEN)
    assert design.signs.tolist() == [0, 1]
    assert design.share == pytest.approx([4 / 9, 3 / 9, 2 / 9])
    assert design.total(np.array([[np.inf, 2]] * 3)).tolist() == [2, 2, 2]
