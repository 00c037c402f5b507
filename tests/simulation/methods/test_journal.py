from collections import defaultdict

import numpy as np
import pytest

from bidlift.simulation import Setup, make_market
from bidlift.simulation.markets.events import gather
from bidlift.simulation.methods.journal import Journal
from bidlift.simulation.methods.policy import brief
from bidlift.simulation.study.loop import logs


def test_running_sums_equal_a_brute_force_join_of_the_whole_log():
    market = make_market("delayed_dozen", Setup(rounds=45, auctions=60))
    rounds, journal = list(logs(market)), Journal(brief(market))
    sums = np.zeros((2, 3))
    for number, events in enumerate(rounds):
        seen = journal.record(events, market.schedule.end_ms(number))
        np.add.at(
            sums, seen.won.astype(int), seen.weight[:, None] * seen.value[:, None] ** [0, 1, 2]
        )

    bids, wins, conversions = (table.to_pylist() for table in gather(rounds))
    won, bought = {win["auction_id"] for win in wins}, defaultdict(list)
    for conversion in conversions:
        bought[conversion["key"]].append(conversion)
    expected = np.zeros((2, 3))
    for bid in bids:
        value = sum(
            1000 * each["value"]
            for each in bought[bid["user_id"]]
            if 0 <= each["time"] - bid["time"] <= market.truth.rules.window_ms
        )
        expected[int(bid["auction_id"] in won)] += [1, value, value**2]
    assert expected.min() > 0
    assert sums == pytest.approx(expected)
