"""What holds for files holds for messages, through the micro-batches of a live job."""

import json
from datetime import datetime, timedelta

import pytest
from shop_exports import BIDS, ORDERS, WINS, later, result_in

from bidlift.messages.parsing import Message
from bidlift.messages.wire.codecs import epoch_ms
from bidlift.pipeline.beam.graph import run_micro_batch
from bidlift.pipeline.settings.declared import Settings

DAY = timedelta(days=1)


def arrival(event):
    return epoch_ms(datetime.fromisoformat(event["time"]))


@pytest.fixture
def live(tmp_path):
    def run(*batches, **settings):
        """Each batch has its streams' events, which come one a message, a millisecond apart."""
        names = dict.fromkeys(["bids", "wins", "conversions", *batches[0]])
        own = Settings(
            **{name: f"projects/p/topics/{name}" for name in names},
            auction="second_price",
            price_unit="impression",
            max_bid=20,
            round=DAY,
            attribution_window=2 * DAY,
            shards=3,
            out=str(tmp_path / "out"),
            checkpoint=str(tmp_path / "saved"),
            **settings,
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
            run_micro_batch(own, own.checkpoint, messages, last + 3_600_000, "")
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
