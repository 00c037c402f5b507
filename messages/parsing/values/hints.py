"""Columns that nobody mapped, but whose names say something about what the rows are."""

import re
from functools import lru_cache

from .mapping import fold

EVENT, KIND, STATUS, FLAG, ITEM = "event", "kind", "status", "flag", "item"
"""Each value of an `EVENT` column names an event. Those of a `KIND` column may name anything."""

_ROLES = {
    EVENT: r"event(name|type|kind|action)?|(record|log|message|msg|notice|notification|hit)type",
    KIND: r"type|kind|action|activity|topic|(action|activity|conversion|transaction|order|row)type",
    STATUS: r"(order|payment|financial|transaction|charge|conversion|auction|bid|win|post|event)?"
    r"(status|state|result|outcome)",
    FLAG: r"(is)?(test(order|mode|event)?|(cancell?ed|voided|deleted)(at|on|date)?)",
    ITEM: r"(line|order)?(item|product|variant|article)(id|name|title|sku|code|n(o|umber))?"
    r"|sku(id|code)?|line(n(o|umber))?|orderline(id)?|asin|ean|gtin|upc",
}
_OTHER_NAMES = {
    "currency": r"cur|(order|transaction|auction)?currency(code)?",
    "loss_reason": r"loss(reason)?code|auctionloss",
    "version": r"(order|row)(version|revision)|rev(ision)?"
    r"|(order|date)?(last)?(updated?|modified|edited|changed)(at|on|date|time|timestamp|ts)?",
}

_BROWSING = (
    r"view|scroll|click|session|visit|search|engagement|cart|wishlist|impression|select"
    r"|(begin|start|initiate)checkout|checkoutstart|(payment|shipping)info"
)
_CREDITED = r"post(view|click|impression)|(view|click)through"
"""How an ad server says that it credited a conversion."""
_UNDONE = r"cancel|void|refunded|chargeback|reversed"
_UNPAID = (
    rf"{_UNDONE}|fail|declin|denied|reject|abandon|expire|fraud|error|unpaid|pending|draft|trash"
    r"|^test"
)
_BID, _WIN = r"^bid(s|request|response)?$", r"^(bid)?w[io]n(s|notice)?$"
_LOSS = r"los[st]|outbid"
_FOREIGN = {
    "bids": rf"{_WIN}|^loss|^impression|^click|^conversion|^purchase|^test",
    "wins": rf"{_BID}|{_LOSS}|^click|^conversion|^purchase|^test|error|timeout",
    "losses": rf"{_BID}|{_WIN}|^impression|^click|^conversion|^purchase|^test",
    "conversions": rf"{_BID}|{_WIN}|^loss|{_BROWSING}|{_UNPAID}",
}
_OWN = {
    "bids": r"bid|request|response|auction",
    "wins": r"w[io]n|bill|^imp|^[nb]url$",
    "losses": rf"{_LOSS}|^lurl$",
    "conversions": r"purchase|order|sale|conver|transaction|refund|checkoutcomplete",
}


@lru_cache(4096)
def role_of(name: str, stream: str) -> str | None:
    """What a column of this name tells: one of the roles above, or a field's name."""
    found = (
        role for role, form in (_OTHER_NAMES | _ROLES).items() if re.fullmatch(form, fold(name))
    )
    role = next(found, None)
    unheeded = (role == ITEM and stream != "conversions") or (role == STATUS and stream == "bids")
    return None if unheeded else role


def is_foreign(value: str, role: str, stream: str, tells_losses: bool) -> bool:
    """Whether a row with this value is plainly something else than the stream's event."""
    word = fold(value)
    if not word or re.search(_CREDITED, word) or (tells_losses and re.search(_LOSS, word)):
        return False
    if re.search(_FOREIGN[stream], word):
        return True
    return role == EVENT and not re.search(_OWN[stream], word)


def undoes_order(value: str) -> bool:
    return bool(re.search(_UNDONE, fold(value)))
