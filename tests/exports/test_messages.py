"""What holds for files holds for messages, through the micro-batches of a live job."""

import json
from datetime import datetime, timedelta

import pandas as pd
import pytest
from daily_job import on_day, shop
from logs import lines
from shop_exports import BIDS, ORDERS, WINS, later, result_in

from bidlift.messages.reading.payloads import Message
from bidlift.messages.wire.codecs import epoch_ms
from bidlift.pipeline.beam.graph import run_micro_batch
from bidlift.pipeline.settings.declared import Settings

DAY = timedelta(days=1)


def arrival(event):
    return epoch_ms(datetime.fromisoformat(event["time"]))


@pytest.fixture
def live(tmp_path):
    def run(*batches, settle_ms=3_600_000, **settings):
        """Each batch has its streams' events, which come one a message, a millisecond apart."""
        names = dict.fromkeys(["bids", "wins", "conversions", *batches[0]])
        own = Settings(
            **{name: f"projects/p/topics/{name}" for name in names},
            auction="second_price",
            price_unit="impression",
            max_bid=20,
            attribution_window=2 * DAY,
            shards=3,
            out=str(tmp_path / "out"),
            checkpoint=str(tmp_path / "saved"),
            **{"round": DAY} | settings,
        )
        for batch in batches:
            messages = {
                stream: [
                    Message(json.dumps(e).encode(), arrival(e) + n, "")
                    for n, e in enumerate(events)
                ]
                for stream, events in batch.items()
            }
            last = max(one.arrival_ms for some in messages.values() for one in some)
            until_ms = last + settle_ms if settle_ms else last - last % -3_600_000
            run_micro_batch(own, own.checkpoint, messages, until_ms, "")
        return result_in(tmp_path / "out")

    return run


def test_filters_lines_currencies_losses_and_late_refunds(live, plain):
    def line(order, number, value):
        return order | {"event": "purchase", "line_id": number, "value": value, "currency": "EUR"}

    orders = [line(order, n, order["value"] / 4) for order in ORDERS for n in (1, 2)]
    views = [{"event": "view", "user_id": bid["user_id"], "time": bid["time"]} for bid in BIDS]
    losses = [{"auction_id": bid["auction_id"], "time": bid["time"]} for bid in BIDS[2::4]]
    first = {"bids": BIDS, "wins": WINS, "losses": losses, "conversions": orders + views}
    second = {"conversions": [later(line(ORDERS[0], 1, -1), 24 * 12)]}
    settings = {"conversion_filter": "event=purchase", "currency": "USD", "exchange_rates": "EUR=2"}
    result = live(first, second, **settings)
    counts = {"attributed": len(ORDERS) + 1, "duplicate": len(ORDERS), "filtered": len(views)}
    assert result.ledger["conversions"] == counts
    assert result.ledger["wins"] == {"matched": len(WINS) + len(losses)}
    assert not result.told
    # The sampler's error is near 1, and each order's second line is worth half of a lift of 40.
    assert result.rows["games"][0] == pytest.approx(plain.rows["games"][0], abs=4)
    assert result.rows["games"][1:] == plain.rows["games"][1:]


def test_what_no_one_message_shows_is_told_across_them(live):
    first = ORDERS[0] | {"currency": "EUR", "event": "purchase"}
    second = ORDERS[1] | {"currency": "GBP", "event": "add_to_cart"}
    batches = {"bids": BIDS[:2], "conversions": [first]}, {"conversions": [second]}
    assert {"mixed_currencies", "mixed_events"} <= live(*batches).warnings


def days_of(logs, change):
    """A batch for each day."""
    for day in range(4):
        batch = {name: on_day(frame, day) for name, frame in logs.items()}
        times = {name: pd.to_datetime(one.time, unit="ms", utc=True) for name, one in batch.items()}
        batch = {
            name: one.assign(time=times[name].map(pd.Timestamp.isoformat))
            for name, one in batch.items()
        }
        yield {
            name: [change(day, name, event) for event in one.to_dict("records")]
            for name, one in batch.items()
        }


SLIPS = {
    "mixed_currencies": lambda n, order: (
        order | {"currency": "JPY", "value": 1500} if n % 3 == 0 else order
    ),
    "rejected_rows": lambda n, order: order | {"value": "#VALUE!"} if n % 2 else order,
    "mixed_events": lambda n, order: (
        order | {"event": "page_view", "value": 90} if n % 2 else order
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("warning", SLIPS)
def test_live_job_in_doubt_holds_its_bids_says_why_and_learns_nothing(live, tmp_path, warning):
    def change(day, stream, event):
        if stream != "conversions":
            return event
        order = event | {"currency": "USD", "event": "purchase"}
        return SLIPS[warning](order["conversion_id"], order) if day == 2 else order

    def rows():
        return lines(tmp_path / "out" / "bid_tables.jsonl")[::2]

    *sound, slipped, after = days_of(shop(days=4), change)
    settings = {"round": timedelta(hours=1), "settle_ms": 0}
    assert not live(*sound, **settings).warnings
    before = rows()
    result, held = live(slipped, **settings), rows()[len(before) :]
    assert warning in result.warnings and result.told and len(held) == 24
    (choices,) = {tuple(row["bid_choices"]) for row in held}
    assert choices in [tuple(row["bid_choices"]) for row in before[-6:]]
    assert held[-1]["auctions"] > before[-1]["auctions"]
    assert held[-1]["lift"] == pytest.approx(before[-1]["lift"], rel=0.1)
    settings |= {"currency": "USD", "exchange_rates": "JPY=0.01"}
    assert not live(after, **settings).warnings and rows()[-1]["bid"] != held[-1]["bid"]
    assert rows()[-1]["lift"] == pytest.approx(2, abs=0.8)
