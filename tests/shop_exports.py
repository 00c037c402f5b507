"""One small campaign's plain logs, and a run of the command on any export of them."""

import csv
import io
import json
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from bidlift.pipeline.cli import main

BEGIN = datetime(2026, 2, 9, 0, 20, tzinfo=UTC)
SETTINGS = {
    "auction": "second_price",
    "price_unit": "impression",
    "max_bid": 20,
    "round": "1d",
    "attribution_window": "2d",
    "shards": 3,
    "as_of": "2026-03-01T00:00:00Z",
}


def at(hours, form="%Y-%m-%dT%H:%M:%SZ"):
    return (BEGIN + timedelta(hours=hours)).strftime(form)


def later(row, hours):
    time = datetime.fromisoformat(row["time"]) + timedelta(hours=hours)
    return row | {"time": time.strftime("%Y-%m-%dT%H:%M:%SZ")}


BIDS = [
    {
        "auction_id": str(9000 + n),
        "time": at(0.75 * n),
        "user_id": str(100 + n),
        "context": ("news", "games")[n % 2],
        "bid": 3.0 + n % 3,
    }
    for n in range(60)
]
WINS = [
    {"auction_id": bid["auction_id"], "time": bid["time"], "price": bid["bid"] / 2}
    for n, bid in enumerate(BIDS)
    if n % 4 < 2
]
ORDERS = [
    {
        "conversion_id": f"#{n}",
        "time": at(0.75 * n + 1),
        "user_id": str(100 + n),
        "value": 20.0 + 2 * n,
    }
    for n in range(60)
    if n % 8 in (0, 1, 4) or n % 20 == 2
]


def as_csv(rows, separator=","):
    names = list(dict.fromkeys(name for row in rows for name in row))
    text = io.StringIO()
    writer = csv.DictWriter(text, names, delimiter=separator, lineterminator="\n")
    writer.writeheader()
    writer.writerows(rows)
    return text.getvalue()


def as_json_lines(rows):
    return "".join(json.dumps(row) + "\n" for row in rows)


@dataclass
class Result:
    rows: dict
    """Each context's lift, auctions, wins, conversions and spend."""
    ledger: dict
    warnings: set
    told: str


def write(path, content):
    """Rows, text or bytes make a file. A dict of those, by name, makes a folder."""
    if isinstance(content, dict):
        for name, inner in content.items():
            write(path / name, inner)
        return
    path.parent.mkdir(parents=True, exist_ok=True)
    data = as_csv(content) if isinstance(content, list) else content
    path.write_bytes(data.encode() if isinstance(data, str) else data)


def flags_for(folder, bids=BIDS, wins=WINS, conversions=ORDERS, losses=None, **settings):
    streams = {"bids": bids, "wins": wins, "conversions": conversions, "losses": losses}
    own = folder / f"run-{len(list(folder.glob('run-*')))}"
    given = SETTINGS | {"out": own / "out"}
    for stream, content in streams.items():
        if content is not None:
            write(own / stream, content)
            given[stream] = own / stream
    given |= settings
    return own / "out", [f"--{name}={value}" for name, value in given.items()]


def run(folder, *flags, **inputs):
    out, given = flags_for(folder, **inputs)
    assert main(["run", *given, *flags]) == 0
    return result_in(out)


def refusal(folder, capsys, **inputs):
    assert main(["run", *flags_for(folder, **inputs)[1]]) == 2
    return capsys.readouterr().err


def result_in(out):
    """Also checks that the ledger accounts for every row, and that each warning is on the rows."""
    with open(out / "latest.csv", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    ledger = json.loads((out / "summary.json").read_text())
    for counts in ledger.values():
        assert min(counts.values()) >= 0 and sum(counts.values()) == 2 * counts["read"]
    findings = json.loads((out / "warnings.json").read_text())
    warnings = {name for row in rows for name in row["warnings"].split()} - {"poor_mixing"}
    assert not rows or {finding["warning"] for finding in findings} <= warnings
    names = "lift", "auctions", "wins", "conversions", "spend"
    figures = {row["context"]: [round(float(row[name]), 6) for name in names] for row in rows}
    nonzero = {
        stream: {fate: count for fate, count in counts.items() if count and fate != "read"}
        for stream, counts in ledger.items()
    }
    return Result(figures, nonzero, warnings, " ".join(one["detail"] for one in findings))
