"""Win and loss notices: which each is, and what was paid."""

from typing import Any

import numpy as np

from ..arrays import errors_where, read_each
from ..values.labels import is_placeholder, label_text
from ..values.mapping import fold
from .fields import Fields

_BLANK, _LOST, _WON = -1, 0, 1


def read_notices(fields: Fields) -> dict[str, Any]:
    auction_id, price = fields.label("auction_id"), fields.price("price")
    won = _won(fields, price)
    if (text := fields.first_text("price", won & np.isnan(price) & fields.sound())) is not None:
        fields.notes["unreadable_price", text[:40]] += 1
    rest = {"won": won, "min_to_win": fields.price("min_to_win")}
    return {"auction_id": auction_id, "price": price, **rest}


def _won(fields: Fields, price: np.ndarray) -> np.ndarray:
    by_reason = _by_loss_reason(fields)
    if fields.layout.stream == "losses":
        return by_reason == _WON
    flag = fields.flag("won")
    if contradicted := errors_where(flag + by_reason == _LOST + _WON, "contradicts won"):
        fields.add_errors("loss_reason", fields.column("loss_reason"), contradicted)
    stated = np.maximum(flag, by_reason)
    won, unsure = stated != _LOST, (stated == _BLANK) & ~(price > 0)
    # Where a file marks its wins and nothing else, an unmarked row that paid nothing is a loss.
    if fields.block.in_file and (flag == _WON).any() and not (flag == _LOST).any():
        won &= ~unsure
        unsure = won & (stated == _BLANK)
    if "won" in fields or "loss_reason" in fields:
        sound = fields.sound()
        fields.notes["marked",] = int((sound & (stated == _WON)).sum())
        fields.notes["unmarked",] = int((sound & unsure).sum())
    return won


def _by_loss_reason(fields: Fields) -> np.ndarray:
    outcomes = np.full(fields.size, _BLANK, np.int8)
    if "loss_reason" in fields:
        text = label_text(fields.column("loss_reason")).fill_null("")
        read_each(text, np.arange(fields.size), _outcome, outcomes)
    return outcomes


def _outcome(reason: str) -> int:
    """OpenRTB's code 0 is a win. Some exchanges log a reason's name in place of its code."""
    if is_placeholder(reason) or reason in ("-", "AUDIT"):
        return _BLANK
    return _WON if fold(reason).strip("0") in ("", "won", "win", "bidwon") else _LOST
