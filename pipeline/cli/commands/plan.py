"""Say how long a test must run, and what it will cost.

Give the `out` folder of an earlier run, or the four flags for traffic, win rate, conversion rate
and order value. A flag beats what the run shows.
"""

import math
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from collections.abc import Callable

from ....messages.errors import InputError
from ....models.rules.rules import UNITS_PER_CURRENCY
from ...settings.notation import printable, suggestion


def _number(low: float = 0, high: float = math.inf, wanted: str = "") -> Callable[[str], float]:
    """Reads a number between two bounds. Where they make it a share, it may be a percentage."""

    def read(text: str) -> float:
        is_percent = high < math.inf and text.endswith("%")
        try:
            value = float(text.removesuffix("%")) / 100 if is_percent else float(text)
        except ValueError:
            value = math.nan
        if not (low < value < high and 1e-15 < value < 1e18):
            raise ArgumentTypeError(f"must be {wanted or 'a plain number above 0'}, not {text!r}")
        return value

    return read


_AMOUNT = _number()
_SHARE = _number(0, 1, "a share between 0 and 1, such as 0.25 or 25%")
_RATE = _number(0, 1e18, "a rate above 0, such as 0.002 or 0.2%")
_POWER = _number(0.49, 1, "a chance from 0.5 to under 1, such as 0.8 or 80%")
_MARGIN = _number(0, 1 + 1e-9, "a share above 0 and up to 1, such as 0.25 or 25%")
_COUNT = _number(1 - 1e-9, wanted="at least 1")


def _holdout(text: str) -> float:
    return 0.0 if text in ("0", "0.0", "0%") else _SHARE(text)


def _lift(text: str) -> tuple[float, bool]:
    """The number, and whether it is a share."""
    wanted = "an amount above 0 such as 2.5, or a percentage such as 10%"
    return _number(0, 1e18, wanted)(text), text.endswith("%")


def declare(parser: ArgumentParser) -> None:
    parser.add_argument("out", nargs="?", metavar="OUT", help="A run's `out`, local or gs://.")
    parser.add_argument("--campaign", metavar="NAME", help="Only this one of that run's.")
    goal, market = (parser.add_argument_group(title) for title in ("the test", "the campaign"))
    flags = [
        (goal, "lift", _lift, "The lift to detect: an amount in price_unit, as in the bid table, "
         "or with % a share of what follows a lost auction. Default: the run's, or else 10%."),
        (goal, "power", _POWER, "The chance that its 90% interval clears zero. Default: 0.8."),
        (goal, "precision", _SHARE, "Half that interval, as a share of the lift. "
         "Default: the run's, or else 0.1."),
        (goal, "holdout", _holdout, "The share held out, or 0. Default: the run's, or else 0.1."),
        (goal, "reach", _MARGIN, "The share of a list's users who have an auction in one window. "
         "Default: 0.5."),
        (goal, "bid_spread", _SHARE, "How far random bids vary, as the standard deviation of "
         "their log. Default: 0.25."),
        (market, "auctions_per_day", _AMOUNT, "The traffic: auctions bid in, won or lost."),
        (market, "win_rate", _SHARE, "The share of them that is won."),
        (market, "conversion_rate", _RATE, "The orders in the window after a lost auction."),
        (market, "order_value", _AMOUNT, "The mean, in plain currency."),
        (market, "price", _AMOUNT, "The mean price of a win, in price_unit. Costs need it."),
        (market, "value_spread", _AMOUNT, "Order values' standard deviation over their mean. "
         "Default: 1."),
        (market, "auctions_per_user", _COUNT, "In one window. More help a holdout. Default: 1."),
        (market, "design_effect", _AMOUNT, "The variance over that of independent auctions. "
         "Default: 1, which is too low where users come back or buy often."),
        (market, "rival_scale", _AMOUNT, "The Gumbel scale of the log rival bid. A smaller one "
         "helps random bids. Default: the run's, or else 0.6."),
        (market, "margin", _MARGIN, "The share of an order's value that is profit. Default: 1."),
    ]  # fmt: skip
    for group, name, kind, meaning in flags:
        group.add_argument(f"--{name}", type=kind, metavar="X", help=meaning.replace("%", "%%"))
    units = list(UNITS_PER_CURRENCY)
    market.add_argument("--price_unit", choices=units, help="Default: the run's, or else cpm.")


def execute(args: Namespace, beam_args: list[str]) -> None:
    from ...report.campaigns import campaigns_of
    from ...report.folder import read_outcome
    from ...report.plans import plan_lines
    from ...report.terminal import print_lines

    given = {name: value for name, value in vars(args).items() if value is not None}
    if args.out is None:
        if args.campaign is not None:
            raise InputError("--campaign names one of a run's. Give that run's `out` folder too.")
        print_lines([plan_lines(given, {}, None)])
        return
    outcome = read_outcome(args.out)
    campaigns = {one.name: one for one in campaigns_of(outcome) if one.statement}
    if not campaigns:
        raise InputError(
            f"{args.out} has no campaign in statements.json. Run bidlift on its logs again, "
            "or leave the folder out and give the flags."
        )
    if args.campaign is not None and args.campaign not in campaigns:
        near = suggestion(args.campaign, campaigns) or " campaigns.csv lists those it has."
        raise InputError(f"{args.out} has no campaign {args.campaign!r}.{near}")
    chosen = list(campaigns.values()) if args.campaign is None else [campaigns[args.campaign]]
    parts = []
    for campaign in chosen:
        try:
            parts.append(list(plan_lines(given, outcome.settings, campaign)))
        except InputError as error:
            if len(chosen) == 1:
                raise
            parts.append([printable(str(error))])
    print_lines(parts)
