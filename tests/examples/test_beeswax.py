"""examples/beeswax.toml on Beeswax's own samples, and from simulated logs to a mock bidder."""

import csv
import gzip
import json
import random
from datetime import UTC, datetime, timedelta
from pathlib import Path

import pytest

from bidlift.pipeline.cli import main
from bidlift.pipeline.export.beeswax_features import cell_for, check_features
from bidlift.pipeline.storage.last_table import read_last_table

ROOT = Path(__file__).parents[2]
ADDRESS = "s3://beeswax-data-us-east-1/bid_models/acme/1"
LIFT_CPM = {("RUBICON", "PC"): 12.0, ("RUBICON", "MOBILE"): 0.0, ("OPENX", ""): 6.0}


def stamp(time):
    return f"{time:%Y-%m-%d %H:%M:%S.%f}"[:-3]


def read_log(path):
    with gzip.open(path, "rt", newline="") as file:
        return list(csv.DictReader(file))


def write_log(path, rows):
    with gzip.open(path, "wt", 1, newline="") as file:
        writer = csv.DictWriter(file, list(rows[0]))
        writer.writeheader()
        writer.writerows(rows)
    return path


def run(out, *flags, **logs):
    given = [f"--{stream}={path}" for stream, path in logs.items()]
    assert (
        main(["run", f"--config={ROOT}/examples/beeswax.toml", f"--out={out}", *given, *flags]) == 0
    )
    ledger = json.loads((out / "summary.json").read_text())
    return {name: {fate: n for fate, n in own.items() if n} for name, own in ledger.items()}


def repaired(row):
    """An auction's id begins with its time in microseconds."""
    time = datetime.fromtimestamp(int(row["auction_id"].split(".")[0]) / 1e6, UTC)
    return row | {"bid_time_utc": stamp(time)}


def test_beeswaxs_samples_are_read_by_the_mapping_alone(shared_data, tmp_path):
    folder = shared_data / "beeswax"
    bids, wins = (list(map(repaired, read_log(folder / f"{n}_log.csv.gz"))) for n in ("bid", "win"))
    # The samples share no auction, so each win is given a bid like the first.
    own = ("auction_id", "auction_adgroup_id", "bid_time_utc", "user_id")
    added = [
        bids[0] | {name: win[name] for name in own} | {"bid_price_micros_usd": 20_000}
        for win in wins
    ]
    ledger = run(
        tmp_path / "out",
        "--as_of=2024-11-01",
        bids=write_log(tmp_path / "bids.csv.gz", bids + added),
        wins=write_log(tmp_path / "wins.csv.gz", wins),
        conversions=folder / "conversion_log.csv.gz",
    )
    purchases = [row for row in read_log(folder / "conversion_log.csv.gz") if row["tag_id"] == "5"]
    nameless = sum(not row["user_id"] for row in purchases)
    assert ledger == {
        "bids": {"read": 74 + 37, "lost": 74, "won": 37},
        "wins": {"read": 37, "matched": 37},
        "conversions": {
            "read": 967,
            "filtered": 967 - len(purchases),
            "rejected": nameless,
            "unattributed": len(purchases) - nameless,
        },
    }
    rows = read_last_table(str(tmp_path / "out")).rows
    contexts = {f"{bid['inventory_source']}+{bid['platform_device_type']}" for bid in bids}
    assert {row.context for row in rows} == contexts | {"*"}
    paid = sum(int(win["clearing_price_micros_usd"]) for win in wins) / 1e6
    assert sum(row.spend for row in rows) == pytest.approx(paid)


def test_every_feature_and_value_in_beeswaxs_samples_is_taken(shared_data):
    folder = shared_data / "beeswax"
    with (folder / "sample-predictions.csv").open(newline="") as file:
        model = list(csv.DictReader(file, delimiter="|"))
    check_features(
        tuple(json.loads((folder / "sample-manifest.json").read_text())["metadata"]["fields"])
    )
    logged = "geo_country geo_region geo_metro geo_city geo_zip inventory_source domain site_id "
    logged += "publisher_id placement deal_id environment_type ad_position platform_js ads_txt"
    cells = {(name, row[name]) for row in model for name in row if name != "value"}
    cells |= {
        (name, row[name]) for row in read_log(folder / "bid_log.csv.gz") for name in logged.split()
    }
    changed = {(cell, cell_for(name, cell)) for name, cell in cells if cell != "*"}
    changed = {old: new for old, new in changed if new not in (old, old.removesuffix(".0"))}
    assert changed == {"N/A": "", "TRUE": "1"}


