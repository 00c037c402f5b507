import csv
import json
import subprocess
import sys
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import nbformat
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from logs import HOUR, START, STREAMS, awkward_log, ledger_in, lines, record, rules, run, write_log
from nbclient import NotebookClient

from bidlift.messages import InputError
from bidlift.messages.reading.files import read_file
from bidlift.messages.reading.layout import Layout
from bidlift.pipeline import learn
from bidlift.pipeline.notebook.frames import write_frame

LOG = awkward_log(5, rules())
SETTINGS = {"auction": "second_price", "max_bid": 10, "price_unit": "impression", "round": "1h"}
SETTINGS |= {"attribution_window": timedelta(hours=3), "max_lateness": "2h", "shards": 3}
SETTINGS |= {"max_rejected": 0.9}
TIME = datetime(2026, 1, 1, 12, tzinfo=UTC)


def frames():
    """The log as pandas, Polars and Arrow, with their own types for times and categories."""
    bids, wins, orders = (
        pd.DataFrame([record(stream, event, "user_id") for event in events])
        for stream, events in zip(STREAMS, LOG, strict=True)
    )
    for frame in bids, wins, orders:
        frame["time"] = pd.to_datetime(frame["time"], unit="ms", utc=True).dt.tz_convert(
            "Asia/Tokyo"
        )
    bids = bids.astype({"context": "category", "user_id": "category"}).set_index("time")
    wins = pl.from_pandas(wins).with_columns(pl.col("auction_id").cast(pl.Categorical))
    return bids, wins, pa.Table.from_pandas(orders)


def test_tables_give_the_commands_numbers_and_leave_nothing_behind(tmp_path, monkeypatch, capsys):
    end = START + 12 * HOUR
    assert run(*write_log(tmp_path, LOG), "--as_of", end, out=tmp_path) == 0
    sentence = capsys.readouterr().out.splitlines()[0]
    (empty := tmp_path / "empty").mkdir()
    monkeypatch.chdir(empty)
    monkeypatch.setattr(tempfile, "tempdir", str(empty))
    result = learn(*frames(), **SETTINGS, as_of=datetime.fromtimestamp(end / 1000, UTC))
    assert not list(empty.iterdir()) and not capsys.readouterr().out

    last = {(row["campaign"], row["context"]): row for row in lines(tmp_path / "bid_tables.jsonl")}
    ours = result.table.drop_columns("time").to_pylist()
    assert ours == [{name: row[name] for name in ours[0]} for row in last.values()]
    for name in "campaigns", "frequency":
        with open(tmp_path / f"{name}.csv", newline="") as file:
            written = list(csv.DictReader(file))
        rows = getattr(result, name).to_pylist()
        assert written == [{k: "" if v is None else str(v) for k, v in r.items()} for r in rows]
    assert result.frequency["frequency"].to_pylist()[:3] == [0, 1, 2]
    assert result.ledger == ledger_in(tmp_path)
    assert set(result.warnings) == {name for row in last.values() for name in row["warnings"]}
    letters = result.rejected.to_pylist()
    assert len(letters) == len(lines(tmp_path / "rejected.jsonl"))
    assert {one["source"] for one in letters} <= set(STREAMS)
    assert repr(result).startswith(sentence) and sentence in result._repr_html_()


def test_paths_and_out_are_taken_and_names_stay_text(tmp_path):
    name = "<b>$x$</b>"
    paths = write_log(tmp_path, [[one | {"context": name} for one in LOG[0]], *LOG[1:]])[1::2]
    result = learn(Path(paths[0]), *paths[1:], **SETTINGS, out=tmp_path / "out")
    assert (tmp_path / "out/report.html").exists()
    assert "&lt;b&gt;$x$" in result._repr_html_() and name not in result._repr_html_()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bids": pd.DataFrame({"id": ["a"]})}, "^bids has no column for auction_id"),
        ({"wins": "nowhere.csv"}, "^No file matches nowhere.csv. Check the path given for wins.$"),
        ({"wins": [1]}, "^wins must be a path, or a pandas, Polars or Arrow table, not a list"),
        ({"wins": pl.Series([1])}, "not a Series"),
        ({"wins": None}, "not a NoneType"),
        ({"round": 6}, "^round needs a unit"),
        ({"rounds": "6h"}, "Did you mean round"),
        (dict.fromkeys(STREAMS, "projects/p/topics/t"), "For Pub/Sub, use `bidlift run`"),
        (
            {"strict": True, "campaigns": {"x": {"margin": 0.5}, "z": {"margin": 0.5}}},
            "strict is set, and the run warns of",
        ),
    ],
)
def test_mistake_raises_the_commands_message(change, message, caplog):
    with pytest.raises(InputError, match=message):
        learn(**dict(zip(STREAMS, frames(), strict=True)) | SETTINGS | change)
    assert not [record for record in caplog.records if record.levelname == "ERROR"]


