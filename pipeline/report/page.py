"""Puts a run's campaigns and charts into the page's template."""

import math
from dataclasses import dataclass
from datetime import UTC, tzinfo
from pathlib import Path
from zoneinfo import ZoneInfo

from jinja2 import Environment, FileSystemLoader, StrictUndefined

from ...messages.wire.rows import BidRow, LiftSummary
from ...models.base.rules import UNSEEN
from ..settings.notation import printable
from ..storage.paths import join, replace_file
from . import explanations
from .campaigns import SURE, Campaign, campaigns_of, warned
from .charts import Axis, Chart, delay_chart, history_chart, lift_axis, win_chart
from .folder import Gap, Key, Outcome, Point, read_histories, read_outcome, read_summaries

_TEMPLATES = Path(__file__).with_name("templates")
_CHARTED_CAMPAIGNS = 20
_CHARTED_CONTEXTS = 12


@dataclass(frozen=True)
class _Section:
    """One campaign's part of the page."""

    campaign: Campaign
    context_heading: str | None
    gaps: list[Gap]
    axis: Axis
    summary: LiftSummary | None
    last_touches: dict[str, float]
    last_touch: float
    histories: list[tuple[BidRow, Chart]]
    delay: Chart | None
    win_curve: Chart | None


def write_report(folder: str) -> None:
    """Writes report.html into the `out` folder of a run, local or remote."""
    outcome = read_outcome(folder)
    campaigns = campaigns_of(outcome)
    zone = _zone(outcome)
    charted = {
        (row.campaign, row.context)
        for campaign in campaigns[:_CHARTED_CAMPAIGNS]
        for row in campaign.contexts[:_CHARTED_CONTEXTS]
    }
    histories = read_histories(folder, outcome, charted)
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
    gaps = [gap for gap in outcome.gaps if campaign.name in gap.campaigns]
    charts = [
        (row, history_chart(histories[key], gaps, zone)) for key, row in keyed if histories.get(key)
    ]
    return _Section(
        campaign=campaign,
        context_heading=outcome.context_heading,
        gaps=gaps,
        axis=lift_axis(campaign.rows),
        summary=summary,
        last_touches=last_touches,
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


def _chance(probability: float) -> str:
    """Never 0% or 100%, which no posterior supports."""
    if probability > 0.99:
        return ">99%"
    return "<1%" if probability < 0.01 else f"{probability:.0%}"


def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(_TEMPLATES),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"whole": "{:,}".format, "chance": _chance, "name": printable}
    environment.tests["finite"] = math.isfinite
    environment.globals |= {"explanations": explanations, "SURE": SURE, "UNSEEN": UNSEEN}  # type: ignore[operator]
    return environment
