"""Input that may have been misread gives the right result, or a stop that changes nothing."""

import json
import time

import numpy as np
import pandas as pd
import pytest
from daily_job import Job, on_day, shop
from logs import DAY, HOUR, START, ledger_in, lines

LOGS = shop(days=4)
BIDS, WINS, ORDERS = LOGS.values()
LARGE = shop(days=4, auctions=5000)
"""A revenue has a standard error of 5% here, and two ways to the same one differ by far less."""
END = f"--as_of={START + 4 * DAY}"


@pytest.fixture
def once(tmp_path):
    def run(*flags, status=0, **streams):
        job = Job(tmp_path / str(len(list(tmp_path.iterdir()))), keeps_checkpoint=False)
        job.export("all", **LOGS | streams)
        assert job.run(*flags) == status
        return job

    return run


@pytest.fixture
def job(tmp_path):
    return Job(tmp_path / "job")


def spoiled(frame, column, text, share):
    is_bad = np.random.default_rng(0).random(len(frame)) < share
    return frame.assign(**{column: frame[column].astype(object).mask(is_bad, text)})


def local(frame, hours, shift_ms=0):
    times = pd.to_datetime(frame.time + shift_ms + hours * HOUR, unit="ms")
    return frame.assign(time=times.dt.strftime("%Y-%m-%d %H:%M:%S.%f"))


@pytest.mark.parametrize("stream", LOGS)
def test_stray_event_a_month_later_does_not_end_the_run(once, stream):
    stray = LOGS[stream][-1:].assign(time=START + 34 * DAY)
    stray = stray.assign(**{"conversion_id" if stream == "conversions" else "auction_id": 10**6})
    clean, with_stray = once(), once(**{stream: pd.concat([LOGS[stream], stray])})
    assert with_stray.rows() == clean.rows()


def test_stray_refund_a_month_later_still_takes_its_credit_back(once):
    caused = ORDERS[ORDERS.user_id.isin(BIDS.user_id[:200])][5:8]
    job, clean = (
        once(conversions=pd.concat([ORDERS, caused.assign(value=-10.0, time=START + 34 * DAY)])),
        once(),
    )
    attributed = [ledger_in(own.out)["conversions"]["attributed"] for own in (job, clean)]
    assert attributed[0] == attributed[1] + 3 and job.rows()[-1]["time"] == clean.rows()[-1]["time"]
    assert 0.9 < job.revenue() / clean.revenue() < 1


def test_copy_of_a_file_of_orders_with_no_ids_counts_once(once):
    orders = ORDERS.drop(columns="conversion_id")
    job = once(conversions=orders)
    rows = job.rows()
    job.export("all (1)", conversions=orders)
    assert job.run() == 0 and job.rows() == rows
    assert ledger_in(job.out)["conversions"]["duplicate"] == len(orders)


def test_export_that_was_pasted_twice_into_its_file_stops(once, capsys):
    once(conversions=pd.concat([ORDERS, ORDERS]).drop(columns="conversion_id"), status=2)
    assert "repeat another row of their file" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("stream", "column", "text"), [("conversions", "value", "#VALUE!"), ("wins", "time", "47:50.5")]
)
def test_unreadable_rows_stop_the_run_until_max_rejected_allows_them(
    job, capsys, stream, column, text
):
    job.export_days(LOGS, 0, 1)
    assert job.run() == 0
    before, broken = job.stored(), spoiled(on_day(LOGS[stream], 2), column, text, 0.4)
    job.export_days(LOGS, 2)
    job.export("02", **{stream: broken})
    assert job.run() == 2 and job.stored() == before
    said, letters = capsys.readouterr().err, lines(job.out / "stopped.jsonl")
    assert all(words in said for words in (text, "max_rejected", str(job.out / "stopped.jsonl")))
    assert [one["position"] - 2 for one in letters] == np.flatnonzero(
        broken[column] == text
    ).tolist()
    assert job.run("--max_rejected=0.6") == 0 and not (job.out / "stopped.jsonl").exists()
    assert lines(job.out / "rejected.jsonl")[-len(letters) :] == letters


