"""Small logs as dicts, a brute-force join of them, and ways to feed them to the product."""

import csv
import json
import random
from collections import Counter, defaultdict
from datetime import timedelta

import pyarrow as pa

from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.rules import Rules
from bidlift.pipeline.cli import main

START = 1_767_225_600_000  # 2026-01-01T00:00:00Z
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000
STREAMS = ("bids", "wins", "conversions")

_TEXT, _TIME, _NUMBER = pa.string(), pa.int64(), pa.float64()
_TIMES = {"time": _TIME, "arrival": _TIME}
_COLUMNS = {
    "bids": _TIMES
    | dict.fromkeys(["auction_id", "context", "user_id", "campaign"], _TEXT)
    | {"bid": _NUMBER, "holdout": pa.bool_()},
    "wins": _TIMES
    | {"auction_id": _TEXT, "won": pa.bool_(), "price": _NUMBER, "min_to_win": _NUMBER},
    "conversions": _TIMES
    | dict.fromkeys(["key", "conversion_id", "campaign"], _TEXT)
    | {"value": _NUMBER},
}
RULES = {
    "auction": "second_price",
    "max_bid": 10.0,
    "price_unit": "impression",
    "round": timedelta(hours=1),
    "attribution_window": timedelta(hours=3),
    "max_lateness": timedelta(hours=2),
    "shards": 3,
    "max_rejected": 0.9,
}


def rules(**changes):
    return Rules(**RULES | changes)


def bid(auction, at, user="u", context="web", **more):
    usual = {"bid": 2.0, "campaign": "default", "holdout": False}
    return _event(at, auction_id=auction, user_id=user, context=context, **usual | more)


def win(auction, at, price=1.0, won=True, **more):
    return _event(at, auction_id=auction, price=price, won=won, min_to_win=float("nan"), **more)


def conversion(key, at, value=10.0, id=None, campaign=None, **more):
    return _event(at, key=key, value=value, conversion_id=id, campaign=campaign, **more)


def _event(at, late=0, **fields):
    return {"time": START + at, "arrival": START + at + late, **fields}


def table(stream, events):
    return pa.Table.from_pylist(list(events), pa.schema(_COLUMNS[stream]))


def learn(own_rules, bids=(), wins=(), conversions=(), until=DAY, steps=1):
    """The learner and its last tables. Each step is given only what has arrived."""
    learner, tables, since = Learner(own_rules), None, -float("inf")
    for step in range(1, steps + 1):
        now = START + until * step // steps
        arrived = (
            table(stream, (event for event in events if since < event["arrival"] <= now))
            for stream, events in zip(STREAMS, (bids, wins, conversions), strict=True)
        )
        tables, since = learner.advance(*arrived, now, reviews=step == steps), now
    return learner, tables


def totals(tables):
    """Auctions, wins, conversions and spend, by campaign and context."""
    rows = zip(tables.campaign, tables.context, tables.evidence.totals.tolist(), strict=True)
    return {(a, b): (*counts[:3], round(counts[3], 6)) for a, b, counts in rows if b != "*"}


def totals_of_rows(rows):
    # A stream publishes a round again if more of it comes in.
    rows = sorted(rows, key=lambda row: (row["time"], row["auctions"], row["conversions"]))
    last = {(row["campaign"], row["context"]): row for row in rows}
    return {
        key: (row["auctions"], row["wins"], row["conversions"], round(row["spend"], 6))
        for key, row in last.items()
        if key[1] != "*"
    }


def awkward_log(seed, own_rules, late=False, auctions=150):
    """Duplicates, early and late wins, orphans, and conversions at the edges of the window."""
    rng, timeout, window = random.Random(seed), own_rules.timeout_ms, own_rules.window_ms
    bids, wins, conversions = [], [], []
    for number, second in enumerate(rng.sample(range(8 * 3600), auctions)):
        name, at, user = f"a{number}", second * SECOND, rng.choice([None, *"abcdefghijklmnop"])
        where = {"context": rng.choice(["web", "app", "tv"]), "campaign": rng.choice("xy")}
        bids.append(bid(name, at, user, **where))
        if rng.random() < 0.15:
            bids.append(bid(name, at + rng.randrange(1, 2 * timeout), "copy", "copy"))
        lag = rng.choice([-SECOND, -timeout, 50, 50, 900, timeout, timeout + SECOND, 3 * timeout])
        if rng.random() < 0.7:
            wins.append(win(name, at + lag, price=rng.randrange(1, 200) / 100))
            if rng.random() < 0.2:
                wins.append(win(name, at + lag + rng.randrange(1, timeout), price=1.99))
        if rng.random() < 0.2:
            wins.append(win(name, at + 70, price=float("nan"), won=False))
        if rng.random() < 0.1:
            wins.append(win(f"orphan{number}", at))
        key = name if own_rules.join_on == "auction_id" else user or "stranger"
        for nth in range(rng.choice([0, 0, 1, 1, 2])):
            delay = rng.choice([window - SECOND, window, window + SECOND, 5, -SECOND, -2 * MINUTE])
            delay = rng.choice([delay, rng.randrange(window)])
            more = {
                "id": rng.choice([None, f"c{number}.{nth}"]),
                "campaign": rng.choice([None, "x"]),
            }
            more["late"] = rng.choice([0, HOUR, own_rules.lateness_ms + SECOND]) if late else 0
            conversions.append(conversion(key, at + delay, rng.randrange(1, 90), **more))
            if more["id"] and rng.random() < 0.3:
                conversions.append(dict(conversions[-1]))
    for events in bids, wins, conversions:
        rng.shuffle(events)
    return bids, wins, conversions


