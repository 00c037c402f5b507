"""Columns that nobody mapped, but whose names say something about what the rows are."""

import re
from functools import lru_cache

from .mapping import fold

EVENT, STATUS, KIND = "event", "status", "kind"
"""Any value of the first two names an event, or an order's status. The third's may be anything."""
BAD_FLAG, GOOD_FLAG, ITEM, REFUNDED = "bad", "good", "item", "refunded"
CHANGE, DELETED, SAMPLE = "change", "deleted", "sample"
"""A change feed's operation or flag, and the share of such rows that was logged."""

CONTAINERS = ("properties", "ext", "data", "payload", "params", "attributes", "ecommerce", "order")
"""Objects whose keys are about the event itself, and not about its user, device or page."""

_ANY_STREAM = {
    EVENT: r"event(name|type|kind|action)?|(record|log|message|msg|notice|notification|hit)type",
    KIND: r"type|kind|activity|topic|env(ironment)?|(se|user|hit)?action"
    r"|(action|activity|conversion|transaction|order|row|traffic)type",
    BAD_FLAG: r"(is)?(test(order|mode|event)?|sandbox)",
    "currency": r"cur|(order|transaction|tr|event|purchase|payment|price|value|amount|revenue|total"
    r"|auction|bid|win)?currency(iso)?(code)?",
}
_OF_NOTICES = {
    "won": r"(is|has|did)w[io]n|w[io]nflag",
    "loss_reason": r"loss(reason|code|reasoncode)|auctionloss",
    KIND: r"(auction|bid|win|event)?(status|state|result|outcome)",
    BAD_FLAG: r"(is)?los[st]",
    GOOD_FLAG: r"win",
}
_OF_ORDERS = {
    "version": r"(order|row)(version|revision)|rev(ision)?"
    r"|(order|date)?(last)?(updated?|modified|edited|changed)(at|on|date|time|timestamp|ts)?",
    STATUS: r"(order|payment|financial|transaction|charge|conversion|post)?status",
    KIND: r"(order|payment|transaction|event)?(status|state|result|outcome)",
    BAD_FLAG: r"(is|order)?(cancell?ed|voided)(at|on|date)?|(is)?(refunded|fraud|failed)",
    CHANGE: r"(cdc|dms)?op(eration|type|code)?|changetype|metadataaction|rowkind",
    DELETED: r"(is|order|fivetran|abcdc|sdc)?deleted(at|on|date)?",
    GOOD_FLAG: r"(is)?(livemode|paid|captured|success(ful)?)",
    REFUNDED: r"refund(ed)?(amount|value|total)(inusd)?|(amount|total)refund(ed)?",
    ITEM: r"(line|order)?(item|product|variant|article)(id|name|title|sku|code|n(o|umber))?"
    r"|sku(id|code)?|line(id|n(o|umber))?|orderline(id)?|asin|ean|gtin|upc|refundid",
}
_OF_LOSSES = {"loss_reason": _OF_NOTICES["loss_reason"]}
_OF_BIDS = {
    SAMPLE: r"(log|loss|lost|bid)?sampl(e|ing)(rate|ratio|weight|factor|fraction|prob.*|pct)"
}
_ROLES = {"bids": _OF_BIDS, "wins": _OF_NOTICES, "losses": _OF_LOSSES, "conversions": _OF_ORDERS}

_BROWSING = (
    r"view|scroll|click|session|visit|search|engagement|cart|wishlist|impression|select"
    r"|(begin|start|initiate)checkout|checkoutstart|(payment|shipping)info"
)
_CREDITED = r"post(view|click|impression)|(view|click)through"
"""How an ad server says that it credited a conversion."""
_UNDONE = r"cancel|void|refunded|chargeback|reversed"
_UNPAID = (
    rf"{_UNDONE}|fail|declin|denied|reject|abandon|expire|fraud|error|unpaid|pending|draft|trash"
    r"|incomplete|unconfirmed|unapproved|unsuccess|requires|^not"
)
_PAID = (
    r"paid|succe|complet|fulfill|ship|deliver|process|approv|confirm|authori[sz]ed|captur|settl"
    r"|accept|placed|^(ok|open|closed|active|new|valid|refund)$"
)
_TEST = r"^(test|sandbox|staging|internal|dev(eloper|elopment)?$)"
_BID, _WIN = r"^bid(s|request|response)?$", r"^(bid)?w[io]n(s|notice)?$"
_LOSS = r"los[st]|outbid"
_FOREIGN = {
    "bids": rf"{_WIN}|^loss|^impression|^click|^conversion|^purchase",
    "wins": rf"{_BID}|{_LOSS}|^click|^conversion|^purchase|error|timeout",
    "losses": rf"{_BID}|{_WIN}|^impression|^click|^conversion|^purchase",
    "conversions": rf"{_BID}|{_WIN}|^loss|{_BROWSING}|{_UNPAID}",
}
_OWN = {
    "bids": r"bid|request|response|auction",
    "wins": r"w[io]n|bill|^imp|^[nb]url$",
    "losses": rf"{_LOSS}|^lurl$",
    "conversions": r"purchase|order|sale|conver|transaction|refund|checkoutcomplete",
}
_CONVERTED = re.compile(r"[\W_](usd|eur|gbp|base|converted)\W*$|(Usd|USD|Eur|EUR|Gbp|GBP)$")


@lru_cache(4096)
def role_of(name: str, stream: str, containers: tuple[str, ...]) -> str:
    """What a column of this name tells: one of the roles above, a field's name, or nothing."""
    if stream not in _ROLES:
        return ""
    whole = fold(name)
    inner = (whole.removeprefix(fold(container)) for container in containers)
    roles = *_ROLES[stream].items(), *_ANY_STREAM.items()
    found = (role for word in (whole, *inner) for role, form in roles if re.fullmatch(form, word))
    return next(found, "")


def is_converted(amount: str) -> bool:
    """Whether a column's name, as in `total_usd`, says that no currency column is about it."""
    return bool(_CONVERTED.search(amount) or _CONVERTED.search(amount.lower()))


def is_foreign(value: str, role: str, stream: str, tells_losses: bool) -> bool:
    """Whether a row with this value may well be something else than the stream's event."""
    word = fold(value)
    if not word or re.search(_CREDITED, word) or (tells_losses and re.search(_LOSS, word)):
        return False
    if re.search(f"{_FOREIGN[stream]}|{_TEST}", word):
        return True
    return role != KIND and not re.search(_PAID if role == STATUS else _OWN[stream], word)


def is_outcome(name: str) -> bool:
    """Whether a flag of this name says who won."""
    return bool(re.search(f"{_LOSS}|win", fold(name)))


def undoes_order(value: str) -> bool:
    return bool(re.search(_UNDONE, fold(value)))