@pytest.mark.parametrize(
    ("bad", "good", "status"), [(19, 100, 0), (20, 100, 2), (2, 2, 0), (3, 2, 2)]
)
def test_few_rows_stop_nothing_unless_they_are_most_of_the_stream(once, bad, good, status):
    orders = pd.concat([ORDERS[:good], ORDERS[good : good + bad].assign(value="?")])
    once(conversions=orders, status=status)


def test_guests_repeats_and_rows_after_as_of_never_count(once):
    guests = ORDERS.assign(user_id="", conversion_id=ORDERS.conversion_id + 10**6)
    job = once(f"--as_of={START + DAY}", conversions=pd.concat([ORDERS, ORDERS, guests]))
    assert ledger_in(job.out)["conversions"]["rejected"] > 2 * len(ORDERS)


def test_growing_file_is_judged_by_its_new_rows(job):
    days = []

    def export(day, share):
        days.append(spoiled(on_day(BIDS, day), "bid", "?", share))
        job.export(
            "all", bids=pd.concat(days), wins=on_day(WINS, day), conversions=on_day(ORDERS, day)
        )

    for day in range(3):
        export(day, 0.018)
        assert job.run() == 0
    export(3, 0.07)
    assert job.run() == 2


def test_local_times_past_as_of_stop_until_their_zone_is_stated(once, capsys):
    orders = local(ORDERS, 9)
    once(END, conversions=orders, status=2)
    assert "conversion_timezone" in capsys.readouterr().err
    assert (
        once(END, "--conversion_timezone=Asia/Tokyo", conversions=orders).rows() == once(END).rows()
    )
    once(f"--as_of={START + 2 * DAY}", conversions=local(ORDERS, 0))
    once(f"--as_of={START + 4 * DAY - 5 * HOUR}", "--timezone=UTC", conversions=local(ORDERS, 0))


def test_local_times_past_the_clock_stop_until_their_zone_is_stated(once, capsys):
    shift_ms = time.time_ns() // 10**6 - START - 4 * DAY
    logs = {name: local(frame, 2, shift_ms) for name, frame in LOGS.items()}
    once("--max_rejected=1", **logs, status=2)
    assert "Set timezone" in capsys.readouterr().err
    assert not lines(once("--timezone=Etc/GMT-2", **logs).out / "rejected.jsonl")


@pytest.mark.slow
def test_skipped_day_stops_until_its_files_come_or_it_is_excluded(job, tmp_path, capsys):
    logs, other = shop(days=11), Job(tmp_path / "other", keeps_checkpoint=False)
    job.export_days(logs, *range(9))
    assert job.run() == 0
    before = job.stored()
    job.export_days(logs, 10)
    assert job.run() == 2 and job.stored() == before
    assert "add 2026-01-10T00:00:00Z/2026-01-11T00:00:00Z to" in capsys.readouterr().err
    other.export_days(logs, *range(9), 10)
    assert other.run() == 2 and other.run("--exclude=2026-01-10/2026-01-11") == 0
    for own in job, other:
        own.export_days(logs, 9)
        assert own.run() == 0
    assert job.counts() == other.counts()


@pytest.mark.slow
@pytest.mark.parametrize("days_later", [1, 20])
def test_refund_on_its_orders_own_row_counts_when_that_is_exported_again(job, once, days_later):
    mapping, end = "--conversion_columns=refund=refunded", START + (4 + days_later) * DAY
    orders = LARGE["conversions"].assign(refunded=0.0)
    refunded = orders.assign(refunded=np.resize([0, 10, 4], len(orders)))
    job.export("all", **LARGE | {"conversions": orders})
    assert job.run(mapping, END) == 0
    for name, rows in (
        ("part", refunded.assign(refunded=refunded.refunded / 2)),
        ("whole", refunded),
    ):
        job.export(name, conversions=rows)
        assert job.run(mapping, f"--as_of={end}") == 0
    whole = once(mapping, f"--as_of={end}", **LARGE | {"conversions": refunded})
    assert job.revenue() == pytest.approx(whole.revenue(), rel=0.05)
    assert whole.revenue() < 0.7 * once(f"--as_of={end}", **LARGE).revenue()
    assert job.counts() == whole.counts() and not lines(job.out / "rejected.jsonl")
    both = once(mapping, f"--as_of={end}", **LARGE | {"conversions": pd.concat([refunded, orders])})
    assert both.rows() == whole.rows()


