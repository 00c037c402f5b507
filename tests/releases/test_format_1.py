"""A campaign of format 1, by way of format 2, keeps its sums and its auctions their weights."""

from copy import deepcopy
from dataclasses import fields
from datetime import timedelta
from pathlib import Path

import numpy as np
import pytest
from logs import DAY, rules

from bidlift.models.base.labels import Labels
from bidlift.models.base.packing import pack, unpack
from bidlift.models.base.segments import Segments
from bidlift.models.campaign.rounds import Campaigns
from bidlift.models.joins.bid_win import HELD_OUT, LOST, WON
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.strata import UNCOUNTED
from bidlift.models.outcomes.delays import AFTER, delay_edges
from bidlift.models.outcomes.instruments import BID_ON
from bidlift.models.outcomes.spend import ORDERS, VALUE
from bidlift.pipeline.storage.checkpoint import read_manifest
from bidlift.pipeline.storage.state_files import read_state
from bidlift.transforms.runtime.key_state import assembled

RULES = rules(half_life=timedelta(days=2))


def kept(release, name):
    """One campaign as the release stored it, and as it is after opening and the next save."""
    folder = str(Path(__file__).parent / release / "saved")
    files = read_manifest(folder).checksums().items()
    pieces = [one for file in files for one in read_state(folder, *file) if one.stage == "pool"]
    segments = [unpack(one.data)[0] for one in pieces if one.data.startswith(b"BLF")]
    states = [assembled([one.data])[0][0] for one in pieces if not one.data.startswith(b"BLF")]
    [(state, old)] = [(own, one) for own in states for one in own.campaigns if one.name == name]
    opened = Campaigns([deepcopy(old)], cohort_cells=state.cohort_cells, time_ms=state.time_ms)
    opened.close(opened.open(Segments(segments), RULES), old.time_ms, RULES)
    (saved := unpack(pack(opened))).open(Segments(segments), RULES)
    return old, saved.campaigns[0]


@pytest.fixture(params=["x", "y"])
def format_1(request):
    return kept("format-1", request.param)


@pytest.fixture(params=["x", "y"])
def format_2(request):
    return kept("format-2", request.param)


def spend_of(campaign, equation):
    """[outcome, arm], after the auctions."""
    return campaign.purchases.spend_up_to(np.inf).by_equation[equation, :, AFTER].sum(axis=0)


def order_of_40(campaign, context, arm, settled_ms):
    """A credit as an old job still sends it: without the columns that were added since."""
    one = {"arrival": campaign.time_ms + 1, "settled": settled_ms, "arm": arm, "value": 40.0}
    one |= {"counted": 1}
    columns = {
        column.name: np.array(
            [one.get(column.name, 0)], getattr(Credits.empty(), column.name).dtype
        )
        for column in fields(Credits)
        if column.name != "label" and "fill" not in column.metadata
    }
    label = Labels(np.zeros(1, np.int32), ((campaign.name, campaign.contexts[context]),))
    return Credits.from_stored(label=label, **columns)


def test_weighted_auctions_at_risk_are_those_that_were_stored(format_1):
    old, new = format_1
    for before, instrument, equation in [
        (old.outcomes.arms, new.instruments.winning, UNCOUNTED),
        (old.holdout.arms, new.instruments.holdout, BID_ON),
    ]:
        assert before.at_risk.sum() > 1
        at_risk = instrument.cohorts.at_risk(old.time_ms, delay_edges(RULES))
        assert at_risk == pytest.approx(before.at_risk, abs=1e-12)
        weights = new.wins.weights[equation].sum(axis=0)
        assert weights == pytest.approx(before.at_risk[..., 0].sum(axis=0))
    assert (new.wins.counts[:, 0] == old.outcomes.arms.plain).all()


def test_totals_and_order_sums_are_those_that_were_stored(format_1):
    old, new = format_1
    assert old.totals.all() and old.outcomes.arrived.any()
    assert (new.contexts, new.time_ms) == (old.contexts, old.time_ms)
    assert (new.totals == old.totals).all()
    value = old.outcomes.by_delay[..., 0]
    spend = new.purchases.spend_up_to(np.inf)
    assert (old.outcomes.arrived == spend.by_delay[0, :, ORDERS].T).all()
    assert (value.sum(axis=0) == spend.by_delay[0, :, VALUE].T).all()
    assert (spend.last_touch[: len(old.last_touch)] == old.last_touch).all()
    assert spend_of(new, UNCOUNTED)[ORDERS] == pytest.approx(old.outcomes.arrived.sum(axis=1))
    assert spend_of(new, UNCOUNTED)[VALUE] == pytest.approx(value.sum(axis=(0, 2)))
    assert spend_of(new, BID_ON)[VALUE] == pytest.approx(old.holdout.value.sum(axis=1))


def test_later_credit_to_an_old_auction_gets_the_weight_that_the_auction_had(format_1):
    old, new = format_1
    for arms, equation, arm_of in [
        (old.outcomes.arms, UNCOUNTED, (LOST, WON)),
        (old.holdout.arms, BID_ON, (HELD_OUT, WON)),
    ]:
        cells = np.argwhere(arms.cohort_counts)
        assert len(cells) >= 4
        for cohort, context, arm in cells:
            share = arms.cohort_share[cohort, context] if arms.weighted else 0.5
            end = arms.cohort_end[cohort]
            weight = max([share, 1 - share][arm], 1e-3) * 0.5 ** ((old.time_ms - end) / (2 * DAY))
            credit, place = order_of_40(new, context, arm_of[arm], end - 1), np.array([context])
            before = spend_of(new, equation)[VALUE]
            weighted = list(new.instruments.weigh_credits(credit, place, RULES))
            new.purchases.add(credit, place, weighted, np.inf, RULES)
            added = spend_of(new, equation)[VALUE] - before
            assert (added[arm], added.sum()) == pytest.approx([40 * weight] * 2, rel=1e-4)


def test_format_2_keeps_each_groups_weights_and_spend(format_2):
    old, new = format_2
    assert (new.totals == old.totals).all()
    for before, equation in (old.outcomes, UNCOUNTED), (old.holdout, BID_ON):
        weights = before.by_group[..., 0].sum(axis=0).T
        assert new.wins.weights[equation] == pytest.approx(weights, abs=1e-6)
        spend, held = before.spend.by_group[..., VALUE].sum(axis=0).T, before.largest
        np.add.at(spend, (held.group, held.arm), held.counted * held.value)
        now = new.purchases.spend_up_to(np.inf).by_equation[equation, :, AFTER, VALUE]
        assert spend.any() and now == pytest.approx(spend, abs=1e-4)
