"""Rows that are not the event, and losses among the wins."""

import pytest
from shop_exports import BIDS, ORDERS, WINS, as_json_lines, at, flags_for, run_command

from bidlift.pipeline.cli import main

LOSERS = [bid for bid in BIDS if bid["auction_id"] not in {win["auction_id"] for win in WINS}]
LOSSES = [{"auction_id": bid["auction_id"], "time": bid["time"]} for bid in LOSERS]


def orders_with(column, good, *bad):
    others = [
        {
            "conversion_id": f"x{n}",
            "time": at(n + 1),
            "user_id": str(100 + n),
            "value": 99,
            column: value,
        }
        for n, value in enumerate(bad)
    ]
    return [order | {column: good} for order in ORDERS] + others


@pytest.mark.parametrize(
    ("column", "good", "bad", "condition"),
    [
        ("Event Name", "Purchase", ["page_view", "newsletter"], "event_name=purchase"),
        ("Financial Status", "paid", ["voided", "FAILED"], "Financial Status!=failed|Voided"),
        ("test", "false", ["true", "t"], "test!=1"),
        ("livemode", "true", ["false"], "livemode=true"),
        ("properties.status", "succeeded", ["on-hold"], "properties.status=succeeded"),
        ("cancelled_at", "", [at(5)], "cancelled_at="),
        ("type", "paid, shipped", ["cancelled"], "type='paid, shipped'"),
    ],
)
def test_other_rows_are_told_of_until_a_filter_drops_them(
    run, as_plain, column, good, bad, condition
):
    rows = orders_with(column, good, *bad)
    told = run(conversions=rows)
    assert told.warnings == {"mixed_events"}
    assert repr(column) in told.told and "conversion_filter" in told.told
    ledger = as_plain(conversions=rows, conversion_filter=condition)
    assert ledger["conversions"] == {"attributed": len(ORDERS), "filtered": len(bad)}


def test_kinds_that_are_all_orders_draw_no_warning(as_plain):
    kinds = {
        "event": ("purchase", "in_app_purchase"),
        "type": ("post_view", "post_click"),
        "status": ("paid", "shipped"),
        "state": ("TX", "CA"),
    }
    rows = [o | {name: two[n % 2] for name, two in kinds.items()} for n, o in enumerate(ORDERS)]
    as_plain(
        conversions=rows,
        bids=[b | {"type": ("video", "banner")[n % 2]} for n, b in enumerate(BIDS)],
    )


def test_one_feed_can_hold_all_three_streams(as_plain):
    streams = {"bid": BIDS, "win": WINS, "conversion": ORDERS}
    feed = as_json_lines(
        {"meta": {"kind": kind}, **row} for kind, rows in streams.items() for row in rows
    )
    filters = {f"{kind}_filter": f"meta.kind={kind},debug!=true" for kind in streams}
    ledger = as_plain(bids=feed, wins=feed, conversions=feed, **filters)
    assert ledger["wins"] == {"matched": len(WINS), "filtered": len(BIDS) + len(ORDERS)}


def test_file_whose_rows_are_all_dropped_needs_none_of_the_streams_columns(as_plain):
    feed = {"event=bid/0": BIDS, "event=win/0": as_json_lines(WINS), "event=order/0": ORDERS}
    filters = {
        "bid_filter": "event=bid",
        "win_filter": "event=win",
        "conversion_filter": "event=order",
    }
    as_plain(bids=feed, wins=feed, conversions=feed, **filters)


def test_filter_excuses_no_column_of_the_rows_that_it_keeps(refusal):
    for content in WINS, as_json_lines(WINS):
        error = refusal(conversions={"event=order/0": content}, conversion_filter="event=order")
        assert "no column for user_id" in error


def test_filter_that_keeps_nothing_is_told_and_one_on_no_column_is_refused(run, refusal):
    rows = orders_with("event", "purchase")
    assert "dropped every row" in run(conversions=rows, conversion_filter="event=purchse").told
    assert not run(
        conversions=orders_with("event", "page_view"), conversion_filter="event=purchase"
    ).told
    for content in rows, as_json_lines(rows):
        error = refusal(conversions=content, conversion_filter="evnt=purchase")
        assert "no column 'evnt', which conversion_filter names" in error


