"""The settings that decide what is learned and what is bid."""

import math
import operator
from collections.abc import Mapping
from dataclasses import MISSING, dataclass, field, fields, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any, Literal, get_args, get_origin
from zoneinfo import ZoneInfo

from .conversion_types import parse_type_values
from .currencies import parse_rates
from .durations import HOUR_MS, parse_duration
from .exclusions import parse_exclusions
from .priors import Normal, parse_priors

UNSEEN = "*"
"""The context that stands for all those not seen yet."""

CAMPAIGN_SETTINGS = (
    "auction",
    "max_bid",
    "default_value",
    "margin",
    "daily_budget",
    "random_bids",
    "lift_prior",
)

UNITS_PER_CURRENCY = {"impression": 1.0, "cpm": 1e3, "impression_micros": 1e6, "cpm_micros": 1e9}
_MILLISECOND = timedelta(milliseconds=1)
_BOUNDS = {
    "above": operator.gt,
    "at_least": operator.ge,
    "at_most": operator.le,
    "below": operator.lt,
}


def setting(meaning: str, default: Any = MISSING, **bounds: object) -> Any:
    """Declares a setting. `bounds` may hold `above`, `at_least`, `at_most` and `below`."""
    checks = [(name.replace("_", " "), _BOUNDS[name], bound) for name, bound in bounds.items()]
    return field(default=default, metadata={"meaning": meaning, "bounds": checks})


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How events are joined, and how evidence becomes bids. Checked when made.

    A duration may be a `timedelta`, or text such as `6h`.
    """

    auction: Literal["first_price", "second_price"] = setting("The auction format.")
    max_bid: float = setting("No published bid ever exceeds it.", above=0)
    price_unit: Literal["cpm", "impression", "cpm_micros", "impression_micros"] = setting(
        "The unit of every bid, price and lift, in and out.", "cpm"
    )
    round: timedelta = setting(
        "How often bids are refreshed.", timedelta(minutes=30), at_least=timedelta(milliseconds=100)
    )
    history_every: timedelta | None = setting(
        "How often a replay writes its past tables, if not every round.",
        None,
        at_least=_MILLISECOND,
    )
    win_timeout: timedelta = setting(
        "How long a bid waits for its win.", timedelta(minutes=10), at_least=_MILLISECOND
    )
    attribution_window: timedelta = setting(
        "How long after an auction a conversion is credited to it.",
        timedelta(days=7),
        at_least=_MILLISECOND,
    )
    max_lateness: timedelta = setting(
        "How long after its own time a conversion may still arrive.",
        timedelta(days=1),
        at_least=timedelta(0),
    )
    refund_window: timedelta = setting(
        "How long after its order a refund still takes its credit back.",
        timedelta(days=90),
        at_least=timedelta(0),
    )
    join_on: Literal["user_id", "auction_id"] = setting(
        "The key that ties conversions to auctions.", "user_id"
    )
    attribution: Literal["every_auction", "last_auction", "first_conversion"] = setting(
        "Which of a user's auctions, won or lost, a conversion is credited to.", "every_auction"
    )
    default_value: float | None = setting(
        "The value of a conversion that has none.", None, at_least=0
    )
    conversion_values: str = setting(
        "The values of conversions that have a type and no value, as TYPE=VALUE,...", ""
    )
    currency: str | None = setting(
        "The currency of bids, prices and results, such as USD. Orders are converted into it.", None
    )
    exchange_rates: str = setting(
        "What one of each other currency is worth in currency, as EUR=1.08,...", ""
    )
    margin: float = setting(
        "The share of a conversion's value that is profit.", 1.0, above=0, at_most=1
    )
    policy: Literal["informed", "mean", "thompson", "explore"] = setting(
        "How bid_choices trade earning against learning.", "informed"
    )
    random_bids: bool = setting(
        "A bid above zero depends on nothing about its user, so differences between bids teach.",
        False,
    )
    lift_prior: str = setting(
        "Your own belief about the lift, as MEAN+-SD, and for single contexts CONTEXT=MEAN+-SD,...",
        "",
    )
    half_life: timedelta | None = setting(
        "Forget old evidence at this pace.", None, at_least=_MILLISECOND
    )
    exclude: str = setting("Events in these times teach nothing, as START/END,...", "")
    max_rejected: float = setting(
        "The share of a stream's rows that may be unreadable, or in doubt, before a run stops.",
        0.02,
        at_least=0,
        at_most=1,
    )
    holdout: float | None = setting(
        "The share of users not to bid on, or 0 for none. Unset, bidlift chooses it.",
        None,
        at_least=0,
        below=1,
    )
    daily_budget: float | None = setting(
        "Pace each campaign to spend this much a day, in plain currency.", None, above=0
    )
    components: int = setting(
        "Lognormals in the mixture of order values.", 2, at_least=1, at_most=8
    )
    precision: float = setting(
        "A context is settled once its interval is within this share of its lift.", 0.1, above=0
    )
    rival_scale: float | None = setting(
        "The Gumbel scale of the log rival bid, if known. Learned when not given.", None, above=0
    )
    max_auctions_per_user: int = setting(
        "A user with more auctions in one window is a bot, and teaches no lift.", 5000, at_least=1
    )
    max_contexts: int = setting(
        "A campaign's contexts past this many get no row of their own.", 50_000, at_least=1
    )
    shards: int = setting(
        "How many keys the joins are spread over.", 16, at_least=1, at_most=1 << 16
    )
    timezone: str = setting("The zone of times that name none, and of a budget's day.", "UTC")
    seed: int = setting("The same input and seed give the same tables.", 0, at_least=0)
    format_1_until: datetime | None = setting(
        "When this run's state was last in format 1, whose hashes of ids it keeps. "
        "A checkpoint sets it.",
        None,
    )
    campaigns: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for declared in fields(self):
            name, value = declared.name, getattr(self, declared.name)
            if timedelta in (declared.type, *get_args(declared.type)) and value is not None:
                object.__setattr__(self, name, value := parse_duration(name, value))
            _check(name, value, declared.type, declared.metadata)
        try:
            ZoneInfo(self.timezone)
        except (KeyError, ValueError, OSError):
            raise ValueError(
                f"timezone {self.timezone!r} is not known. Give a name such as Europe/Paris."
            ) from None
        parse_exclusions(self.exclude, self.timezone)
        parse_priors(self.lift_prior)
        parse_type_values(self.conversion_values)
        parse_rates(self.currency, self.exchange_rates)
        if self.holdout and self.join_on != "user_id":
            raise ValueError("holdout follows users who see no ad, so it needs join_on user_id.")
        for name, overrides in self.campaigns.items():
            if unknown := sorted(set(overrides) - set(CAMPAIGN_SETTINGS)):
                raise ValueError(
                    f"[campaigns.{name}] cannot set {unknown[0]}. "
                    f"It takes {', '.join(CAMPAIGN_SETTINGS)}."
                )
            try:
                self.for_campaign(name)
            except ValueError as error:
                raise ValueError(f"[campaigns.{name}]: {error}") from None

    def for_campaign(self, name: str) -> "Rules":
        """These rules with one campaign's overrides applied."""
        overrides = self.campaigns.get(name)
        return replace(self, campaigns={}, **overrides) if overrides else self

    @property
    def units_per_currency(self) -> float:
        """One unit of plain currency an impression, in `price_unit`."""
        return UNITS_PER_CURRENCY[self.price_unit]

    @property
    def price_per_value(self) -> float:
        """What one unit of conversion value an impression is worth, in `price_unit`."""
        return self.margin * self.units_per_currency

    @cached_property
    def priors(self) -> dict[str | None, Normal]:
        """`lift_prior` by context, in `price_unit`. The campaign's own is under None."""
        return parse_priors(self.lift_prior)

    @cached_property
    def type_values(self) -> dict[str, float]:
        """`conversion_values` by folded type, in plain currency."""
        return parse_type_values(self.conversion_values)

    @cached_property
    def rates(self) -> dict[str, float]:
        return parse_rates(self.currency, self.exchange_rates)

    @cached_property
    def exclusions(self) -> list[tuple[int, int]]:
        return parse_exclusions(self.exclude, self.timezone)

    @cached_property
    def round_ms(self) -> int:
        return self.round // _MILLISECOND

    @cached_property
    def timeout_ms(self) -> int:
        return self.win_timeout // _MILLISECOND

    @cached_property
    def window_ms(self) -> int:
        return self.attribution_window // _MILLISECOND

    @cached_property
    def lateness_ms(self) -> int:
        return self.max_lateness // _MILLISECOND

    @cached_property
    def refund_ms(self) -> int:
        return self.refund_window // _MILLISECOND

    @cached_property
    def slot_ms(self) -> int:
        """Feeds are judged hour by hour, or faster where both rounds and windows are short."""
        return min(HOUR_MS, self.round_ms * max(self.window_ms // 12 // self.round_ms, 1))

    @property
    def skew_ms(self) -> int:
        """How far a conversion's clock may run behind its auction's."""
        return min(60_000, self.window_ms // 10)

    @property
    def repeat_ms(self) -> int:
        """How long a bid or win is recognised when it comes again."""
        return 6 * self.timeout_ms

    @property
    def open_ms(self) -> int:
        """How long after an auction a conversion can still arrive for it."""
        return self.window_ms + self.lateness_ms

    def left_after(self, elapsed_ms: Any) -> Any:
        """The share of its weight that `half_life` leaves to evidence of that age."""
        half_lives = (
            elapsed_ms / (self.half_life / _MILLISECOND) if self.half_life else 0 * elapsed_ms
        )
        return 0.5**half_lives + 1e-18 * (half_lives > 60)

    def round_of(self, time_ms: Any) -> Any:
        """The number of the round that holds a time. Round n ends at n * round, inclusive."""
        return -(-time_ms // self.round_ms)

    def slot_of(self, time_ms: Any) -> Any:
        return -(-time_ms // self.slot_ms)

    def piece_of(self, time_ms: Any) -> Any:
        """A number that rises at the end of every round and of every slot."""
        return self.round_of(time_ms) + self.slot_of(time_ms)


def _check(name: str, value: Any, kind: Any, metadata: Mapping[str, Any]) -> None:
    if get_origin(kind) is Literal and value not in get_args(kind):
        raise ValueError(f"{name} must be one of {', '.join(get_args(kind))}, not {value!r}.")
    if value is None:
        return
    if kind is bool and not isinstance(value, bool):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
    if isinstance(value, float) and not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, not {value}.")
    for words, holds, bound in metadata.get("bounds", ()):
        if not holds(value, bound):
            raise ValueError(f"{name} must be {words} {bound}, not {value}.")