@pytest.mark.slow
def test_order_that_is_exported_again_as_cancelled_is_taken_back_once(job, once):
    only_paid, end = "--conversion_filter=status=paid", f"--as_of={START + 6 * DAY}"
    paid = LARGE["conversions"].assign(status="paid")
    later = paid.assign(status=np.resize(["paid", "cancelled"], len(paid)))
    job.export("all", **LARGE | {"conversions": paid})
    assert job.run(only_paid, END) == 0
    for name, rows in ("later", later), ("again", later[::-1]):
        job.export(name, conversions=rows)
        assert job.run(only_paid, end) == 0
    job.keeps_checkpoint, revenue = False, job.revenue()
    assert job.run(only_paid, end, f"--out={job.folder / 'once'}") == 0
    whole = once(only_paid, end, **LARGE | {"conversions": later}).revenue()
    together = json.loads((job.folder / "once" / "statements.json").read_text())[0]["returns"]
    assert [revenue, together["incremental_revenue"]] == pytest.approx([whole, whole], rel=0.05)


def test_ids_of_another_kind_stop_but_a_young_campaign_with_no_match_does_not(once, capsys):
    few = {"bids": BIDS[:60], "wins": WINS[WINS.auction_id < 60]}
    once(**few, conversions=ORDERS.assign(user_id=ORDERS.user_id + 10**6))
    once(
        **few,
        conversions=ORDERS.assign(user_id=ORDERS.user_id.map("{}@shop.example".format)),
        status=2,
    )
    assert "'a number' there, and 'an email address' in the orders" in capsys.readouterr().err


def test_run_that_stops_publishes_nothing(once, monkeypatch):
    published = []
    monkeypatch.setattr(
        "bidlift.pipeline.beam.output.writer.publish_rows",
        lambda topic, rows, encoding: published.extend(rows),
    )
    topic = "--bid_topic=projects/p/topics/bids"
    once(topic, conversions=spoiled(ORDERS, "value", "#VALUE!", 0.4), status=2)
    assert not published
    rows = once(topic).rows()
    assert [row.bid for row in published] == [row["bid"] for row in rows]


@pytest.mark.slow
def test_counted_files_are_passed_over_and_one_that_has_changed_is_read(job):
    job.export_days(LOGS, 0, 1, 2)
    assert job.run() == 0
    (job.folder / "exports" / "bids-00.csv").rename(job.folder / "exports" / "bids-old.csv")
    job.export_days(LOGS, 3)
    assert job.run() == 0
    read = {name: line["read"] for name, line in ledger_in(job.out).items()}
    assert read == {name: len(frame) for name, frame in LOGS.items()}
    assert not lines(job.out / "rejected.jsonl")
    late = ORDERS[-1:].assign(conversion_id=10**6, value=11.0)
    job.export("03", conversions=pd.concat([on_day(ORDERS, 3), late]))
    assert job.run() == 0
    assert ledger_in(job.out)["conversions"]["duplicate"] == len(on_day(ORDERS, 3))
    assert ledger_in(job.out)["conversions"]["read"] == len(ORDERS) + len(on_day(ORDERS, 3)) + 1


def test_many_dead_letters_are_each_written_in_order(once):
    bad = pd.DataFrame({"time": 'a "b"\\\t', "user_id": np.arange(25_000), "value": 1})
    job = once("--max_rejected=1", conversions=pd.concat([ORDERS, bad]))
    letters = lines(job.out / "rejected.jsonl")
    assert [one["position"] for one in letters] == list(
        range(len(ORDERS) + 2, len(ORDERS) + 25_002)
    )
    assert letters[-1]["raw"] == '"a ""b""\\\t",24999,1.0,'
