"""What `bidlift plan` prints: a test's length and cost, from a run's figures and the user's."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import fields, replace
from typing import Any

from ...messages.errors import InputError
from ...models.returns.planning import Plan, Trial, error_for_precision, error_to_detect, plan
from ...models.rules.rules import UNITS_PER_CURRENCY
from .campaigns import Campaign
from .explanations import UNITS, listed
from .money import doubts
from .terminal import table_lines, wrapped

_NEEDED = "auctions_per_day", "win_rate", "conversion_rate", "order_value"
_USUAL_LIFT = 0.1, True


def plan_lines(
    given: Mapping[str, Any], settings: Mapping[str, Any], campaign: Campaign | None
) -> Iterator[str]:
    """`given` are the flags, and `settings` those of the run that `campaign` is of."""
    unit = given.get("price_unit") or settings.get("price_unit", "cpm")
    margin = given.get("margin") or (campaign.margin if campaign else 1.0)
    units, power = UNITS_PER_CURRENCY[unit], given.get("power", 0.8)
    precision = given.get("precision") or settings.get("precision", 0.1)
    holdout = given.get(
        "holdout", settings.get("holdout") or (campaign and campaign.holdout) or 0.1
    )
    trial = _trial(given, campaign, units, margin)

    price = f" at {_short(trial.price * units)} {UNITS[unit]}" if trial.price > 0 else ""
    yield from wrapped(
        f"{f'Campaign {campaign.name}: a' if campaign else 'A'} day has "
        f"{_short(trial.auctions_per_day)} auctions, of which {_short(100 * trial.win_rate)}% are "
        f"won{price}. A lost auction is followed by {_short(trial.conversion_rate)} orders of "
        f"{_short(trial.order_value)}. Suppose a lift of {_short(trial.lift * margin * units)} "
        f"{UNITS[unit]}, which adds {_short(100 * trial.lift / trial.baseline)}% to that."
    )
    goals = {}
    if "precision" not in given or "power" in given or "lift" in given:
        goals[f"To detect it, with {100 * power:g}% power"] = error_to_detect(trial.lift, power)
    goals[f"To measure it to within {100 * precision:g}%"] = error_for_precision(
        trial.lift, precision
    )
    for goal, error in goals.items():
        yield ""
        yield from table_lines(
            list(_rows(goal, plan(trial, error, holdout, margin), trial, holdout))
        )
    yield ""
    yield from wrapped(" ".join(_remarks(trial, given, settings, campaign)))


def _trial(
    given: Mapping[str, Any], campaign: Campaign | None, units: float, margin: float
) -> Trial:
    trial = campaign.statement.trial if campaign and campaign.statement else Trial(0, 0, 0, 0)
    named = [column.name for column in fields(Trial) if column.name not in ("lift", "price")]
    trial = replace(trial, **{name: given[name] for name in named if name in given})
    lacking = [name for name in _NEEDED if not getattr(trial, name) > 0]
    lacking += ["win_rate"] * (trial.win_rate >= 1)
    if lacking:
        flags = ", ".join(f"--{name}" for name in lacking)
        if campaign:
            raise InputError(f"The run does not show enough of {campaign.name!r}. Give {flags}.")
        raise InputError(f"Give the `out` folder of an earlier run, or else {flags}.")
    # A run's own lift is a guide only if it stands clear of zero.
    is_clear = (
        campaign and campaign.statement and campaign.statement.returns.incremental_revenue_low > 0
    )
    if "lift" in given or not is_clear:
        lift, is_share = given.get("lift", _USUAL_LIFT)
        trial = replace(trial, lift=lift * trial.baseline if is_share else lift / margin / units)
    return replace(trial, price=given["price"] / units) if "price" in given else trial


def _rows(
    goal: str, plans: dict[str, Plan], trial: Trial, holdout: float
) -> Iterator[tuple[str, ...]]:
    yield goal, "days", "wins", "spend", "profit", "forgone"
    held = f"{100 * holdout:g}% held out"
    tests = {
        "lost_auctions": "no holdout",
        "beside_holdout": f"{held}, won against lost",
        "holdout": f"{held}, by the holdout alone",
        "ghost_wins": f"{held}, by ghost wins",
        "assignments": f"{held}, by a list {100 * trial.reach:g}% active",
        "random_bids": f"by bids that vary by {100 * trial.bid_spread:g}% alone",
    }
    for kind, test in tests.items():
        if kind not in plans:
            continue
        days, *others = plans[kind]
        rounded_up = f"{math.ceil(days):,}" if days > 10 else f"{math.ceil(10 * days) / 10:g}"
        yield f"  {test}", rounded_up, *map(_short, others)


def _remarks(
    trial: Trial, given: Mapping[str, Any], settings: Mapping[str, Any], campaign: Campaign | None
) -> Iterator[str]:
    window = settings.get("attribution_window")
    yield f"After the last bid, wait {window or 'one attribution window'} for its orders."
    if math.isfinite(trial.price):
        currency = f", in {campaign.currency}" if campaign and campaign.currency else ""
        yield f"Profit is after the spend{currency}, if the lift is so."
    else:
        yield "Give --price to see the spend and the profit."
    yield "Forgone is the revenue, before any margin, that held-out users would have added."
    if not (campaign and campaign.statement):
        yield "Users who come back or buy often make a test longer, which a first run will show."
        return
    if campaign.forgets:
        yield "Unset half_life for the test, or it forgets its first days."
    elif "win_rate" not in given:
        wins = campaign.statement.returns.wins
        yield f"The run's {wins:,} wins count towards won against lost."
    yield "A length that rests on a run may be off by a quarter."
    bound = ["no_baseline"] * campaign.is_bound
    if warnings := bound + doubts(campaign):
        yield f"The run has warnings that put its figures in doubt: {listed(warnings)}."


def _short(value: float) -> str:
    """Three digits, or a whole number."""
    if not math.isfinite(value):
        return "n/a"
    decimals = max(2 - math.floor(math.log10(abs(value))), 0) if value else 0
    text = f"{value:z,.{decimals}f}"
    return text.rstrip("0").rstrip(".") if decimals else text
