"""The one place where columns as they were written become an event table."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa

from ..wire.users import HASH_RANGE, holdout_hash
from . import limits
from .arrays import lengths_of, mask_of, pc
from .blocks import Block, Notes
from .cells import NESTED
from .conventions import Conventions
from .fields import Fields
from .layout import Layout
from .notices import read_notices
from .orders import read_orders

DEFAULT_CAMPAIGN = "default"
RESERVED_CONTEXT = "*"

_SIGNS_SAMPLED = 1000
_CURRENCIES_NOTED = 10


@dataclass(frozen=True)
class Parsed:
    """Usable events as a table, and a dead letter for each of the others."""

    table: pa.Table
    block: Block
    """The table's rows as they were written."""
    rejected: pa.Table
    """Each one's `position`, `raw` text and `reason`."""
    source: str
    notes: Notes
    """Each begins with its stream."""
    cancelled: pa.Array
    """The ids of orders that are taken back, which any file or message may have given."""
    question: str

    def raw(self, rows: np.ndarray | None = None) -> pa.Array:
        """The text of these rows of the table, or of all."""
        return _shortened(self.block.raw(np.arange(len(self.table)) if rows is None else rows))


def read_events(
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
    if layout.stream == "conversions":
        columns |= read_orders(fields, times)
    elif layout.stream == "assignments":
        columns |= _read_assignments(fields)
    else:
        columns |= _read_bids(fields) if layout.stream == "bids" else read_notices(fields)
        _note_currencies(fields)
    table, rows = pa.table(columns), np.concatenate([rows for rows, _ in fields.errors])
    order = np.argsort(rows, kind="stable")
    rejected = {
        "position": block.positions[rows[order]],
        "raw": _shortened(block.raw(rows[order])),
        "reason": pa.concat_arrays([reasons for _, reasons in fields.errors]).take(order),
    }
    cancelled = pa.array([], pa.string())
    if block.cancelled:
        cancelled = Fields(block.cancelled, layout, conventions).label("conversion_id").drop_null()
    return Parsed(
        table=table.filter(fields.sound) if len(rows) else table,
        block=replace(block, columns={}).only(fields.sound),
        rejected=pa.table(rejected),
        source=source,
        notes=Notes({(layout.stream, *key): int(n) for key, n in fields.notes.items() if n}),
        cancelled=cancelled,
        question=fields.question,
    )


def _shortened(raw: pa.Array) -> pa.Array:
    if lengths_of(raw).max(initial=0) <= limits.RAW_CHARACTERS:
        return raw
    return pc.utf8_slice_codeunits(raw, 0, limits.RAW_CHARACTERS)


def _read_bids(fields: Fields) -> dict[str, Any]:
    auction_id, context = fields.label("auction_id"), fields.label("context")
    reserved = mask_of(pc.equal(context, RESERVED_CONTEXT))
    fields.reject("context", context, {"is reserved for contexts not seen yet": reserved})
    user_id, holdout = fields.label("user_id"), fields.flag("holdout") > 0
    bids = fields.amount("bid")
    # A ghost win was never bid for.
    bids = np.where(holdout & np.isnan(bids), 0, bids)
    if not (bids >= 0).all():
        faults = {"is missing": np.isnan(bids), "is negative": bids < 0}
        fields.reject("bid", fields.column("bid"), faults)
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
    fields.reject("holdout", fields.column("holdout"), {"is missing": holdout < 0})
    return {"user_id": fields.label("user_id"), "holdout": holdout > 0}


def _note_currencies(fields: Fields) -> None:
    """Bids and prices are never converted, since the bidder is answered in their unit."""
    column = fields.apart().label("currency") if "currency" in fields else None
    for written in column, fields.signs("bid" if "bid" in fields else "price", _SIGNS_SAMPLED):
        if written is None:
            continue
        names = written.filter(fields.sound[: len(written)]).unique()[:_CURRENCIES_NOTED]
        fields.notes.update(
            ("currency", name[:20]) for name in names.to_pylist() if name and name != NESTED
        )
