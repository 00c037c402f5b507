import subprocess
import sys
import threading
import zlib
from collections import Counter
from contextlib import suppress
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import emulator
import numpy as np
import pyarrow as pa
import pytest
from emulator import wait_for
from sample_rows import BID_ROW, NOON

from bidlift.messages import BidTable, InputError, Offer
from bidlift.messages.reading.labels import absent
from bidlift.messages.wire.codecs import encode_row, to_line
from bidlift.messages.wire.users import NO_USERS, NULLS, PLACEHOLDERS
from bidlift.pipeline.storage.out_folder import write_latest

pubsub = emulator.pubsub


def row(context, bid, minute=0, **changes):
    changes = {"bid_choices": (bid,), "time": NOON + timedelta(minutes=minute)} | changes
    return replace(BID_ROW, context=context, bid=bid, **changes)


def table_of(*rows, **options):
    table = BidTable(**options)
    for one in rows:
        table.update(one)
    return table


def held_out(table, users, campaign="default"):
    return {user for user in users if table.offer("news", user, campaign).holdout}


def test_choices_are_equally_likely():
    table = table_of(BID_ROW)
    counts = Counter(table.offer("Zürich").bid for _ in range(30_000))
    # Six standard errors.
    assert counts == pytest.approx(dict.fromkeys(BID_ROW.bid_choices, 10_000), abs=500)


def test_unseen_context_takes_its_own_campaigns_star_row_and_unseen_campaign_the_opening_bid():
    table = table_of(row("news", 1.0), row("*", 2.0), row("*", 3.0, campaign="b"), opening_bid=0.5)
    assert table.offer("news") == Offer(1.0, False)
    assert table.offer("sport").bid == 2.0
    assert table.offer("news", campaign="b").bid == 3.0
    assert table.offer("news", campaign="c").bid == 0.5
    assert table.row("sport").context == "*"
    assert table.row("news", "c") is None


def test_context_finds_the_row_that_the_pipeline_files_it_under():
    assert table_of(BID_ROW).row(" Zu\u0308rich ") == BID_ROW


def test_repeated_and_older_rows_are_ignored():
    table = table_of(row("news", 1.0, minute=30))
    assert not table.update(row("news", 2.0, minute=30))
    assert not table.update(row("news", 3.0, minute=0))
    assert table.update(row("sport", 4.0, minute=0))
    assert (table.offer("news").bid, table.time) == (1.0, NOON + timedelta(minutes=30))


@pytest.mark.parametrize("bid", [float("nan"), float("inf"), -1.0])
def test_row_with_an_impossible_bid_is_refused(bid):
    table = table_of(row("news", 1.0))
    with pytest.raises(InputError):
        table.update(row("news", 1.0, minute=1, bid_choices=(1.0, bid)))
    assert table.row("news").time == NOON


def test_table_is_stale_when_empty_or_old_and_still_answers():
    table = BidTable(stale_after=timedelta(minutes=10))
    assert table.stale
    table.update(row("news", 1.0, time=datetime.now(UTC) - timedelta(minutes=11)))
    assert table.stale and table.offer("news").bid == 1.0
    table.update(row("news", 1.0, time=datetime.now(UTC) - timedelta(minutes=5)))
    assert not table.stale


@pytest.mark.parametrize("form", ["{}", "user-{:08d}", "{:032x}"])
def test_holdout_takes_its_share_even_of_ids_in_sequence(form):
    users = [form.format(n) for n in range(1, 40_001)]
    held = held_out(table_of(row("*", 1.0, holdout=0.1)), users)
    assert len(held) == pytest.approx(4000, abs=240)  # Four standard errors.
    # Another team's split by plain CRC-32 must cut through the held-out users evenly.
    for split in (lambda crc: crc % 2, lambda crc: crc >> 31):
        share = sum(split(zlib.crc32(user.encode())) for user in held) / len(held)
        assert share == pytest.approx(0.5, abs=0.032)


def test_same_users_are_held_out_in_every_campaign_and_release():
    table = table_of(row("*", 1.0, holdout=0.2), row("*", 1.0, holdout=0.2, campaign="b"))
    users = [f"u{n}" for n in range(30)]
    held = held_out(table, users)
    assert held == {"u5", "u7", "u12", "u13", "u20", "u21", "u27"}
    assert held == held_out(table, users, "b") == held_out(table, users, "has no rows yet")
    assert held == held_out(BidTable(opening_holdout=0.2), users)
    assert held < held_out(table_of(row("*", 1.0, holdout=0.5)), users)
    assert table.offer("news", min(held)) == Offer(0.0, True)


def test_users_with_no_id_are_never_held_out():
    nobody = [None, "0", "-1", "NULL", "${UID}", "00000000-0000-0000-0000-000000000000", *NULLS]
    assert not held_out(table_of(row("*", 1.0, holdout=0.999999)), nobody)


