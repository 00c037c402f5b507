"""A replay under `history_every`, beside one that makes a table in every round."""

from datetime import timedelta

import pytest
from shops import SMALL, follow, losing, warnings_of

LOGS = SMALL.logs(0)


def twins(logs, day, **changes):
    return (
        follow(logs, SMALL.rules(round=timedelta(hours=3), history_every=every, **changes), [day])
        for every in (None, timedelta(days=30))
    )


def assert_alike(tables, twin):
    """384 draws put a standard error of about 0.07 of its sd on each lift."""
    assert tables.evidence.totals == pytest.approx(twin.evidence.totals)
    assert (abs(tables.lift - twin.lift) < 0.3 * twin.lift_sd).all()
    assert tables.lift_sd == pytest.approx(twin.lift_sd, rel=0.2)
    assert warnings_of(tables) == warnings_of(twin)


@pytest.mark.parametrize(
    "changes", [{}, pytest.param({"daily_budget": 1.0}, marks=pytest.mark.slow)]
)
def test_last_table_is_the_same_within_sampling_error(changes):
    (every, _), (sparse, _) = twins(LOGS, 4.3, **changes)
    assert_alike(sparse, every)
    assert sparse.pace == pytest.approx(every.pace)


@pytest.mark.parametrize("stream", ["wins", "conversions"])
def test_gap_is_found_and_holds_the_bids_from_just_before_it(stream):
    (every, gaps), (sparse, found) = twins(losing(LOGS, stream, 2.5, 6), 4)
    assert warnings_of(sparse) == {f"{stream}_gap"} and found == gaps
    assert_alike(sparse, every)
    assert (abs(sparse.bid - every.bid) < 0.5 * every.lift_sd).all()
