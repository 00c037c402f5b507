"""Orders' lines, versions and refunds, from their rows to their credits."""

import cProfile
import pstats
import random
from collections import Counter
from datetime import timedelta

import numpy as np
import pyarrow as pa
import pytest
from blocks import auction, auctions, decided, gathered
from logs import DAY, HOUR, MINUTE, START, conversion, rules, table

from bidlift.models.base.inbox import Inbox
from bidlift.models.events.admission import Origin, admit
from bidlift.models.events.blocks import Conversions
from bidlift.models.events.notes import Notes
from bidlift.models.joins.attribution import AttributionJoin
from bidlift.models.joins.crediting import Credits
from bidlift.models.joins.dedup import ConversionDeduplicator

RULES = rules(refund_window=timedelta(days=2))


def read(events, own=RULES):
    """As one file or message."""
    rows = table("conversions", events)
    for name, kind in {
        "line_id": pa.string(),
        "item": pa.string(),
        "version": pa.float64(),
    }.items():
        rows = rows.append_column(name, pa.array([event.get(name) for event in events], kind))
    return admit("conversions", rows, Origin.unknown(len(rows)), own).events


def through_both_stages(settled, blocks, times, own=RULES):
    orders, attribution = ConversionDeduplicator(), AttributionJoin()
    first, second, records = Inbox(blocks), Inbox([auctions(*settled)]), []
    for at in times:
        passed = list(orders.step(first, START + at, own))
        second.records += [record for record in passed if isinstance(record, Conversions)]
        records += passed + list(attribution.step(second, START + at, own))
    return records


def value_by_context(records):
    credits, sums = gathered(Credits, records), Counter()
    for code, value in zip(credits.label.codes, credits.value * credits.counted, strict=True):
        sums[credits.label.names[code][1]] += value
    return {context: round(value, 6) for context, value in sums.items() if round(value, 6)}


def doubts(records):
    return {key[1] for key in Notes.total(one for one in records if isinstance(one, Notes)).keys}


def shop(rng):
    """Orders that were split, edited, refunded and sent again, and what each buyer really paid."""
    events, paid, counts = [], {}, Counter()
    for buyer in map(str, range(30)):
        at, name = rng.randrange(HOUR, 2 * HOUR), f"#{int(buyer) // 2}"
        lines = [rng.choice([5.0, 5.0, 12.0]) + int(buyer) / 64 for _ in range(rng.randint(1, 3))]
        own = []
        for version in range(rng.randint(1, 2)):
            lines = [value + version * rng.choice([-1, 0, 4]) for value in lines]
            for n, value in enumerate(lines):
                late = rng.randrange(2 * HOUR)
                own.append(
                    conversion(buyer, at, value, name, late=late, line_id=str(n), version=version)
                )
        days = rng.sample([0.5, 1, 1.9], rng.randint(0, 2))
        own += [conversion(buyer, at + int(day * DAY), -2.0, name) for day in days]
        own += [dict(event) for event in rng.sample(own, rng.randint(0, 1))]
        paid[buyer] = round(sum(lines) - 2 * len(days), 6)
        counts.update(attributed=1 + len(days), duplicate=len(own) - 1 - len(days))
        events += own
    return events, {buyer: value for buyer, value in paid.items() if value}, counts


@pytest.mark.parametrize("attribution", ["every_auction", "last_auction", "first_conversion"])
@pytest.mark.parametrize("steps", [1, 40])
@pytest.mark.parametrize("seed", range(3))
def test_each_auction_is_credited_with_what_its_buyer_really_paid(seed, steps, attribution):
    own = rules(refund_window=timedelta(days=2), attribution=attribution)
    events, paid, counts = shop(random.Random(seed))
    settled = [auction(0, buyer, buyer) for buyer in map(str, range(30))]
    # A refund is no debit to an auction that came after its order.
    settled += [auction(DAY, buyer, "later") for buyer in map(str, range(30))]
    times = np.geomspace(3 * DAY, HOUR, steps).astype(int)[::-1].tolist()
    records = through_both_stages(settled, [read([event], own) for event in events], times, own)
    assert value_by_context(records) == paid
    assert decided("conversions", records) == counts
    assert gathered(Credits, records).first.sum() == counts["attributed"]


def outcome(*batches):
    blocks = [
        read([conversion("u", HOUR, id="o", late=n) | row for row in rows])
        for n, rows in enumerate(batches)
    ]
    records = through_both_stages([auction(0)], blocks, [3 * DAY])
    return value_by_context(records).get("web", 0), doubts(records)


def refund(value, hours):
    return {"value": value, "time": START + hours * HOUR, "arrival": START + hours * HOUR}


@pytest.mark.parametrize(
    ("batches", "value", "told"),
    [
        pytest.param([[{"value": 9}], [{"value": 4}]], 9, True, id="edited, with no version"),
        pytest.param([[{"item": "a"}], [{"item": "b"}]], 10, True, id="equal items apart"),
        pytest.param([[{"item": "a"}], [{"item": "b", "value": 3}]], 13, False, id="items apart"),
        pytest.param(
            [[{}], [{"item": "a", "value": 7}, {"item": "b", "value": 3}]],
            10,
            False,
            id="total, then its items",
        ),
        pytest.param(
            [[{"version": 1}], [{"version": 2, "value": 0}]], 0, False, id="edited to nothing"
        ),
        pytest.param(
            [
                [{"line_id": "a", "version": 1}, {"line_id": "b", "version": 1}],
                [{"line_id": "a", "version": 2}],
            ],
            20,
            True,
            id="a line that the last version lacks",
        ),
        pytest.param(
            [[{}], [refund(-10, 9)], [refund(-10, 10)]], 0, False, id="a whole refund twice"
        ),
        pytest.param([[{}], [refund(-5, 9)], [refund(-5, 10)]], 0, False, id="two halves"),
        pytest.param([[{}], [refund(-5, 50)]], 10, False, id="a refund too late"),
        pytest.param([[{}], [{"key": "v"}]], 10, False, id="the same sale under another buyer"),
        pytest.param([[{}], [{"key": "v", "time": START + MINUTE}]], 10, True, id="a like sale"),
    ],
)
def test_rows_that_come_apart(batches, value, told):
    worth, found = outcome(*batches)
    assert (worth, bool(set(found) - {"joined", "matched"})) == (value, told)


def test_two_buyers_refunds_are_apart_though_their_id_and_amount_are_the_same():
    refunds = [conversion(buyer, HOUR + n, -5.0, "r") for n, buyer in enumerate("uv")]
    records = through_both_stages([auction(0, one, one) for one in "uv"], [read(refunds)], [DAY])
    assert value_by_context(records) == {"u": -5, "v": -5}


def test_order_of_very_many_lines_and_refunds_costs_a_few_calls_a_row():
    def calls(lines):
        sold = [conversion("u", n, 2.0, "o", line_id=str(n)) for n in range(lines)]
        back = [conversion("u", HOUR + n, -(n + 1) / lines, "o") for n in range(lines)]
        inbox, profile = Inbox([read(sold + back)]), cProfile.Profile()
        profile.runcall(lambda: list(ConversionDeduplicator().step(inbox, START + DAY, RULES)))
        return pstats.Stats(profile).total_calls

    calls(10)
    assert calls(2000) < 11 * calls(200)
