"""The one place where columns as they were written become an event table."""

from collections import Counter
from typing import Any

import numpy as np
import pyarrow as pa

from ...wire.users import HASH_RANGE, holdout_hash
from ..arrays import errors_where, mask_of, pc
from ..values.blocks import Block, Parsed, shortened
from ..values.conventions import Conventions
from ..values.layout import Layout
from .fields import NESTED, Fields
from .notices import read_notices
from .orders import read_orders

DEFAULT_CAMPAIGN = "default"
RESERVED_CONTEXT = "*"

_SIGNS_SAMPLED = 1000
_CURRENCIES_NOTED = 10


def normalise(
    block: Block,
    source: str,
    layout: Layout,
    conventions: Conventions,
    arrivals: np.ndarray | None = None,
) -> Parsed:
    """Every row becomes one of the table or a dead letter. Only messages have `arrivals`."""
    fields = Fields(block, layout, conventions)
    is_timed = "time" in fields or "time" in layout.required
    times = fields.times(arrivals) if is_timed else np.zeros(fields.size, np.int64)
    columns = {"time": times, "arrival": times if arrivals is None else arrivals}
    if block.in_file and layout.assumes_zone and fields.lacks_zone(times):
        fields.notes["no_zone",] = 1
    if layout.stream == "conversions":
        columns |= read_orders(fields, times)
    elif layout.stream == "assignments":
        columns |= _read_assignments(fields)
    else:
        columns |= _read_bids(fields) if layout.stream == "bids" else read_notices(fields)
        _note_currencies(fields)
    table = pa.table(columns)
    sound = fields.sound()
    kept, bad = np.flatnonzero(sound), np.flatnonzero(~sound)
    reasons = pa.array(list(map(fields.errors.__getitem__, bad.tolist())), pa.string())
    rejected = pa.table(
        {"position": block.positions[bad], "raw": shortened(block.raw(bad)), "reason": reasons}
    )
    table = table.take(kept) if len(bad) else table
    notes = Counter({(layout.stream, *key): count for key, count in fields.notes.items() if count})
    cancelled = pa.array([], pa.string())
    if block.cancelled:
        cancelled = Fields(block.cancelled, layout, conventions).label("conversion_id").drop_null()
    rest = kept, block.raw, block.filtered, notes, cancelled
    return Parsed(table, rejected, source, block.positions[kept], *rest)


def _read_bids(fields: Fields) -> dict[str, Any]:
    auction_id, context = fields.label("auction_id"), fields.label("context")
    reserved = mask_of(pc.equal(context, RESERVED_CONTEXT))
    fields.add_errors(
        "context", context, errors_where(reserved, "is reserved for contexts not seen yet")
    )
    user_id, holdout = fields.label("user_id"), fields.flag("holdout") > 0
    bids = fields.amount("bid")
    # A ghost win was never bid for.
    bids = np.where(holdout & np.isnan(bids), 0, bids)
    errors = errors_where(np.isnan(bids), "is missing") | errors_where(bids < 0, "is negative")
    if errors:
        fields.add_errors("bid", fields.column("bid"), errors)
    columns = {
        "auction_id": auction_id,
        "context": context,
        "bid": bids + 0.0,  # No negative zero.
        "user_id": user_id,
        "campaign": fields.label("campaign").fill_null(DEFAULT_CAMPAIGN),
        "holdout": holdout,
    }
    return columns | {"lot": lots_of(user_id, holdout)} if holdout.any() else columns


def lots_of(user_id: pa.Array, holdout: np.ndarray) -> np.ndarray:
    """The holdout's hash of each flagged user, from 0 to 1. It shows whether a table chose them."""
    lots, flagged = np.zeros(len(holdout)), user_id.filter(holdout).fill_null("").to_pylist()
    lots[holdout] = np.fromiter(map(holdout_hash, flagged), float, len(flagged)) / HASH_RANGE
    return lots


def _read_assignments(fields: Fields) -> dict[str, Any]:
    holdout = fields.flag("holdout")
    fields.add_errors("holdout", fields.column("holdout"), errors_where(holdout < 0, "is missing"))
    return {"user_id": fields.label("user_id"), "holdout": holdout > 0}


def _note_currencies(fields: Fields) -> None:
    """Bids and prices are never converted, since the bidder is answered in their unit."""
    column = fields.apart().label("currency") if "currency" in fields else None
    for written in column, fields.signs("bid" if "bid" in fields else "price", _SIGNS_SAMPLED):
        if written is None:
            continue
        names = written.filter(fields.sound()[: len(written)]).unique()[:_CURRENCIES_NOTED]
        fields.notes.update(
            ("currency", name[:20]) for name in names.to_pylist() if name and name != NESTED
        )
