"""Puts a run's campaigns and charts into the page's template."""

import math
from dataclasses import dataclass
from datetime import UTC, tzinfo
from functools import cache
from pathlib import Path
from zoneinfo import ZoneInfo

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...messages.wire.rows import BidRow, LiftSummary
from ...models.base.warnings import explain_warning
from ...models.rules.rules import UNSEEN
from ..settings.notation import printable
from ..storage.paths import join, replace_file
from . import explanations, money
from .campaigns import SURE, Campaign, campaigns_of, warned
from .charts import (
    Axis,
    Chart,
    ResponseCharts,
    delay_chart,
    history_chart,
    lift_axis,
    response_charts,
    win_chart,
)
from .context_rows import ContextRow, chance, context_rows
from .folder import Key, Outcome, Point, read_histories, read_outcome, read_summaries
from .trust import Check, checks_of

_TEMPLATES = Path(__file__).with_name("templates")
_CHARTED_CAMPAIGNS = 20
_CHARTED_CONTEXTS = 12
_NOTEBOOK_ROWS = 30


@dataclass(frozen=True)
class _Section:
    """One campaign's part of the page."""

    campaign: Campaign
    context_heading: str | None
    rows: list[ContextRow]
    response: ResponseCharts | None
    checks: dict[str, Check]
    axis: Axis
    summary: LiftSummary | None
    last_touch: float
    histories: list[tuple[BidRow, Chart]]
    delay: Chart | None
    win_curve: Chart | None


def write_report(folder: str) -> Outcome:
    """Writes report.html into the `out` folder of a run, local or remote. Gives what it read."""
    outcome = read_outcome(folder)
    campaigns = campaigns_of(outcome)
    zone = _zone(outcome)
    charted = {
        (row.campaign, row.context)
        for campaign in campaigns[:_CHARTED_CAMPAIGNS]
        for row in campaign.contexts[:_CHARTED_CONTEXTS]
    }
    histories = read_histories(outcome, charted)
    summaries = read_summaries(folder)
    newest = max((row.time for row in outcome.rows.values()), default=None)
    page = _environment().get_template("report.html")
    text = page.render(
        sections=[
            _section(campaign, outcome, summaries, histories, zone) for campaign in campaigns
        ],
        warned=warned(campaigns, outcome),
        outcome=outcome,
        zone=zone,
        settings=outcome.settings,
        unit=explanations.UNITS.get(outcome.settings.get("price_unit", ""), ""),
        newest=newest and newest.astimezone(zone),
    )
    replace_file(join(folder, "report.html"), text.encode(errors="replace"), "text/html")
    return outcome


def notebook_view(campaigns: list[Campaign], outcome: Outcome, warnings: dict[str, str]) -> str:
    """A part of a page, which takes its notebook's style."""
    rows = [(campaign, row) for campaign in campaigns for row in campaign.rows]
    shown = sorted(rows, key=lambda pair: -pair[1].auctions)[:_NOTEBOOK_ROWS]
    view = _environment().get_template("notebook.html")
    own = {"campaigns": campaigns, "outcome": outcome, "warnings": warnings, "shown": shown}
    return view.render(own, unit=explanations.UNITS[outcome.settings["price_unit"]])


def _section(
    campaign: Campaign,
    outcome: Outcome,
    summaries: dict[Key, LiftSummary],
    histories: dict[Key, list[Point]],
    zone: tzinfo,
) -> _Section:
    keyed = [((row.campaign, row.context), row) for row in campaign.rows]
    last_touches = {
        row.context: summaries[key].last_touch if key in summaries else math.nan
        for key, row in keyed
    }
    summary = summaries.get((campaign.name, UNSEEN))
    statement, axis = campaign.statement, lift_axis(campaign)
    response = statement.response if statement and not campaign.is_bound else ()
    charts = [
        (row, history_chart(histories[key], campaign, zone))
        for key, row in keyed
        if histories.get(key)
    ]
    return _Section(
        campaign=campaign,
        context_heading=outcome.context_heading,
        rows=list(context_rows(campaign, last_touches, axis)),
        response=response_charts(response, campaign.margin) if response else None,
        checks=checks_of(campaign, summary.holdout_check if summary else ""),
        axis=axis,
        summary=summary,
        last_touch=campaign.average(lambda row: last_touches[row.context]),
        histories=charts,
        delay=delay_chart(summary) if summary and charts else None,
        win_curve=win_chart(summary) if summary and charts else None,
    )


def _zone(outcome: Outcome) -> tzinfo:
    try:
        return ZoneInfo(outcome.settings["timezone"])
    except (KeyError, ValueError, OSError):
        return UTC


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"whole": "{:,}".format, "chance": chance, "name": printable}
    environment.filters["explained"] = explain_warning
    environment.tests["finite"] = math.isfinite
    environment.globals |= {"explanations": explanations, "money": money}  # type: ignore[operator]
    environment.globals |= {"SURE": SURE, "UNSEEN": UNSEEN}  # type: ignore[operator]
    return environment
