"""Cohorts whose cells are stored as a log, against ones that stay in memory."""

from datetime import timedelta

import pytest
from logs import HOUR, START, STREAMS, awkward_log, rules, table

from bidlift.models.base import segments
from bidlift.models.base.segments import Segments
from bidlift.models.campaign import cohort_log
from bidlift.models.campaign.learner import Learner
from bidlift.models.outcomes import cohorts


def cells_of(campaign):
    return [instrument.cohorts.cells for _, instrument in campaign.instruments.named()]


@pytest.mark.parametrize("life", [None, 2 * HOUR], ids=["usual", "rows expire too soon"])
def test_cells_come_back_through_merges_bots_and_expiry(life, monkeypatch):
    monkeypatch.setattr(segments, "_FEW_ROWS", 1)
    monkeypatch.setattr(cohorts, "_COHORTS", (4, 4))
    own = rules(max_auctions_per_user=12, half_life=timedelta(hours=5))
    if life:
        monkeypatch.setattr(cohort_log, "_life_ms", lambda _: life)
        monkeypatch.setitem(vars(cohort_log.CELLS), "life_ms", lambda _: life)
    log, sealed = awkward_log(1, own, auctions=400), []
    plain, logged = Learner(own), Learner(own)
    for now in range(START + HOUR, START + 11 * HOUR, HOUR):
        new = [
            table(stream, (one for one in events if now - HOUR < one["arrival"] <= now))
            for stream, events in zip(STREAMS, log, strict=True)
        ]
        plain.advance(*new, now)
        cells = logged._campaigns.open(Segments(sealed), own)
        logged.advance(*new, now)
        for pair in zip(plain._campaigns.campaigns, logged._campaigns.campaigns, strict=True):
            for expected, found in zip(*map(cells_of, pair), strict=True):
                assert found.step.tolist() == expected.step.tolist()
                assert found.group.tolist() == expected.group.tolist()
                assert found.sums == pytest.approx(expected.sums, rel=1e-9, abs=1e-13)
        logged._campaigns.close(cells, now, own)
        sealed += cohort_log.CELLS.seal(logged._campaigns, now, own)
        for campaign in logged._campaigns.campaigns:
            assert not any(len(own.step) for own in cells_of(campaign))
    assert sealed
