"""The cells of the page's table of contexts, as text. A template is slow at 10,000 rows of them."""

import html
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from ...messages.wire.rows import BidRow
from ...models.returns.statement import Change
from ..settings.notation import printable
from .campaigns import Campaign
from .charts import Axis


class ContextRow(NamedTuple):
    name: str | None
    """None for the contexts not seen yet."""
    is_settled: bool
    before_bar: str
    """Cells in HTML. They hold only numbers and our own words, and so need no escaping."""
    bar_class: str
    bar_style: str
    after_bar: str


def context_rows(
    campaign: Campaign, last_touches: Mapping[str, float], axis: Axis
) -> Iterator[ContextRow]:
    """The contexts whose change of bid would bring most come first, where that is known."""
    listed = campaign.statement.changes if campaign.statement else ()
    changes = {change.context: change for change in listed}
    rank = {} if campaign.is_bound else {context: n for n, context in enumerate(changes)}
    for row in sorted(campaign.rows, key=lambda row: rank.get(row.context, len(rank))):
        low, middle, high = map(axis.inside, (row.lift_low, row.lift, campaign.high(row)))
        is_open = campaign.is_bound or row.lift_low <= 0 <= row.lift_high
        yield ContextRow(
            name=None if row is campaign.unseen else printable(row.context),
            is_settled=row.status == "settled",
            before_bar="<td>".join(_bid_cells(campaign, row, changes.get(row.context))),
            bar_class="open" if is_open else "harm" if row.lift_high < 0 else "",
            bar_style=f"--a:{low}%;--m:{middle}%;--b:{high}%",
            after_bar="<td>".join(_evidence_cells(campaign, row, last_touches[row.context])),
        )


def chance(probability: float) -> str:
    """Never 0% or 100%, which no posterior supports."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def _bid_cells(campaign: Campaign, row: BidRow, change: Change | None) -> tuple[str, ...]:
    recent = gain = ""
    if change:
        recent = campaign.amount(change.recent_bid)
        gain = "n/a" if campaign.is_bound else campaign.figure(change.profit_per_day)
    return recent, campaign.amount(row.bid), gain, campaign.amount(row.lift)


def _evidence_cells(campaign: Campaign, row: BidRow, last_touch: float) -> tuple[str, ...]:
    interval = campaign.interval(row)
    above_zero = "n/a" if campaign.is_bound else html.escape(chance(row.probability_positive))
    if row is campaign.unseen:
        return interval, above_zero, "", "", "", ""
    counts = f"{row.auctions:,}", f"{row.wins / (row.auctions or 1):.0%}", f"{row.spend:,.2f}"
    return interval, above_zero, campaign.amount(last_touch), *counts
