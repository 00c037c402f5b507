"""One campaign's last table, with one bid drawn for each row."""

import math
import random
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any, NamedTuple

from ...messages.errors import InputError
from ...messages.wire.names import canonical_name
from ...messages.wire.rows import BidRow
from ...messages.wire.tables import choices_of
from ...models.base.warnings import explain_warning
from ...models.rules.rules import UNSEEN
from ..report.explanations import listed
from ..report.folder import read_settings
from ..report.staleness import stale_after_of, stale_sentence
from ..settings.context_parts import context_names
from ..settings.declared import DECLARED
from ..settings.notation import parse_value, suggestion
from ..storage.last_table import read_last_table

_CAMPAIGNS_NAMED = 20
_SETTINGS = ("price_unit", "currency", "max_bid", "context_parts", "bid_columns")


class Priced(NamedTuple):
    row: BidRow
    bid: float
    """In `price_unit`."""


@dataclass(frozen=True)
class Model:
    campaign: str
    time: datetime
    priced: list[Priced]
    parts: tuple[str, ...]
    """The names of a context's pieces."""
    price_unit: str | None
    currency: str | None
    warnings: list[str]
    """Sentences for the user."""

    @property
    def unseen_bid(self) -> float | None:
        return next((bid for row, bid in self.priced if row.context == UNSEEN), None)

    def pieces_of(self, context: str) -> list[str]:
        """Raises ValueError where a `+` may be part of a piece, or a piece is missing."""
        pieces = context.split("+") if len(self.parts) > 1 else [context]
        if len(pieces) != len(self.parts):
            raise ValueError(f"it is not {len(self.parts)} pieces joined by +")
        return pieces


class Written(NamedTuple):
    """What a format made of a model."""

    files: list[str]
    rows: int
    notes: list[str]
    warnings: list[str]


def draw_model(
    folder: str, campaign: str | None, min_bid: float, context_parts: str | None
) -> Model:
    table, flaw, _ = read_last_table(folder)
    if not table:
        cause = flaw or "it is not a run's `out` folder, or that run has settled no auction yet"
        raise InputError(f"{folder} holds no whole bid table: {cause}.")
    name = _choose_campaign(table, campaign)
    rows, settings = [row for row in table if row.campaign == name], _settings_of(folder, name)
    _check_min_bid(min_bid, settings)
    priced = [Priced(row, max(random.choice(choices_of(row)), min_bid)) for row in rows]
    parts = context_names(
        context_parts or settings["context_parts"] or "", settings["bid_columns"] or ""
    )
    warnings = [f"This is the last whole table, since {flaw}."] if flaw else []
    warnings += _warnings(priced, settings)
    units = settings["price_unit"], settings["currency"]
    return Model(name, rows[0].time, priced, parts, *units, warnings)


def _choose_campaign(table: list[BidRow], wanted: str | None) -> str:
    names = sorted({row.campaign for row in table})
    some = listed(list(map(repr, names)), _CAMPAIGNS_NAMED)
    if wanted is None and len(names) > 1:
        raise InputError(f"An export is of one campaign. Give --campaign, with one of {some}.")
    if wanted is not None and canonical_name(wanted) not in names:
        raise InputError(
            f"The table has no campaign {wanted!r}, only {some}.{suggestion(wanted, names)}"
        )
    return names[0] if wanted is None else canonical_name(wanted)


def _settings_of(folder: str, campaign: str) -> dict[str, Any]:
    """Those that an export reads are there, checked, and None if the run did not write them."""
    written = read_settings(folder)
    try:
        own = written | (written.get("campaigns") or {}).get(campaign, {})
        given = (name for name in _SETTINGS if own.get(name) is not None)
        parsed = {name: parse_value(name, own[name], DECLARED[name].type) for name in given}
        return own | dict.fromkeys(_SETTINGS) | parsed
    except (InputError, AttributeError, TypeError) as error:
        raise InputError(f"run.json in {folder} is damaged: {error}") from None


def _check_min_bid(min_bid: float, settings: dict[str, Any]) -> None:
    if not 0 <= min_bid < math.inf:
        raise InputError(f"--min_bid must be a number from 0 up, not {min_bid}.")
    if min_bid > (max_bid := settings["max_bid"] or math.inf):
        raise InputError(
            f"--min_bid {min_bid:g} is above the run's max_bid of {max_bid:g}. Both are in "
            f"price_unit, which is {settings['price_unit']}."
        )


def _warnings(priced: list[Priced], settings: dict[str, Any]) -> list[str]:
    rows = [row for row, _ in priced]
    told = []
    age = datetime.now(UTC) - rows[0].time
    if age > (allowed := stale_after_of(settings)):
        told.append(stale_sentence(age, allowed))
    for name in sorted({name for row in rows for name in row.warnings}):
        explained = explain_warning(name)
        told.append(f"{name}: {explained.title}. {explained.action}")
    if dark := sum(bid == 0 for _, bid in priced):
        told.append(
            f"{dark:,} of {len(rows):,} rows drew a bid of 0. Where no bid is made none is logged, "
            "and nothing more is learned. --min_bid keeps them in the auctions."
        )
    if settings.get("holdout"):
        told.append(
            f"The run has a holdout of {rows[0].holdout:g}, which a file of bids cannot keep. The "
            "bidder must hold those users out itself, and log them as such."
        )
    return told