class MockBidder:
    """Loads a model as Beeswax's format says, and shares no code with the export."""

    def __init__(self, bucket, manifest_address, default_bid):
        def fetch(address):
            return (bucket / address.removeprefix(f"{ADDRESS}/")).read_bytes().decode()

        manifest = json.loads(fetch(manifest_address))
        self._fields, self._default_bid, self._cpm = manifest["metadata"]["fields"], default_bid, {}
        for address in manifest["model_predictions"]:
            header, *rows = (line.split("|") for line in fetch(address).splitlines())
            assert sorted(header) == sorted([*self._fields, "value"])
            for row in (dict(zip(header, cells, strict=True)) for cells in rows):
                key = tuple(row[name] for name in self._fields)
                assert key not in self._cpm
                self._cpm[key] = float(row["value"])

    def bid_micros(self, request):
        key = tuple(request.get(name, "") for name in self._fields)
        return 1000 * self._cpm.get(key, self._default_bid)


def simulated_logs(rng):
    """One auction a user. An order is worth 5 cents, so that few auctions show a lift."""
    bids, wins, orders = [], [], []
    for number in range(30_000):
        time = datetime(2026, 3, 1, tzinfo=UTC) + timedelta(seconds=10 * number)
        source, device = context = rng.choice(list(LIFT_CPM))
        auction, user = f"{time.timestamp():.0f}000000.{number}.7.acme", f"bito.U{number}"
        both = {"auction_id": auction, "auction_adgroup_id": f"{auction}.1.12.340"}
        both |= {"bid_time_utc": stamp(time), "user_id": user, "campaign_id": 12}
        features = {"inventory_source": source, "platform_device_type": device}
        bid = rng.choice([3000, 4000, 5000])
        bids.append(both | features | {"bid_price_micros_usd": bid, "test": "FALSE"})
        if won := bid > 4000 * rng.lognormvariate(0, 0.5):
            prices = {"clearing_price_micros_usd": bid, "win_cost_micros_usd": bid + 500}
            notice = {"rx_timestamp_utc": stamp(time + timedelta(hours=5)), "test": "f"}
            wins.append(both | prices | notice)
        for tag, chance in (5, 0.1 + won * LIFT_CPM[context] / 50), (82, 0.5 * won):
            if rng.random() < chance:
                bought = time + timedelta(minutes=rng.uniform(1, 60))
                order = {"conversion_id": f"{number}.{user}.{tag}", "tag_id": tag, "user_id": user}
                order |= {"rx_timestamp_utc": f"{bought:%Y/%m/%d %H:%M:%S}.021", "value": 0.05}
                orders.append(order)
    return {"bids": bids, "wins": wins, "conversions": orders}


def test_mock_bidder_gets_the_bids_that_were_learned_from_simulated_logs(tmp_path):
    logs = simulated_logs(random.Random(0))
    paths = {
        stream: write_log(tmp_path / f"{stream}.csv.gz", rows) for stream, rows in logs.items()
    }
    run(tmp_path / "out", "--attribution_window=6h", **paths)
    flags = "--format=beeswax", f"--to={tmp_path}/s3", f"--address={ADDRESS}", "--min_bid=250"
    assert main(["export", str(tmp_path / "out"), *flags]) == 0

    bidder = MockBidder(tmp_path / "s3", f"{ADDRESS}/manifest.json", default_bid=0.123)
    table = {row.context: row for row in read_last_table(str(tmp_path / "out")).rows}
    for (source, device), lift in LIFT_CPM.items():
        row = table[f"{source}+{device}"]
        request = {"inventory_source": source} | (
            {"platform_device_type": device} if device else {}
        )
        assert any(
            bidder.bid_micros(request) == pytest.approx(max(bid, 250)) for bid in row.bid_choices
        )
        # Twice the 90% interval is 3.3 standard errors.
        assert abs(row.lift - 1000 * lift) < row.lift_high - row.lift_low < 2000
    assert bidder.bid_micros({"inventory_source": "YAHOO"}) == 123