@pytest.mark.parametrize("condition", ["purchase", "=purchase", "value>=5", "event==purchase"])
def test_filter_that_is_no_condition_is_refused(refusal, condition):
    assert "Write column=value" in refusal(conversion_filter=condition)


def test_order_whose_later_version_the_filter_drops_is_told(run):
    rows = [*orders_with("status", "paid"), ORDERS[0] | {"status": "cancelled"}]
    assert "are cancelled" in run(conversions=rows, conversion_filter="status=paid").told


def test_warning_about_the_input_is_printed_reported_and_fails_a_strict_run(tmp_path, capsys):
    out, flags = flags_for(tmp_path, conversions=orders_with("campaign", "", *["<b>view\x1b"] * 3))
    assert main(["run", *flags, "--strict"]) == 3
    printed = capsys.readouterr().out
    assert "Warning campaign_names" in printed and "<b>view" in printed and "\x1b" not in printed
    page = (out / "report.html").read_text()
    assert "&lt;b&gt;view" in page and "<b>view" not in page


@pytest.mark.parametrize(
    ("won", "lost"),
    [
        ({"loss_reason": 0}, {"loss_reason": 102}),
        ({"Loss Reason Code": ""}, {"Loss Reason Code": "100.0"}),
        ({"loss_reason": "${AUCTION_LOSS}"}, {"loss_reason": "outbid"}),
        ({"won": "true"}, {"won": ""}),
        ({"won": 1}, {"price": 0}),
        ({"is_won": 1}, {"is_won": 0, "price": 9}),
        ({"won": ""}, {"won": "false"}),
    ],
)
def test_losses_among_the_wins_are_losses(as_plain, won, lost):
    as_plain(wins=[win | won for win in WINS] + [loss | lost for loss in LOSSES])


def test_blank_flag_beside_a_price_is_told(run):
    rows = [win | {"won": 1} for win in WINS] + [loss | {"price": 2} for loss in LOSSES]
    assert "is blank in 30 others" in run(wins=rows).told


@pytest.mark.parametrize(
    "bad",
    [
        {"auction_id": "Total", "time": "", "price": 123},
        LOSSES[0] | {"time": "never", "price": 2, "won": 1, "currency": "EUR"},
    ],
)
def test_rejected_notice_casts_no_doubt_on_the_others(run, bad):
    wins = [win | {"won": 1, "currency": "USD"} for win in WINS]
    plain = run(wins=wins).warnings
    result = run(wins=[*wins, {"won": "", "currency": "USD"} | bad])
    assert result.ledger["wins"] == {"matched": len(WINS), "rejected": 1}
    assert result.warnings == plain


def test_status_of_lost_is_told(run):
    rows = [win | {"result": "won"} for win in WINS] + [
        loss | {"result": "lost"} for loss in LOSSES
    ]
    assert "win_filter = 'result=won'" in run(wins=rows).told


def test_notice_that_is_both_won_and_lost_is_rejected(run):
    rows = [win | {"won": 1} for win in WINS] + [LOSSES[0] | {"won": 1, "loss_reason": 102}]
    assert run(wins=rows).ledger["wins"] == {"matched": len(WINS), "rejected": 1}


def test_losses_may_come_apart_under_the_mapping_of_the_wins(as_plain):
    wins = [{"id": win["auction_id"], "time": win["time"], "paid": win["price"]} for win in WINS]
    losses = [{"id": loss["auction_id"], "time": loss["time"]} for loss in LOSSES]
    ledger = as_plain(wins=wins, losses=losses, win_columns="auction_id=id,price=paid")
    assert ledger["wins"] == {"matched": len(BIDS)}


def test_losses_reach_the_join_through_beam(tmp_path):
    result = run_command(tmp_path, losses=LOSSES)
    assert (result.ledger["wins"], result.told) == ({"matched": len(BIDS)}, "")


def test_many_bids_and_no_win_is_told_but_a_few_are_not(run):
    many = [bid | {"auction_id": f"{bid['auction_id']}-{n}"} for bid in BIDS for n in range(4)]
    assert "no_wins" in run(bids=many, wins="").warnings
    assert "no_wins" not in run(wins="").warnings