def test_run_that_a_stream_holds_back_says_so(tmp_path, caplog):
    bids = pd.DataFrame({"auction_id": range(2880), "user_id": "u", "context": "c", "bid": 1})
    bids["time"] = pd.date_range("2026-01-01", periods=2880, freq="min")
    wins, orders = bids[:1800], pd.DataFrame({"user_id": "v", "time": bids["time"], "value": 1})
    learn(bids, wins, orders, **SETTINGS, checkpoint=tmp_path)
    assert "The wins end early, and held this run back" in caplog.text


def pandas_with(**columns):
    return pd.DataFrame(
        {"auction_id": ["a"], "time": [TIME], "context": ["c"], "bid": [2]} | columns
    )


def polars_with(**columns):
    return pl.DataFrame(
        {"auction_id": ["a"], "time": [TIME], "context": ["c"], "bid": [2]} | columns
    )


@pytest.mark.parametrize(
    ("frame", "column", "value"),
    [
        (pandas_with(time=[pd.Timestamp("2026-01-01 13:00")]), "time", START + 12 * HOUR),
        (pandas_with(time=[pd.Timestamp(TIME) + pd.Timedelta(1)]), "time", START + 12 * HOUR),
        (pandas_with(time=[pd.Period("2026-01-01 13:00", "h")]), "time", START + 12 * HOUR),
        (pandas_with(context=pd.cut([3], [0, 5])), "context", "(0, 5]"),
        (pandas_with(context=pd.Categorical([7])), "context", "7"),
        (pandas_with(user_id=[12.0]), "user_id", "12"),
        (pandas_with(user_id=[2**70]), "user_id", str(2**70)),
        (pandas_with(user_id=pd.array([pd.NA], "Int64")), "user_id", None),
        (pandas_with(unused=[object()], other=[1j], empty=[{}], span=[timedelta(1)]), "bid", 2),
        (pd.concat([pandas_with(user_id=[5]), pandas_with(user_id=["u"])]), "user_id", "5"),
        (pandas_with().convert_dtypes(dtype_backend="pyarrow"), "context", "c"),
        (polars_with(context=pl.Series(["c"], dtype=pl.Enum(["b", "c"]))), "context", "c"),
        (polars_with(time=[datetime(2026, 1, 1, 13)]).lazy(), "time", START + 12 * HOUR),
        (polars_with(bid=pl.Series(["2.5"]).cast(pl.Decimal(9, 2))), "bid", 2.5),
        (polars_with(user_id=pl.Series([7], dtype=pl.Int128), unused=[object()]), "user_id", "7"),
        (
            polars_with().to_arrow(compat_level=pl.CompatLevel.newest()).to_batches()[0],
            "context",
            "c",
        ),
    ],
)
def test_native_types_mean_what_they_say(frame, column, value, tmp_path):
    write_frame(frame, tmp_path / "bids")
    layout = Layout("bids", timezone="Europe/Paris")
    [parsed] = read_file(lambda: open(tmp_path / "bids", "rb"), "bids", layout)  # noqa: SIM115
    assert parsed.table[column][0].as_py() == value


@pytest.mark.slow
def test_arrow_tables_need_neither_pandas_nor_polars(tmp_path):
    script = f"""
import sys
sys.modules.update(pandas=None, polars=None)
from pyarrow.csv import read_csv
from bidlift.pipeline import learn
tables = [read_csv(path) for path in {write_log(tmp_path, LOG)[1::2]}]
result = learn(*tables, auction="first_price", max_bid=9, round="6h", max_rejected=0.9)
print(result.ledger["bids"]["read"])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert (done.stdout, done.stderr) == (f"{len(LOG[0])}\n", "")


@pytest.mark.slow
def test_example_notebook_runs_and_finds_the_effect_that_it_made(tmp_path):
    notebook = nbformat.read(Path(__file__).parents[3] / "examples/notebook.ipynb", 4)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [one for cell in notebook.cells for one in cell.get("outputs", [])]
    assert {one.output_type for one in outputs} == {"execute_result"}
    shown, money, _ = (one.data for one in outputs)
    assert "The campaign paid" in shown["text/html"] and "<table>" in shown["text/html"]
    figures = json.loads(money["text/plain"].replace("'", '"'))
    low, high = figures["iroas_low"], figures["iroas_high"]
    # Twice the 90% interval is 3.4 standard errors.
    assert abs(figures["true"] - figures["iroas"]) < high - low < figures["true"]
    assert not list(tmp_path.iterdir())
