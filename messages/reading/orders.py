"""Conversions, with what is known of their currency, and of their place in an order."""

from typing import Any

import numpy as np
import pyarrow as pa

from . import hints
from .arrays import lengths_of, mask_of, null_where, pc
from .fields import Fields
from .labels import text_of
from .times import at_midnight


def read_orders(fields: Fields, times: np.ndarray) -> dict[str, Any]:
    """The columns after `campaign` are there only if the rows have them."""
    ids, (values, refunded) = fields.label("conversion_id"), _values(fields)
    # A refund under its order's id needs no buyer of its own.
    key = fields.label(fields.layout.join_on, excused=(values < 0) & mask_of(ids.is_valid()))
    columns = {"key": key, "conversion_id": ids, "value": values}
    optional = {
        "type": _types(fields, values) if "type" in fields.layout.sources else None,
        "currency": fields.label("currency") if "currency" in fields else None,
        "sign": fields.signs("value"),
        "line_id": fields.label("line_id") if "line_id" in fields else None,
        "item": _items(fields),
        "refunded": refunded if "refund" in fields else None,
        "version": _versions(fields) if "version" in fields else None,
    }
    sound = np.flatnonzero(fields.sound)
    midnights = at_midnight(times[sound], fields.column("time").take(sound), fields.layout.timezone)
    fields.notes["midnight",] = midnights
    present = {name: column for name, column in optional.items() if column is not None}
    return columns | {"campaign": fields.label("campaign")} | present


def _hinted(fields: Fields, *roles: str) -> list[pa.Array]:
    return [
        text_of(parts[0])
        for key, parts in sorted(fields.block.columns.items())
        if key.partition(":")[0] in roles
    ]


def _values(fields: Fields) -> tuple[np.ndarray, np.ndarray]:
    """Net of refunds, and the refund that has been taken off an order's own row."""
    values, refunds = fields.amount("value"), np.zeros(fields.size)
    # Analytics tools write a refund as an event of that name, with a positive amount.
    for kinds in _hinted(fields, hints.EVENT, hints.KIND, "filter", "type"):
        values = np.where(mask_of(pc.equal(pc.utf8_lower(kinds), "refund")), -abs(values), values)
    if "refund" in fields:
        refunds = np.abs(fields.amount("refund"))
        values = np.where(refunds > 0, np.where(values > 0, values, 0) - refunds, values)
    return values, np.where((refunds > 0) & (values >= 0), refunds, 0)


def _types(fields: Fields, values: np.ndarray) -> pa.Array:
    """A bad type is no type, and an error only where it would have decided the value."""
    alone = fields.apart()
    types = alone.label("type")
    bad = ~alone.sound
    if fields.layout.values_by_type:
        fields.reject("type", types, {"cannot be read": bad & np.isnan(values)})
    return null_where(bad, types)


def _items(fields: Fields) -> pa.Array | None:
    """What the columns that name a product say together."""
    if not (parts := _hinted(fields, hints.ITEM)):
        return None
    items = pc.binary_join_element_wise(*parts, "\0")
    return null_where(lengths_of(items) < len(parts), items)


def _versions(fields: Fields) -> np.ndarray:
    """A time or a number, and zero for one that is neither."""
    as_times, as_numbers = fields.apart(), fields.apart()
    versions = as_times.times(field="version").astype(np.float64)
    if not as_times.sound.all():
        numbers = np.nan_to_num(as_numbers.amount("version"), posinf=0, neginf=0)
        versions = np.where(as_times.sound, versions, numbers * as_numbers.sound)
    return versions
