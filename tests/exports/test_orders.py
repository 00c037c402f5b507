"""An order's id is not a row's id; and currencies."""

import pytest
from shop_exports import BIDS, ORDERS, WINS, as_json_lines, at, later

N = len(ORDERS)


def split(*lines):
    """Each order as several rows. A line gives the columns that differ, from the order's value."""
    return [order | line(order["value"]) for order in ORDERS for line in lines]


LAYOUTS = {
    "a value on each item": split(
        lambda v: {"sku": "a", "value": 4}, lambda v: {"sku": "b", "value": v - 4}
    ),
    "equal items among others": split(
        lambda v: {"Product Name": "a", "value": v / 2 if v > 60 else 4},
        lambda v: {"Product Name": "b", "value": v / 2 if v > 60 else v - 4},
    ),
    "equal lines with ids": split(
        lambda v: {"line_id": 1, "value": v / 2}, lambda v: {"line_id": 2, "value": v / 2}
    ),
    "the total on the first": split(lambda v: {}, lambda v: {"value": ""}),
    "the rest blank but for the id": split(
        lambda v: {}, lambda v: {"value": 0, "user_id": "", "time": ""}
    ),
    "a row for the total": split(lambda v: {"sku": ""}, lambda v: {"sku": "a"}),
    "versions by time": split(
        lambda v: {"Last Modified": at(9)}, lambda v: {"Last Modified": at(2), "value": 500}
    ),
    "versions by number": split(lambda v: {"revision": 9, "value": 1}, lambda v: {"revision": 10}),
    "plain repeats": split(lambda v: {}, lambda v: {}),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_order_on_two_rows_counts_once_at_its_value(as_plain, layout):
    ledger = as_plain(conversions=LAYOUTS[layout])
    assert ledger["conversions"] == {"attributed": N, "duplicate": N}


def test_further_lines_take_no_default_value_and_follow_their_order_through_a_filter(as_plain):
    rows = split(lambda v: {"status": "paid"}, lambda v: {"value": "", "status": ""})
    voided = {"conversion_id": "#v", "time": at(1), "user_id": "100"}
    rows += [voided | {"value": 70, "status": "voided"}, voided | {"time": f" {at(1)}"}]
    ledger = as_plain(conversions=rows, conversion_filter="status!=voided", default_value=50)
    assert ledger["conversions"] == {"attributed": N, "duplicate": N, "filtered": 2}


def test_rows_that_may_be_lines_or_versions_are_told_until_a_mapping_says_which(run, as_plain):
    rows = split(lambda v: {"value": 4, "n": 1}, lambda v: {"value": v - 4, "n": 2})
    assert "may be versions" in run(conversions=rows).told
    as_plain(conversions=rows, conversion_columns="line_id=n")
    rows = split(lambda v: {"value": 4, "n": 1}, lambda v: {"n": 2})
    as_plain(conversions=rows, conversion_columns="version=n")


def test_one_value_on_each_item_is_told_until_a_mapping_says_whose_it_is(run, as_plain, plain):
    totals = split(lambda v: {"sku": "a"}, lambda v: {"sku": "b"})
    result = run(conversions=totals)
    assert (result.rows, result.warnings) == (plain.rows, {"ambiguous_orders"})
    as_plain(conversions=totals, conversion_columns="line_id=''")
    halves = [row | {"value": row["value"] / 2} for row in totals]
    as_plain(conversions=halves, conversion_columns="line_id=sku")


def test_column_of_refunds_is_told_until_it_is_mapped(run, as_plain):
    rows = split(lambda v: {"value": v + 3, "Refunded Amount": "3.00"})
    assert "refund=Refunded Amount" in run(conversions=rows).told
    as_plain(conversions=rows, conversion_columns="refund=Refunded Amount")
    as_plain(conversions=split(lambda v: {"Refunded Amount": "0.00"}))


def test_order_that_differs_between_two_files_is_never_added_up(run, plain):
    edited = [order | {"value": order["value"] + 0.01} for order in ORDERS]
    result = run(conversions={"monday": ORDERS, "tuesday": edited})
    assert result.warnings == {"ambiguous_orders"}
    assert result.rows["news"][0] == pytest.approx(plain.rows["news"][0], rel=0.02)


@pytest.mark.parametrize("name", ["(not set)", "Unknown", "-", "undefined"])
def test_placeholder_is_no_orders_id(run, name):
    rows = [later(order, hours) | {"conversion_id": name} for order in ORDERS for hours in (0, 1)]
    result = run(conversions=rows)
    assert (result.ledger["conversions"], result.told) == ({"attributed": 2 * N}, "")


def test_two_shops_may_count_from_the_same_number(as_plain):
    as_plain(
        conversions=[order | {"conversion_id": f"#{n // 2}"} for n, order in enumerate(ORDERS)]
    )


@pytest.mark.parametrize("daily", [False, True], ids=["in one run", "in later runs"])
def test_refunds_in_parts_after_the_window_take_the_credit_back(run, tmp_path, daily):
    part = [order | {"value": -order["value"] / 4} for order in ORDERS[::2]]
    refunds = [later(one, 24 * days) | {"user_id": ""} for one in part for days in (9, 15)]
    prompt = [later(one, hours) | {"conversion_id": ""} for one in part for hours in (1, 2)]
    expected = run(conversions=ORDERS + prompt)
    if daily:
        saved = {"checkpoint": tmp_path / "saved"}
        run(**saved, as_of=at(24 * 8))
        run(**saved, as_of=at(24 * 12), bids="", wins="", conversions=refunds[::2])
        result = run(**saved, bids="", wins="", conversions=refunds[1::2] * 2)
    else:
        result = run(conversions=ORDERS + refunds + refunds[1::2])
    assert result.ledger["conversions"] == {"attributed": N + len(refunds), "duplicate": len(part)}
    for context in "news", "games":
        # The sampler's error is near 1, and the refunds are worth over 10.
        assert result.rows[context][0] == pytest.approx(expected.rows[context][0], abs=4)
        assert result.rows[context][1:] == expected.rows[context][1:]


def test_refund_past_refund_window_takes_nothing_back(as_plain):
    refunds = [later(order, 24 * 9) | {"value": -order["value"]} for order in ORDERS]
    ledger = as_plain(conversions=ORDERS + refunds, refund_window="8d")
    assert ledger["conversions"] == {"attributed": N, "unattributed": N}


def test_refund_is_negative_however_it_is_written(run):
    def with_refunds(columns, **settings):
        refunds = [later(order, 1) | columns for order in ORDERS[::3]]
        return run(conversions=ORDERS + refunds, **settings).rows

    expected = with_refunds({"value": -7})
    assert with_refunds({"value": "'-7.00"}) == expected
    assert with_refunds({"value": 7, "event": "Refund"}) == expected
    assert with_refunds({"value": "", "back": 7}, conversion_columns="refund=back") == expected


RATES = {"currency": "USD", "exchange_rates": "EUR=2,gbp=4"}
PRICED = {
    "a column": [
        lambda v: {"currency": "usd"},
        lambda v: {"currency": "EUR", "value": v / 2},
        lambda v: {"currency": ""},
    ],
    "another name": [lambda v: {"Currency Code": "GBP", "value": v / 4}],
    "signs": [
        lambda v: {"value": f"${v}"},
        lambda v: {"value": f"{v / 2} €"},
        lambda v: {"value": f"£{v / 4}"},
        lambda v: {"value": f"EUR {v / 2}"},
    ],
}


def priced(forms):
    return [order | forms[n % len(forms)](order["value"]) for n, order in enumerate(ORDERS)]


@pytest.mark.parametrize("form", PRICED)
def test_orders_are_converted_by_their_currency(as_plain, form):
    as_plain(conversions=priced(PRICED[form]), **RATES)


def test_currency_beside_a_nested_value_is_read_and_one_beside_a_converted_value_is_not(as_plain):
    rows = split(lambda v: {"cart": {"total": v / 2, "currency": "EUR"}, "value": None})
    as_plain(conversions=as_json_lines(rows), conversion_columns="value=cart.total", **RATES)
    rows = split(lambda v: {"total_usd": v, "currency": "EUR"})
    as_plain(conversions=rows, conversion_columns="value=total_usd", **RATES)


def test_refund_that_names_no_currency_is_in_its_orders(run):
    euros = split(lambda v: {"value": v / 2, "currency": "EUR"})
    in_euros, in_dollars = (
        [later(order, 2) | {"value": back} for order in ORDERS] for back in (-3, -6)
    )
    assert run(conversions=euros + in_euros, **RATES) == run(conversions=ORDERS + in_dollars)


def test_dollar_sign_is_the_currency_beside_it(as_plain):
    rows = priced(
        [lambda v: {"value": f"${v * 2}", "currency": "CAD"}, lambda v: {"value": f"${v * 2} CAD"}]
    )
    as_plain(conversions=rows, currency="USD", exchange_rates="CAD=0.5")


def test_currency_with_no_rate_is_a_dead_letter_and_a_warning(run):
    result = run(conversions=[*ORDERS, later(ORDERS[0], 1) | {"value": "¥900"}], **RATES)
    assert result.ledger["conversions"] == {"attributed": N, "rejected": 1}
    assert result.warnings == {"mixed_currencies"} and "'¥'" in result.told


@pytest.mark.slow
def test_without_currency_one_reads_as_it_is_and_several_are_refused(
    run, as_plain, refusal, tmp_path
):
    euros = [order | {"currency": "EUR"} for order in ORDERS]
    pounds = [order | {"value": f"£{order['value']}"} for order in ORDERS]
    saved = {"checkpoint": tmp_path / "saved"}
    as_plain(conversions=euros)
    assert not run(conversions=euros, **saved).told
    before = sorted((path.name, path.read_bytes()) for path in saved["checkpoint"].glob("*.*"))
    for inputs in (
        {"conversions": euros[:5] + pounds[5:]},
        {"conversions": {"de": euros[:5], "uk": as_json_lines(pounds[5:])}},
        {"conversions": [later(pounds[0], 24 * 19.5)], "bids": "", "wins": "", **saved},
    ):
        assert "several currencies" in refusal(**inputs)
    assert (
        sorted((path.name, path.read_bytes()) for path in saved["checkpoint"].glob("*.*")) == before
    )


def test_prices_in_another_currency_are_told(run, as_plain):
    wins = [win | {"cur": "EUR"} for win in WINS]
    assert "never converted" in run(wins=wins, **RATES).told
    as_plain(wins=wins, bids=as_json_lines(bid | {"cur": ["EUR"]} for bid in BIDS), currency="EUR")


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"exchange_rates": "EUR=1.1"}, "needs currency"),
        ({"currency": "dollars"}, "three letters"),
        ({"currency": "USD", "exchange_rates": "EUR=0"}, "above 0"),
        ({"currency": "USD", "exchange_rates": "EUR=1,08"}, "cannot take '08'"),
        ({"currency": "USD", "exchange_rates": "EUR=1,eur=2"}, "twice"),
        ({"currency": "USD", "exchange_rates": "USD=2"}, "it is currency"),
    ],
)
def test_rates_that_make_no_sense_are_refused(refusal, settings, words):
    assert words in refusal(**settings)
