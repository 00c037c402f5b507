"""Win and loss notices: which each is, and what was paid."""

import re
from typing import Any

import numpy as np

from .arrays import of_distinct
from .fields import Fields
from .labels import is_placeholder, label_text
from .mapping import fold, is_position

_BLANK, _LOST, _WON, _FILTERED = -1, 0, 1, 2
_FILTERED_CODES = (*range(1, 100), 104, *range(200, 500))
"""OpenRTB's for a bid that was invalid or filtered, and so met no rival. From 500 they are an
exchange's own."""
_FILTERED_NAMES = re.compile("invalid|filter|block|missing|expired|error|timeout|disapprov")


def read_notices(fields: Fields) -> dict[str, Any]:
    auction_id, price = fields.label("auction_id"), fields.price("price")
    by_reason = _by_loss_reason(fields)
    won = _won(fields, price, np.where(by_reason == _FILTERED, _LOST, by_reason))
    if (text := fields.first_text("price", won & np.isnan(price) & fields.sound)) is not None:
        fields.notes["unreadable_price", text[:40]] += 1
    columns = {"auction_id": auction_id, "price": price, "won": won}
    columns["min_to_win"] = fields.price("min_to_win")
    return columns | {"is_filtered": by_reason == _FILTERED} if "loss_reason" in fields else columns


def _won(fields: Fields, price: np.ndarray, by_reason: np.ndarray) -> np.ndarray:
    if fields.layout.stream == "losses":
        return by_reason == _WON
    flag = fields.flag("won")
    if (contradicted := flag + by_reason == _LOST + _WON).any():
        fields.reject(
            "loss_reason", fields.column("loss_reason"), {"contradicts won": contradicted}
        )
    stated = np.maximum(flag, by_reason)
    won, unsure = stated != _LOST, (stated == _BLANK) & ~(price > 0)
    # Where a file marks its wins and nothing else, an unmarked row that paid nothing is a loss.
    if fields.conventions.is_of_file and (flag == _WON).any() and not (flag == _LOST).any():
        won &= ~unsure
        unsure = won & (stated == _BLANK)
    if "won" in fields or "loss_reason" in fields:
        sound = fields.sound
        fields.notes["marked",] = int((sound & (stated == _WON)).sum())
        fields.notes["unmarked",] = int((sound & unsure).sum())
    return won


def _by_loss_reason(fields: Fields) -> np.ndarray:
    if "loss_reason" not in fields:
        return np.full(fields.size, _BLANK, np.int8)
    return of_distinct(label_text(fields.column("loss_reason")).fill_null(""), _outcome, np.int8)


def _outcome(reason: str) -> int:
    """OpenRTB's code 0 is a win. Some exchanges log a reason's name in place of its code."""
    if is_placeholder(reason) or reason in ("-", "AUDIT"):
        return _BLANK
    word = fold(re.sub(r"\.0+$", "", reason))
    if word.strip("0") in ("", "won", "win", "bidwon"):
        return _WON
    is_filtered = (
        int(word) in _FILTERED_CODES if is_position(word) else _FILTERED_NAMES.search(word)
    )
    return _FILTERED if is_filtered else _LOST
