"""What a run prints when it ends: whether it paid, the bid table, the ledger and the warnings."""

import shutil
import sys
import textwrap
import unicodedata
from collections.abc import Iterable, Iterator, Sequence

from ...messages.wire.rows import BidRow
from ...models.base.warnings import explain_warning
from ..settings.notation import format_value, moment, printable
from ..storage.checkpoint import Checkpoint
from ..storage.paths import find, join
from . import explanations
from .campaigns import Campaign, campaigns_of, warned
from .folder import Outcome
from .money import outlook, sentence

_MAX_CAMPAIGNS = 8
_MAX_CONTEXTS = 40
_MAX_GAPS = 5
_LONGEST_NAME = 40
_HEADINGS = ("bid", "lift", "90% interval", "auctions", "wins", "conv.", "status")


def print_outcome(outcome: Outcome) -> bool:
    """Prints where a run ended, and says whether with a warning."""
    folder, campaigns = outcome.folder, campaigns_of(outcome)
    whole = "latest.csv" if find(folder, "latest.csv") else "report.html"
    parts = [
        money_lines(campaigns),
        _bid_tables(campaigns, outcome, join(folder, whole)),
        [*_ledger(outcome), *_reasons(outcome)],
        _gaps(outcome),
        _warnings(campaigns, outcome),
        _idle_priors(campaigns),
        (f"Report: {path}" for path in find(folder, "report.html")),
    ]
    print_lines(parts)
    return bool(warned(campaigns, outcome))


def held_back_note(saved: Checkpoint) -> str:
    return (
        f"The {saved.held_back} end early, and held this run back at {moment(saved.time_ms)}. "
        "Later events are kept for the next run, and count as pending. If no more are coming, "
        "give --as_of."
    )


def summary_text(campaigns: list[Campaign], outcome: Outcome) -> str:
    """The parts of `print_outcome` that name no file."""
    tables = _bid_tables(campaigns, outcome, ".table")
    return _joined(
        [money_lines(campaigns), tables, _ledger(outcome), _warnings(campaigns, outcome)]
    )


def print_lines(parts: Iterable[Iterable[str]]) -> None:
    encoding = sys.stdout.encoding or "utf-8"
    print(_joined(parts).encode(encoding, "backslashreplace").decode(encoding))


def _joined(parts: Iterable[Iterable[str]]) -> str:
    return "\n\n".join(filter(None, ("\n".join(map(printable, part)) for part in parts)))


