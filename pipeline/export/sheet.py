"""Writes a model as plain CSV."""

from ...models.rules.rules import UNSEEN
from ..settings.notation import format_value
from ..storage.out_folder import write_sheet
from ..storage.paths import make_folder
from .model import Model, Written

_NAME = "bid-table.csv"
_BEFORE, _AFTER = ["campaign", "context"], ["bid", "time"]


def write_csv(model: Model, folder: str) -> Written:
    """Every row is kept, since its `context` holds any name."""
    parts = () if model.parts == ("context",) else model.parts
    rows, warnings = [], []
    for row, bid in model.priced:
        pieces = [UNSEEN] * len(parts)
        if parts and row.context != UNSEEN:
            try:
                pieces = model.pieces_of(row.context)
            except ValueError as error:
                pieces = [""] * len(parts)
                warnings.append(f"The parts of {row.context!r} are left blank: {error}.")
        rows.append([row.campaign, row.context, *pieces, bid, format_value(row.time)])
    headings = [f"context.{name}" if name in _BEFORE + _AFTER else name for name in parts]
    make_folder(folder)
    write_sheet(folder, _NAME, [*_BEFORE, *headings, *_AFTER], rows)
    unit = model.price_unit or "the run's price_unit"
    return Written([_NAME], len(rows), [f"Bids are in {unit}. * is for other contexts."], warnings)
