"""Campaigns' names, the spellings of ids, and values that were repeated or damaged."""

import base64
import hashlib
import uuid
from decimal import Decimal

import pytest
from event_files import as_avro, as_parquet
from shop_exports import BIDS, ORDERS, WINS, at, later


def named(rows, *campaigns):
    return [row | {"campaign": campaigns[n % len(campaigns)]} for n, row in enumerate(rows)]


def test_constant_names_the_bids_campaign_or_blanks_the_orders(run, as_plain):
    shoes = named(ORDERS, "shoes, red+blue")
    result = run(conversions=shoes, bid_columns="campaign='shoes, red+blue'")
    assert (result.ledger["conversions"], result.warnings) == ({"attributed": len(ORDERS)}, set())
    as_plain(conversions=shoes, conversion_columns="campaign=''")


@pytest.mark.parametrize(
    ("inputs", "words"),
    [
        ({"campaigns": '{"Default": {"margin": 0.5}}'}, "[campaigns.Default] matches no campaign"),
        ({"conversions": named(ORDERS, "", "", "", "spring")}, "such as 'spring'"),
        ({"conversions": named(ORDERS[:1], "DEFAULT") + ORDERS[1:]}, "letter case matters"),
        ({"bids": named(BIDS, "Hats", "hats")}, "'Hats', 'hats' differ only in letter case"),
    ],
)
def test_names_that_do_not_meet_are_told(run, inputs, words):
    assert words in run(**inputs).told


def test_warning_ends_with_its_run_and_a_paused_campaign_raises_none(run, tmp_path):
    saved = {"checkpoint": tmp_path / "saved", "campaigns": '{"default": {"margin": 0.5}}'}
    assert run(**saved, conversions=named(ORDERS, "", "", "utm"), as_of=at(50)).told
    order = named([later(ORDERS[0], 70)], "default")
    assert not run(**saved, bids="", wins="", conversions=order, as_of=at(75)).told


def as_uuid(number):
    return uuid.uuid5(uuid.NAMESPACE_OID, number)


def respelled(rows, *spellings):
    return [
        row
        | {
            field: spellings[(n + turn) % len(spellings)](row[field])
            for turn, field in enumerate(("auction_id", "user_id"))
            if field in row
        }
        for n, row in enumerate(rows)
    ]


def columns(rows):
    return {name: [row[name] for row in rows] for name in rows[0]}


def test_uuids_meet_in_any_spelling_and_as_bytes(run):
    forms = [
        lambda n: str(as_uuid(n)).upper(),
        lambda n: as_uuid(n).hex,
        lambda n: f"{{{as_uuid(n)}}}",
    ]
    alike = (respelled(rows, lambda n: str(as_uuid(n))) for rows in (BIDS, WINS, ORDERS))
    expected = run(**dict(zip(("bids", "wins", "conversions"), alike, strict=True)))
    wins, orders = (respelled(rows, lambda n: as_uuid(n).bytes) for rows in (WINS, ORDERS))
    fixed = {"type": "fixed", "name": "Id", "size": 16}
    fields = {"conversion_id": "string", "time": "string", "user_id": fixed, "value": "double"}
    stored = {"wins": as_parquet(columns(wins)), "conversions": as_avro(orders, fields)}
    assert run(bids=respelled(BIDS, *forms), **stored) == expected
    assert expected.ledger["conversions"] == {"attributed": len(ORDERS)}


def test_numbers_meet_as_floats_and_decimals(as_plain):
    forms = [
        lambda n: f"{n}.0",
        lambda n: f"'{n}",
        lambda n: f"{n},00",
        lambda n: f"{float(n):.18e}",
    ]
    orders = respelled(ORDERS, lambda n: Decimal(f"{n}.000000000"))
    as_plain(wins=respelled(WINS, *forms), conversions=as_parquet(columns(orders)))


NOBODIES = [
    "Anonymous",
    "(not set)",
    "0.00",
    "mid.",
    "mid.00000000-0000-0000-0000-000000000000",
    "bito.0000000000000000000000",
    hashlib.md5(b"").hexdigest().upper(),
    hashlib.sha1(b"00000000-0000-0000-0000-000000000000").hexdigest(),
    base64.b64encode(hashlib.sha256(b"null").digest()).decode(),
]


def test_placeholders_and_their_hashes_are_nobody(run):
    def hidden(rows):
        return [row | {"user_id": NOBODIES[int(row["user_id"]) % len(NOBODIES)]} for row in rows]

    ledger = run(bids=hidden(BIDS), conversions=hidden(ORDERS)).ledger
    assert ledger["conversions"] == {"unattributed": len(ORDERS)}


@pytest.mark.parametrize("lacking", ["", "0", "${AUCTION_PRICE}"])
def test_billing_notice_supplies_the_price(as_plain, lacking):
    notices = [win | {"price": lacking} for win in WINS]
    ledger = as_plain(wins={"nurl": notices, "burl": [later(win, 0.1) for win in WINS]})
    assert ledger["wins"] == {"matched": len(WINS), "duplicate": len(WINS)}


@pytest.mark.parametrize(
    ("price", "words"),
    [("WEp8wQAAAABnFd5E", "'WEp8wQAAAABnFd5E'"), ("", "Some wins have no"), (50, "far above")],
)
def test_price_that_cannot_be_right_is_no_spend_and_many_are_told(run, plain, price, words):
    many = run(wins=[win | {"price": price} for win in WINS[:20]] + WINS[20:])
    assert "odd_prices" in many.warnings and words in many.told
    result = run(wins=[WINS[0] | {"price": price}, *WINS[1:]])
    assert result.rows["news"][4] == plain.rows["news"][4] - WINS[0]["price"]


def test_wins_need_no_price_at_all(run):
    assert not run(wins=[win | {"price": "?"} for win in WINS], win_columns="price=''").warnings
    assert not run(wins=[{"auction_id": w["auction_id"], "time": w["time"]} for w in WINS]).warnings


def test_different_bids_under_one_id_are_told_and_copies_are_not(run, as_plain):
    others = [bid | {"context": "video"} for bid in BIDS[:2]]
    assert "share an auction_id" in run(bids=BIDS + others).told
    as_plain(bids=[*BIDS, later(BIDS[3], 0.1)])


def test_prices_that_are_all_zero_are_told(run):
    assert "price of zero" in run(wins=[win | {"price": 0} for win in WINS]).told


@pytest.mark.parametrize(
    "rounded", ["{}1234567890120", "{}1234567890120000", "1234567890125250000"]
)
def test_rounded_ids_are_told(run, rounded):
    rows = [order | {"user_id": rounded.format(order["user_id"])} for order in ORDERS[:10]]
    assert "rounded it" in run(conversions=rows + ORDERS[10:]).told