def table_lines(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """Aligned columns: the first to the left, the others to the right."""
    widths = [max(map(_width, column)) for column in zip(*rows, strict=True)]
    for first, *others in rows:
        cells = (cell.rjust(width) for cell, width in zip(others, widths[1:], strict=True))
        yield "  ".join([first + " " * (widths[0] - _width(first)), *cells])


def money_lines(campaigns: list[Campaign]) -> Iterator[str]:
    """Each sentence is one line, which the terminal wraps and a script can pick out."""
    for campaign in campaigns[:_MAX_CAMPAIGNS]:
        if statement := campaign.statement:
            yield sentence(campaign, statement, _cut(campaign.name))
            yield from wrapped(outlook(campaign, statement), indent="  ")
    if others := sum(bool(campaign.statement) for campaign in campaigns[_MAX_CAMPAIGNS:]):
        yield f"... and {others:,} more campaigns in campaigns.csv"


def _bid_tables(campaigns: list[Campaign], outcome: Outcome, whole: str) -> Iterator[str]:
    if not campaigns:
        yield from wrapped(explanations.NO_ROWS)
        return
    shown = campaigns[:_MAX_CAMPAIGNS]
    most = _MAX_CONTEXTS // len(shown)
    unit = explanations.UNITS.get(outcome.settings.get("price_unit", ""), "in price_unit")
    headings = (_cut(outcome.context_heading or "context"), *_HEADINGS)
    for campaign in shown:
        lift = campaign.amount(campaign.headline_lift)
        bound = "at most " if campaign.is_at_most else ""
        if campaign is not shown[0]:
            yield ""
        yield f"Campaign {_cut(campaign.name)}: mean lift {bound}{lift} {unit}"
        rows = [*campaign.contexts[:most], *campaign.rows[len(campaign.contexts) :]]
        yield from table_lines([headings, *(_cells(campaign, row) for row in rows)])
    left_out = sum(len(campaign.contexts) for campaign in campaigns)
    left_out -= sum(len(campaign.contexts[:most]) for campaign in shown)
    if left_out:
        yield f"... and {left_out:,} more contexts in {whole}"


def _cells(campaign: Campaign, row: BidRow) -> tuple[str, ...]:
    return (
        "* (not seen yet)" if row is campaign.unseen else _cut(row.context),
        campaign.amount(row.bid),
        campaign.amount(row.lift),
        campaign.interval(row),
        *(f"{count:,}" for count in (row.auctions, row.wins, row.conversions)),
        row.status,
    )


def _ledger(outcome: Outcome) -> Iterator[str]:
    for stream, counts in outcome.ledger.items():
        fates = [f"{count:,} {fate}" for fate, count in counts.items() if count and fate != "read"]
        yield f"{stream:<12}{counts['read']:>11,} read{': ' if fates else ''}{', '.join(fates)}"


def _reasons(outcome: Outcome) -> Iterator[str]:
    if outcome.reasons:
        yield f"Most rejected, of those in {join(outcome.folder, 'rejected*.jsonl')}:"
    for reason in outcome.reasons[:3]:
        yield f"  {reason.count:,} {reason.first.stream} like: {reason.first.reason[:200]}"


def _gaps(outcome: Outcome) -> Iterator[str]:
    for gap in outcome.gaps[-_MAX_GAPS:]:
        yield f"Gap in {gap.stream} from {format_value(gap.start)} to {format_value(gap.end)}."
    if earlier := len(outcome.gaps[:-_MAX_GAPS]):
        yield f"... and {earlier:,} earlier gaps in {join(outcome.folder, 'gaps.json')}"


def _warnings(campaigns: list[Campaign], outcome: Outcome) -> Iterator[str]:
    for warning, (names, details) in warned(campaigns, outcome).items():
        explanation = explain_warning(warning)
        where = f" in {explanations.listed(list(map(_cut, names)))}" if campaigns[1:] else ""
        yield f"Warning {warning}{where}: {explanation.title}."
        for detail in details:
            yield from wrapped(printable(detail), indent="  ")
        yield from wrapped(f"{explanation.meaning} {explanation.action}", indent="  ")


def _idle_priors(campaigns: list[Campaign]) -> Iterator[str]:
    """A context may yet come, so a name that none has had is no error."""
    named = {name for campaign in campaigns for name in campaign.prior_contexts}
    used = {
        row.context for one in campaigns for row in one.rows if row.context in one.prior_contexts
    }
    if idle := sorted(named - used):
        names = explanations.listed(list(map(_cut, idle)))
        yield from wrapped(
            f"lift_prior names {names}, which no auction has had. Check its spelling."
        )


def wrapped(text: str, indent: str = "") -> list[str]:
    width = max(40, min(100, shutil.get_terminal_size().columns))
    return textwrap.wrap(
        text,
        width,
        initial_indent=indent,
        subsequent_indent=indent,
        break_on_hyphens=False,
        break_long_words=False,
    )


def _cut(name: str) -> str:
    """Keeps both ends of a long name, since names often differ only at one of them."""
    text, half = printable(name), _LONGEST_NAME // 2 - 1
    return text if len(text) <= _LONGEST_NAME else f"{text[:half]}...{text[-half:]}"


def _width(text: str) -> int:
    wide = sum(unicodedata.east_asian_width(character) in "WF" for character in text)
    return len(text) + wide - sum(map(bool, map(unicodedata.combining, text)))
