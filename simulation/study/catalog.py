"""The studies that `bidlift study --market NAME` runs: their cases, sizes and headline figures."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from ..markets.catalog import MARKETS, TARGETED
from ..markets.market import MakeMarket, Market, Setup
from ..markets.prices import Histogram
from ..methods.catalog import GREEDY_METHODS, METHODS, PAPER_METHODS
from ..plugins import find
from .epochs import Case
from .loop import CLOSED, Loop

_LOGS = Loop("logs")
_WATCHED = Loop("watched")
_BIDDING = ("regret", "regret_se", "regret_median", "epochs_won", "mse", "coverage", "locked")
_MEASURING = ("bias", "coverage", "mean_lift", "true_lift", "lift_error_se")
_CALIBRATION = ("rmse", "sd_ratio", "campaign_sd_ratio", "unbalanced_rate", "no_baseline_rate")


@dataclass(frozen=True)
class Study:
    """`figures` name the fields of a result that the printed table shows."""

    cases: Mapping[str, Case]
    epochs: int
    figures: tuple[str, ...]


def _case(market: str | MakeMarket, *methods: str, loop: Loop = CLOSED) -> Case:
    make = MARKETS[market] if isinstance(market, str) else market
    return Case(make, {method: METHODS[method] for method in methods}, loop)


def _priced(prices: Histogram | None, market: str, setup: Setup) -> Market:
    return MARKETS[market](replace(setup, prices=prices))


def shading_study(histograms: Mapping[str, Histogram | None]) -> Study:
    """First-price bids against each histogram, and against a true Gumbel."""
    markets: dict[str, MakeMarket] = {
        name: partial(_priced, prices, "floors") for name, prices in histograms.items()
    }
    cases = {
        f"{name}_{suffix}": _case(market, "bidlift", "no_free_win_curve", loop=loop)
        for name, market in (markets | {"gumbel": MARKETS["gumbel"]}).items()
        for suffix, loop in {"logs": _LOGS, "closed_loop": CLOSED}.items()
    }
    return Study(cases, 14, ("final_profit_share", "profit_share", "bias"))


def _bidder_study(
    *markets: str,
    methods: tuple[str, ...] = ("bidlift",),
    loop: Loop = _LOGS,
    figures: tuple[str, ...] = (),
) -> Study:
    cases = {market: _case(market, *methods, loop=loop) for market in markets}
    return Study(cases, 20, (*_MEASURING, *_CALIBRATION, *figures))


_DELAY_METHODS = ("bidlift", "no_delay_weights", "no_within_rounds")

STUDIES = {
    "paper": Study({"paper": _case("paper", *PAPER_METHODS)}, 200, _BIDDING),
    "greedy": Study({"greedy": _case("paper", *GREEDY_METHODS)}, 200, _BIDDING),
    "sparse": Study({"sparse": _case("sparse", *PAPER_METHODS, "mean", "thompson")}, 12, _BIDDING),
    "delayed": Study(
        {
            "one_auction": _case("delayed", *_DELAY_METHODS, loop=_LOGS),
            "dozen_auctions": _case("delayed_dozen", *_DELAY_METHODS, loop=_LOGS),
            "both_rising": _case("delayed_rising", *_DELAY_METHODS, loop=Loop("logs", 4)),
            "no_effect": _case("delayed_no_effect", *_DELAY_METHODS, loop=_LOGS),
        },
        20,
        _MEASURING,
    ),
    "overlap": Study(
        {
            "logs": _case("overlap", "bidlift", "no_overlap", loop=_LOGS),
            "closed_loop": _case("overlap", "bidlift", "no_overlap"),
        },
        40,
        (*_MEASURING, "final_profit_share"),
    ),
    "confounded": Study(
        {
            "confounded": _case("confounded", "bidlift", "no_bias", loop=_WATCHED),
            "clean": _case("unconfounded", "bidlift", "no_bias", loop=_WATCHED),
        },
        40,
        (*_MEASURING, "alarm_rate"),
    ),
    "floors": shading_study({"floors": None}),
    "budget": Study(
        {"budget": _case("budget", "bidlift", "no_pacing")},
        24,
        ("spend_over_budget", "worst_day", "profit_share"),
    ),
    "bidders": _bidder_study(*TARGETED, *(f"{name}_no_effect" for name in TARGETED)),
    "bidders_closed_loop": _bidder_study(
        "scored", "capped", loop=CLOSED, figures=("final_profit_share",)
    ),
    "thin": _bidder_study("thin"),
    "loyal": _bidder_study("loyal", "loyal_effect"),
    "parts": _bidder_study(
        "parts", "parts_unrelated", "parts_noisy", methods=("bidlift", "no_features")
    ),
    "retargeted": _bidder_study("retargeted", "retargeted_sound"),
    "fixed_price": _bidder_study("fixed_price", methods=("bidlift", "no_random_bids")),
    "shared_score": _bidder_study(
        "shared_score",
        "shared_score_min_to_win",
        "shared_score_min_to_win_on_wins",
        "shared_score_random",
        figures=("final_profit_share",),
    ),
}


def find_study(market: str) -> Study:
    """The study of that name, or the paper's methods in closed loop on the market of that name."""
    if market in STUDIES:
        return STUDIES[market]
    case = _case(find("market", market, MARKETS), *PAPER_METHODS)
    return Study({market: case}, 20, _BIDDING)