def test_clients_and_the_pipeline_take_the_same_ids_for_no_user():
    ids = [*NO_USERS, "guest", "(not set)", "gUest", "[1]", "{id}", "%%a%%", "%a", "000", "u1"]
    real = np.array(ids)[~absent("user_id", pa.array(ids))]
    assert held_out(table_of(row("*", 1.0, holdout=0.999999)), ids) == set(real)
    assert set(real) == {"gUest", "[1]", "%a", "000", "u1"}
    listed = Path(__file__).parents[3] / "examples" / "go_bidder" / "placeholders.txt"
    assert listed.read_text().splitlines() == PLACEHOLDERS


def test_id_that_is_no_valid_text_is_held_out_as_the_id_that_is_logged_for_it():
    table = table_of(row("*", 1.0, holdout=0.5))
    broken = [table.offer("news", f"u{n}\ud800") for n in range(30)]
    assert broken == [table.offer("news", f"u{n}\\ud800") for n in range(30)]
    assert {offer.holdout for offer in broken} == {True, False}


def test_look_ups_see_whole_rows_while_threads_update_out_of_order():
    table = table_of(row("news", 0.0))

    def write(first):
        for minute in range(first, 3000, 3):
            table.update(row("news", float(minute), minute))

    writers = [threading.Thread(target=write, args=(first,)) for first in range(3)]
    [writer.start() for writer in writers]
    seen = [table.offer("news").bid for _ in range(50_000)]
    [writer.join() for writer in writers]
    assert seen == sorted(seen)
    assert table.offer("news").bid == 2999


def test_starts_from_the_last_rows_of_a_file_that_is_being_written(tmp_path):
    rows = [row("news", 1.0), row("news", 2.0, 30), row("news", 3.0, 30), row("news", 4.0, 60)]
    (tmp_path / "bid_tables.jsonl").write_bytes(b"".join(map(to_line, rows))[:-40])
    assert BidTable(saved=tmp_path / "bid_tables.jsonl").row("news") == rows[2]


def test_starts_from_latest_csv_with_its_guarded_cells_restored(tmp_path):
    figures = "2026-03-01T12:30:00Z,2.0,-2.0,1.0,3.0,0.99,1000,400,30,0.5,learning"
    (tmp_path / "latest.csv").write_text(
        "campaign,context,time,bid,lift,lift_low,lift_high,probability_positive,auctions,wins,"
        "conversions,spend,status,warnings,holdout\n"
        f"default,'=1+1,{figures},no_baseline price_unit,0.1\n"
        f"'@shoes,\"''s-Hertogenbosch, NL\",{figures},,0.0\n"
    )
    table = BidTable(saved=tmp_path / "latest.csv")
    assert table.row("=1+1") == row("=1+1", 2.0, lift=-2.0, holdout=0.1)
    assert table.row("'s-Hertogenbosch, NL", "@shoes").warnings == ()


def test_latest_csv_cut_at_any_byte_of_a_row_is_refused_or_told(tmp_path, caplog):
    rows = [row(context, 2.0, holdout=0.15) for context in ("news", "sport", "*")]
    write_latest(str(tmp_path), map(to_line, rows))
    whole = (path := tmp_path / "latest.csv").read_bytes()
    for cut in range(whole.index(b"\n") + 2, len(whole) + 1):
        path.write_bytes(whole[:cut])
        caplog.clear()
        with suppress(InputError):
            is_whole = BidTable(saved=path).row("*") == rows[-1]
            assert is_whole != ("may be cut short" in caplog.text), cut
    path.write_bytes(whole.rstrip())
    assert BidTable(saved=path).row("*") == rows[-1]


@pytest.mark.parametrize("name", ["lifts.jsonl", "bids.csv"])
def test_file_that_is_no_bid_table_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_text('{"campaign": "default"}\n{"campaign": "default"}\n')
    with pytest.raises(InputError, match=f"{name}, line"):
        BidTable(saved=tmp_path / name)


def test_each_bidder_gets_every_row_in_either_encoding_despite_junk(pubsub):
    topic = pubsub.topic("tables")
    with BidTable(topic) as first, BidTable(topic) as second:
        rows = encode_row(row("news", 1.0), "avro"), encode_row(row("sport", 2.0), "json")
        pubsub.publish(topic, b"junk", *rows)
        for table in (first, second):
            wait_for(lambda t=table: (t.offer("news").bid, t.offer("sport").bid) == (1.0, 2.0))
    assert not list(pubsub.publisher.list_topic_subscriptions(topic=topic))


def test_table_goes_on_following_after_an_outage(pubsub, monkeypatch, caplog):
    topic = pubsub.topic("tables")
    with emulator.Proxy(pubsub.port) as proxy:
        monkeypatch.setenv("PUBSUB_EMULATOR_HOST", proxy.address)
        with BidTable(pubsub.subscribe(topic, ack_seconds=1)) as table:
            proxy.cut()
            wait_for(lambda: "Bidding goes on" in caplog.text)
            pubsub.publish(topic, encode_row(row("news", 1.0), "avro"))
            proxy.mend()
            assert wait_for(lambda: table.row("news")) == row("news", 1.0)


def test_missing_topic_names_the_command_that_makes_it(pubsub):
    with pytest.raises(InputError, match="bidlift topics"):
        BidTable(pubsub.path("nowhere"))


def test_a_bidder_loads_neither_beam_nor_numpy():
    script = "import sys, bidlift.messages; print({'apache_beam', 'numpy'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"
