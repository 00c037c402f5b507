"""Small shops' logs, and what the learner makes of them."""

import numpy as np
import pyarrow as pa

from bidlift.models.base.warnings import names_of
from bidlift.models.campaign.learner import Learner
from bidlift.models.rules.durations import DAY_MS
from bidlift.simulation.markets.events import DelayQueue
from bidlift.simulation.study.feeds import START_MS, Feeds, during, thinned

SMALL = Feeds(days=6, auctions=8000, background=300, effect=0.2)


def at(day):
    return START_MS + round(day * DAY_MS)


def losing(events, stream, start, end, kept=0.0):
    return events._replace(**{stream: thinned(getattr(events, stream), during(start, end, kept))})


def changed(table, column, change):
    """The table with a function applied to one column's values and its rows' days."""
    day = (table["time"].to_numpy() - START_MS) / DAY_MS
    values = change(table[column].to_numpy(zero_copy_only=False), day)
    return table.set_column(table.column_names.index(column), column, pa.array(values))


def follow(events, rules, days):
    """The tables at each of some days, and then the gaps as (stream, first day, last day)."""
    learner, queue, tables = Learner(rules), DelayQueue(), []
    for day in days:
        tables.append(learner.advance(*queue.deliver(events, at(day)), at(day)))
        events = type(events)(*(table.slice(0, 0) for table in events))
    gaps = learner.gaps["default"]
    return *tables, [(name, *(np.array(span) - START_MS) / DAY_MS) for name, *span in gaps]


def warnings_of(tables):
    return set(names_of(int(np.bitwise_or.reduce(tables.warnings))))