def brute_force(own_rules, bids, wins, conversions, until):
    """The ledger and the totals, by the contract's words and nested loops."""
    now, timeout = START + until, own_rules.timeout_ms
    ledger = {stream: Counter() for stream in STREAMS}

    def first_copies(stream, events, identity):
        kept = {}
        for event in sorted(events, key=lambda event: event["arrival"]):
            ledger[stream]["read"] += 1
            too_late = event["arrival"] - event["time"] > own_rules.lateness_ms
            if event["arrival"] > now or (stream == "conversions" and too_late):
                ledger[stream]["rejected"] += 1
            elif identity(event) in kept:
                ledger[stream]["duplicate"] += 1
            else:
                kept[identity(event)] = event
        return list(kept.values())

    bids = first_copies("bids", bids, lambda event: event["auction_id"])
    wins = first_copies("wins", wins, lambda event: (event["auction_id"], event["won"]))
    conversions = first_copies("conversions", conversions, lambda e: e["conversion_id"] or id(e))

    sums, settled, used = defaultdict(lambda: [0, 0, 0, 0.0]), [], set()
    for one in bids:
        own = [w for w in wins if w["auction_id"] == one["auction_id"]]
        notices = [w for w in own if abs(w["arrival"] - one["arrival"]) <= timeout]
        too_late = [w for w in own if w["arrival"] > one["arrival"] + timeout]
        used.update(map(id, notices + too_late))
        ledger["wins"]["rejected"] += len(too_late)
        if one["arrival"] + timeout > now:
            ledger["bids"]["pending"] += 1
            ledger["wins"]["pending"] += len(notices)
            continue
        won = [w for w in notices if w["won"]]
        ledger["bids"]["won" if won else "lost"] += 1
        ledger["wins"].update(matched=bool(notices), duplicate=len(notices[1:]))
        row = sums[one["campaign"], one["context"]]
        row[0], row[1], row[3] = (
            row[0] + 1,
            row[1] + len(won),
            row[3] + sum(w["price"] for w in won),
        )
        settled.append(one)
    for orphan in (w for w in wins if id(w) not in used):
        ledger["wins"]["rejected" if orphan["arrival"] + timeout <= now else "pending"] += 1

    for order in conversions:
        credited = _credited(own_rules, order, settled, now)
        ledger["conversions"]["attributed" if credited else "unattributed"] += 1
        for cell in {(one["campaign"], one["context"]) for one in credited}:
            sums[cell][2] += 1
    return ledger, {cell: (*row[:3], round(row[3], 6)) for cell, row in sums.items()}


def _credited(own_rules, order, settled, now):
    auctions = [
        one
        for one in settled
        if one[own_rules.join_on] == order["key"]
        and order["campaign"] in (None, one["campaign"])
        and -MINUTE <= order["time"] - one["time"] <= own_rules.window_ms
    ]
    if own_rules.attribution == "every_auction":
        return auctions
    if order["arrival"] + own_rules.timeout_ms + MINUTE > now:
        return []
    by_claim = sorted(
        auctions, key=lambda a: (a["time"] <= order["time"], -abs(order["time"] - a["time"]))
    )
    return list({one["campaign"]: one for one in by_claim}.values())


def nonzero(ledger):
    return {stream: {fate: n for fate, n in line.items() if n} for stream, line in ledger.items()}


def record(stream, event, join_on):
    """An event as a user would write it."""
    names = {"key": join_on}
    fields = {names.get(name, name): value for name, value in event.items() if name != "arrival"}
    return {name: value for name, value in fields.items() if value is not None and value == value}


def write_log(folder, log, join_on="user_id"):
    """Writes CSV files, and gives the flags that name them."""
    folder.mkdir(parents=True, exist_ok=True)
    flags = []
    for stream, events in zip(STREAMS, log, strict=True):
        names = [
            join_on if name == "key" else name for name in _COLUMNS[stream] if name != "arrival"
        ]
        with open(folder / f"{stream}.csv", "w", newline="") as file:
            writer = csv.DictWriter(file, names)
            writer.writeheader()
            writer.writerows(record(stream, event, join_on) for event in events)
        flags += [f"--{stream}", str(folder / f"{stream}.csv")]
    return flags


def run(*flags, out):
    """Runs the command under the settings of `rules()`, and gives its exit status.

    An `awkward_log` has too many stray wins for the default `max_rejected`.
    """
    usual = "--auction second_price --max_bid 10 --price_unit impression --round 1h --shards 3"
    usual += " --attribution_window 3h --max_lateness 2h --max_rejected 0.9"
    return main(["run", *usual.split(), "--out", str(out), *map(str, flags)])


def lines(path):
    return [json.loads(line) for line in path.read_text().splitlines()]


def ledger_in(out):
    return json.loads((out / "summary.json").read_text())
