from datetime import timedelta

import numpy as np
import pytest
from logs import DAY, HOUR, MINUTE, bid, conversion, learn, rules, win

from bidlift.models.outcomes.spend import VALUE


def net_spend(own, refund_after, refund_id="o{}"):
    """The weighted spend of each arm, where every third order is refunded in full."""
    bids = [bid(f"a{n}", n * MINUTE // 8, f"u{n}", bid=1 + n % 2) for n in range(360)]
    wins = [win(f"a{n}", n * MINUTE // 8) for n in range(360) if n % 10 in (0, 1, 3, 5, 7)]
    orders = [conversion(f"u{n}", HOUR, 5 + n, f"o{n}") for n in range(360)]
    if refund_after is None:
        orders = [order for n, order in enumerate(orders) if n % 3]
    else:
        ids = {n: refund_id.format(n) or None for n in range(0, 360, 3)}
        orders += [conversion(f"u{n}", refund_after, -5 - n, id) for n, id in ids.items()]
    learner, _ = learn(own, bids, wins, orders, until=12 * DAY, steps=12)
    (campaign,) = learner._campaigns.campaigns
    spend = campaign.purchases.spend_up_to(np.inf)
    return spend.by_context[0, :, VALUE].sum(axis=0), spend.by_delay[0, :, VALUE]


@pytest.mark.parametrize(
    "half_life", [pytest.param(None, marks=pytest.mark.slow), timedelta(days=5)]
)
@pytest.mark.parametrize("refund_after", [2 * HOUR, 10 * DAY])
def test_refunded_order_weighs_as_if_it_had_never_been(refund_after, half_life):
    own = rules(half_life=half_life)
    (by_arm, by_delay), expected = net_spend(own, refund_after), net_spend(own, None)
    assert by_arm.min() > 100
    assert by_arm == pytest.approx(expected[0])
    assert by_delay == pytest.approx(expected[1])


@pytest.mark.parametrize("refund_id", ["", "r{}"])
def test_refund_that_names_only_its_buyer_takes_their_order_back_after_the_window(refund_id):
    own = rules()
    assert net_spend(own, 10 * DAY, refund_id)[0] == pytest.approx(net_spend(own, None)[0])
