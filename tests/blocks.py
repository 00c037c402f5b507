"""Blocks built from the events of `logs`, and blocks read back as plain rows."""

import numpy as np
import pyarrow as pa
from logs import MINUTE, START, rules, table

from bidlift.models.base.hashing import hash_names
from bidlift.models.base.inbox import Inbox
from bidlift.models.base.labels import Labels
from bidlift.models.events.blocks import Bids, Conversions, Wins
from bidlift.models.events.ledger import Ledger
from bidlift.models.joins.bid_win import UNPRICED, WON, Auctions

TIMEOUT = 10 * MINUTE
"""The `win_timeout` of `logs.rules()`."""


def labels(names):
    known = list(dict.fromkeys(names))
    return Labels(np.array([known.index(name) for name in names], np.int32), tuple(known))


def bids(*events):
    return Bids.of(table("bids", events), rules())


def wins(*events):
    positions = np.arange(1, len(events) + 1, dtype=np.int32)
    return Wins.of(
        table("wins", events), "wins.csv", positions, pa.repeat("", len(events)), rules()
    )


def conversions(*events):
    values = np.array([event["value"] for event in events], np.float64)
    return Conversions.of(table("conversions", events), values, rules())


def auction(at, user="u", context="web", campaign="default", arm=WON, tie=0, step=0):
    return user, START + at, tie, (campaign, context), arm, step


def auctions(*events):
    """Auctions that settle `TIMEOUT` after their time, sorted by user and time."""
    users, time, tie, names, arm, step = zip(*events, strict=True)
    key, time, tie = hash_names(list(users)), np.array(time), np.array(tie, np.int32)
    arm, step = np.array(arm, np.int8), np.array(step, np.int16)
    block = Auctions.from_stored(
        arrival=time + TIMEOUT,
        key=key,
        time=time,
        label=labels(names),
        arm=arm,
        tie=tie,
        step=step,
        activity=np.zeros_like(arm),
        picked=np.zeros_like(arm),
        frequency=np.zeros_like(arm),
        discount=np.full_like(arm, UNPRICED),
    )
    return block[np.lexsort((tie, time, key))]


def column(values):
    if isinstance(values, Labels):
        return [values.names[code] for code in values.codes]
    return values.tolist()


def rows(block, *names):
    """Some columns as sorted tuples, with times counted from `START` and labels as contexts."""
    return sorted(zip(*(_readable(name, getattr(block, name)) for name in names), strict=True))


def _readable(name, values):
    if name.endswith("label"):
        return [context for _, context in column(values)]
    return column(values - START if name.endswith(("arrival", "time", "settled")) else values)


def step_through(stage, blocks, *times, own_rules=None):
    """All that a stage yields when it is given the blocks and stepped to each time in turn."""
    inbox, own_rules = Inbox(blocks), own_rules or rules()
    return [record for at in times for record in stage.step(inbox, START + at, own_rules)]


def gathered(kind, records):
    return kind.concat([record for record in records if isinstance(record, kind)])


def decided(stream, records):
    """The fates that the ledgers among the records give to a stream's events."""
    ledger = sum((record for record in records if isinstance(record, Ledger)), Ledger())
    line = ledger.lines()[stream]
    return {fate: n for fate, n in line.items() if n and fate not in ("pending", "unattributed")}
