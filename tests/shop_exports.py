"""One small campaign's plain logs, and a run on any export of them."""

import csv
import io
import json
from argparse import ArgumentParser
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from itertools import chain

from logs import STREAMS, table

from bidlift.messages.wire.codecs import epoch_ms
from bidlift.models.campaign.learner import Learner
from bidlift.models.events.admission import Bounds
from bidlift.models.events.ledger import Ledger
from bidlift.models.events.notes import Notes
from bidlift.models.rules.remedies import Remedies
from bidlift.pipeline.beam.sources import _ReadFile
from bidlift.pipeline.cli import main
from bidlift.pipeline.settings.flags import declare_settings, settings_from
from bidlift.pipeline.storage.data_files import match_files
from bidlift.transforms.admitter import Admitter
from bidlift.transforms.rows import bid_rows
from bidlift.transforms.runtime.base import GraphConfig
from bidlift.transforms.runtime.envelopes import records_in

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
        if isinstance(content, str) and content.startswith("gs://"):
            given[stream] = content
        elif content is not None:
            write(own / stream, content)
            given[stream] = own / stream
    given |= settings
    return own / "out", [f"--{name}={value}" for name, value in given.items()]


def run(folder, **inputs):
    """Through Beam where there is a checkpoint, and else through its twin, which is far quicker.

    The twin does not stop. Its rows carry the warnings that would have stopped the command.
    """
    if "checkpoint" in inputs:
        return run_command(folder, **inputs)
    parser = ArgumentParser()
    declare_settings(parser)
    settings = settings_from(parser.parse_args(flags_for(folder, **inputs)[1]))
    # The twin samples an earlier round too if a feed is suspect, which would move its chains.
    learner, end_ms = Learner(settings, Remedies(gaps=False)), epoch_ms(settings.as_of)
    for stream, place in settings.inputs.items():
        layout = settings.layout(stream)
        admitter = Admitter(layout.events, GraphConfig(settings), Bounds(as_of_ms=end_ms))
        reader = _ReadFile(layout, admitter, frozenset())
        for output in chain.from_iterable(map(reader.process, match_files(place, stream))):
            if isinstance(output, tuple):
                for record in records_in(output[1]):
                    (
                        learner._batches if isinstance(record, Notes) else learner._events
                    ).records.append(record)
            elif isinstance(output.value, Ledger):
                learner.ledger += output.value
    tables = learner.advance(*(table(stream, []) for stream in STREAMS), end_ms)
    findings = learner.findings.found
    rows = [vars(row) for row in bid_rows(tables, settings)]
    return _result(rows, learner.ledger.lines(), [(one.warning, one.detail) for one in findings])


def run_command(folder, **inputs):
    out, flags = flags_for(folder, **inputs)
    assert main(["run", *flags]) == 0
    return result_in(out)


def refusal(folder, capsys, **inputs):
    assert main(["run", *flags_for(folder, **inputs)[1]]) == 2
    return capsys.readouterr().err


def result_in(out):
    with open(out / "latest.csv", encoding="utf-8-sig") as file:
        rows = [row | {"warnings": row["warnings"].split()} for row in csv.DictReader(file)]
    ledger, findings = (
        json.loads((out / f"{n}.json").read_text()) for n in ("summary", "warnings")
    )
    return _result(rows, ledger, [(one["warning"], one["detail"]) for one in findings])


def _result(rows, ledger, findings):
    """Also checks that the ledger accounts for every row, and that each warning is on the rows."""
    for counts in ledger.values():
        assert min(counts.values()) >= 0 and sum(counts.values()) == 2 * counts["read"]
    warnings = {name for row in rows for name in row["warnings"]} - {"poor_mixing"}
    assert not rows or dict(findings).keys() <= warnings
    names = "lift", "auctions", "wins", "conversions", "spend"
    figures = {row["context"]: [round(float(row[name]), 6) for name in names] for row in rows}
    nonzero = {
        stream: {fate: count for fate, count in counts.items() if count and fate != "read"}
        for stream, counts in ledger.items()
    }
    return Result(figures, nonzero, warnings, " ".join(detail for _, detail in findings))
