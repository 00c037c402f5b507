"""Made-up `out` folders, for the tests of the report and the terminal."""

import json
import math
import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from bidlift.messages.wire.codecs import to_line
from bidlift.messages.wire.rows import BidRow, LiftSummary
from bidlift.models.returns.planning import Trial
from bidlift.models.returns.statement import Change, Checks, Response, Returns, Statement
from bidlift.pipeline.storage.statements import write_statements

START = datetime(2026, 3, 1, tzinfo=UTC)
ROUND = timedelta(hours=6)
LEDGER = {
    "bids": {"read": 1000, "won": 400, "lost": 570, "pending": 20, "duplicate": 7, "rejected": 3},
    "wins": {"read": 410, "matched": 400, "pending": 6, "duplicate": 4, "rejected": 0},
    "conversions": {"read": 50, "attributed": 41, "unattributed": 9, "duplicate": 0, "rejected": 0},
}
SETTINGS = {"auction": "second_price", "max_bid": 20.0, "price_unit": "cpm", "timezone": "UTC"}


def bid_row(context="web", lift=4.0, spread=1.0, round_=0, **changes):
    row = BidRow(
        campaign="default",
        context=context,
        time=START + round_ * ROUND,
        bid=max(lift, 0.0),
        bid_choices=(max(lift, 0.0),) * 32,
        lift=lift,
        lift_low=lift - spread,
        lift_high=lift + spread,
        probability_positive=0.5 + math.erf(lift / spread * 1.645 / math.sqrt(2)) / 2,
        auctions=1000,
        wins=400,
        conversions=41,
        spend=1.25,
        status="learning",
        warnings=(),
    )
    return replace(row, **changes)


def summary_of(row, **changes):
    summary = LiftSummary(
        **{name: getattr(row, name) for name in vars(row).keys() & LiftSummary.__annotations__},
        lift_sd=1.0,
        won_mean=row.lift + 10,
        lost_mean=10.0,
        last_touch=row.lift + 10,
        r_hat=1.0,
        effective_samples=400.0,
        overlap=1.0,
        pace=1.0,
        holdout_check="none",
    )
    if row.context == "*":
        summary = replace(
            summary,
            delay_seconds=(0.0, 60.0, 3600.0, 86400.0, 604800.0),
            delay_won=(0.0, 0.1, 0.5, 0.8, 1.0),
            delay_lost=(0.0, 0.02, 0.2, 0.6, 1.0),
            win_curve_bids=(0.0, 1.0, 2.0, 4.0, 8.0, 16.0),
            win_curve_shares=(0.0, 0.05, 0.25, 0.6, 0.85, 0.95),
        )
    return replace(summary, **changes)


def statement(campaign="default", revenue=3000.0, reach=500.0, changes=(), blank=(), **checks):
    """Of 200,000 wins that cost 1,000. `blank` may name the "low" and the "high" bound."""
    bounds = {"low": revenue - reach, "high": revenue + reach} | dict.fromkeys(blank, math.nan)
    revenues = revenue, *bounds.values()
    kinds = [one / 60 for one in revenues], revenues, [one - 1000 for one in revenues]
    figures = [*(one for kind in kinds for one in kind), *(one / 1000 for one in revenues)]
    returns = Returns(1000.0, 200_000, *figures, 20.0, 9000.0, "lost_auctions")
    response = [
        Response(m, 2e4 * m, 100 * m**2, 300 * m, 250 * m, 350 * m, 1.5 / m, m > 1.5)
        for m in (step / 10 for step in range(1, 21))
    ]
    usual = Checks(0.5, "none", 400.0, 100.0, 0.95, 0.99, 0.0, 0.0, 0.0, 0.0)
    trial = Trial(100_000.0, 0.2, 0.001, 60.0, price=0.005, lift=revenue / 200_000)
    changes = tuple(Change(*change) for change in changes)
    checks = replace(usual, **checks)
    return Statement(campaign, returns, tuple(response), changes, checks, trial, frequencies=())


def learning_rows(contexts, rounds):
    """Rows whose intervals close in on a lift of their own."""
    rng = random.Random(1)
    truths = {f"site-{n}": rng.gauss(6, 4) for n in range(contexts)} | {"*": 6.0}
    for round_ in range(rounds):
        spread = 9 / math.sqrt(1 + round_)
        for rank, (context, truth) in enumerate(truths.items()):
            auctions = (round_ + 1) * (100_000 // (rank + 3))
            lift = truth + rng.gauss(0, spread / 5)
            yield bid_row(context, lift, spread, round_, auctions=auctions, wins=auctions // 3)


def write_folder(folder, rows, rejected=(), settings=SETTINGS, statements=(), **summary_changes):
    rows = list(rows)
    folder.mkdir(exist_ok=True)
    (folder / "bid_tables.jsonl").write_bytes(b"".join(map(to_line, rows)))
    summaries = (summary_of(row, **summary_changes) for row in rows)
    (folder / "lifts.jsonl").write_bytes(b"".join(map(to_line, summaries)))
    (folder / "rejected.jsonl").write_bytes(b"".join(map(to_line, rejected)))
    (folder / "summary.json").write_text(json.dumps(LEDGER))
    (folder / "run.json").write_text(json.dumps(settings))
    (folder / "latest.csv").touch()
    write_statements(str(folder), statements)
    return str(folder)
