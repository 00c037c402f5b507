"""The geometry of the page's charts, in percent of their boxes, so that they fit any width."""

import math
from bisect import bisect
from collections.abc import Iterable, Sequence
from dataclasses import astuple, dataclass
from datetime import datetime, timedelta, tzinfo
from typing import NamedTuple

from ...messages.wire.rows import BidRow, LiftSummary
from ...models.returns.statement import Response
from .campaigns import Campaign
from .folder import Point

_SHARES = ((0.0, "0"), (0.5, "50%"), (1.0, "100%"))
_DELAYS = {1: "1 s", 10: "10 s", 60: "1 min", 600: "10 min", 3600: "1 h", 21_600: "6 h"}
_DELAYS |= {86_400: "1 day", 604_800: "7 days", 2_592_000: "30 days"}


class Tick(NamedTuple):
    percent: float
    label: str


@dataclass(frozen=True)
class Axis:
    low: float
    high: float

    def percent(self, value: float) -> float:
        """Where a value falls. Far ones are drawn in, because browsers drop huge coordinates."""
        share = (value - self.low) / (self.high - self.low) if self.high > self.low else 0.5
        return round(100 * min(50.0, max(-50.0, share)), 1)

    def inside(self, value: float) -> float:
        return min(100.0, max(0.0, self.percent(value)))

    def ticks(self, most: int) -> list[Tick]:
        """Up to `most` round values."""
        rough = (self.high - self.low) / most
        power = 10 ** math.floor(math.log10(rough))
        step = next(size * power for size in (1, 2, 5, 10, 20) if size * power > rough)
        steps = range(math.ceil(self.low / step), math.floor(self.high / step) + 1)
        return [Tick(self.percent(count * step), _short(count * step)) for count in steps]


@dataclass(frozen=True)
class Chart:
    """SVG paths by CSS class, in drawing order, in a box of 100 by 100."""

    paths: dict[str, str]
    x_ticks: list[Tick]
    y_ticks: list[Tick]


def lift_axis(campaign: Campaign) -> Axis:
    """Holds the intervals, save a few so far out that they would flatten all the others."""
    rows = campaign.rows
    bounds = sorted(_finite(end for row in rows for end in _ends(row, campaign)))
    cut = len(bounds) // 20
    most = _around_zero([*bounds[cut : len(bounds) - cut], *(row.lift for row in rows[:30])])
    reach = (most.high - most.low) / 2
    return _around_zero(min(most.high + reach, max(most.low - reach, end)) for end in bounds)


def history_chart(points: Sequence[Point], campaign: Campaign, zone: tzinfo) -> Chart:
    """Lift, interval and bid by round. The first rounds know little, and may run off the chart."""
    times = [point.time.timestamp() for point in points]
    x = Axis(times[0], times[-1])
    later, gaps = points[len(points) // 4 :], campaign.gaps
    y = _around_zero(value for one in later for value in (one.bid, one.lift, *_ends(one, campaign)))
    lows, highs = [p.lift_low for p in points], [min(campaign.high(p), y.high) for p in points]
    edges = [(x.inside(gap.start.timestamp()), x.inside(gap.end.timestamp())) for gap in gaps]
    paths = {
        **_shading("gap", edges),
        "band": _path(x, y, [*times, *reversed(times)], [*highs, *reversed(lows)]),
        "lift": _path(x, y, times, [point.lift for point in points]),
        "bid": _path(x, y, times, [point.bid for point in points]),
    }
    first, last = points[0].time.astimezone(zone), points[-1].time.astimezone(zone)
    x_ticks = [Tick(0, _moment(first, last - first)), Tick(100, _moment(last, last - first))]
    return Chart(paths, x_ticks, y.ticks(4))


def delay_chart(summary: LiftSummary) -> Chart | None:
    """The share of conversions that have arrived, by the log of the auction's age."""
    first = bisect(summary.delay_seconds, 0)
    ages = [math.log(seconds) for seconds in summary.delay_seconds[first:]]
    if len(ages) < 2:
        return None
    x, y = Axis(ages[0], ages[-1]), Axis(0, 1)
    paths = {
        "lost": _path(x, y, ages, summary.delay_lost[first:]),
        "lift": _path(x, y, ages, summary.delay_won[first:]),
    }
    ticks = [Tick(x.percent(math.log(seconds)), label) for seconds, label in _DELAYS.items()]
    return Chart(paths, _spaced(ticks), _share_ticks())


def win_chart(summary: LiftSummary) -> Chart | None:
    """The share of auctions that a bid wins, up to where it has all but stopped rising."""
    bids, shares = summary.win_curve_bids, summary.win_curve_shares
    if len(bids) < 2 or not max(bids) > 0:
        return None
    enough = next(
        (bid for bid, share in zip(bids, shares, strict=False) if share > 0.97 * max(shares)), 0
    )
    x = Axis(0, enough or max(bids))
    return Chart({"bid": _path(x, Axis(0, 1), bids, shares)}, x.ticks(6), _share_ticks())


class ResponseCharts(NamedTuple):
    wins: Chart
    money: Chart
    marginal: Chart


def response_charts(rows: Sequence[Response], margin: float) -> ResponseCharts:
    """By the multiplier on all bids. The marginal return runs off its chart at the lowest bids."""
    steps = [row.multiplier for row in rows]
    x, half = Axis(0, steps[-1]), steps[0] / 2
    x_ticks = [Tick(tick.percent, f"{tick.label}\N{MULTIPLICATION SIGN}") for tick in x.ticks(5)]
    beyond = (row.multiplier for row in rows if row.beyond_prices_seen)
    edges = [(0 if one == steps[0] else one - half, one + half) for one in beyond]
    marks = _shading("beyond", [(x.inside(left), x.inside(right)) for left, right in edges])
    marks["now"] = f"M{x.percent(1):g} 0V100"

    def chart(y: Axis, **paths: str) -> Chart:
        return Chart(marks | paths, x_ticks, y.ticks(4))

    _, wins, spend, revenue, low, high, marginal, _ = zip(*map(astuple, rows), strict=True)
    of_wins, of_money = _around_zero(wins), _around_zero([*spend, *revenue, *low, *high])
    high = [of_money.high if math.isnan(one) else one for one in high]
    of_returns = _around_zero([2 / margin, *marginal[len(rows) // 5 :]])
    return ResponseCharts(
        chart(of_wins, lost=_path(x, of_wins, steps, wins)),
        chart(
            of_money,
            band=_path(x, of_money, [*steps, *reversed(steps)], [*high, *reversed(low)]),
            bid=_path(x, of_money, steps, spend),
            lift=_path(x, of_money, steps, revenue),
        ),
        chart(
            of_returns,
            even=_path(x, of_returns, [x.low, x.high], [1 / margin] * 2),
            lift=_path(x, of_returns, steps, marginal),
        ),
    )


def _ends(row: BidRow | Point, campaign: Campaign) -> tuple[float, float]:
    """What a scale must hold of an interval. One with no top gets as much room above as below."""
    is_open = math.isinf(campaign.high(row))
    return row.lift_low, 2 * row.lift - row.lift_low if is_open else row.lift_high


def _shading(kind: str, edges: Iterable[tuple[float, float]]) -> dict[str, str]:
    boxes = (f"M{left:g} 0H{right:g}V100H{left:g}Z" for left, right in edges if right > left)
    return {kind: path} if (path := "".join(boxes)) else {}


def _around_zero(values: Iterable[float]) -> Axis:
    known = [0.0, *_finite(values)]
    low, high = min(known), max(known)
    margin = 0.05 * (high - low) or 1.0
    return Axis(low - margin if low else 0.0, high + margin)


def _path(x: Axis, y: Axis, xs: Sequence[float], ys: Sequence[float]) -> str:
    corners = [
        f"{x.percent(across):g} {100 - y.percent(up):.1f}"
        for across, up in zip(xs, ys, strict=False)
        if math.isfinite(up)
    ]
    # A line of no length shows as a dot, which is how a single round is seen.
    return f"M{' '.join(corners)}h0" if corners else ""


def _spaced(ticks: Iterable[Tick]) -> list[Tick]:
    kept: list[Tick] = []
    for tick in sorted(ticks, reverse=True):
        if 0 <= tick.percent <= 100 and (not kept or kept[-1].percent - tick.percent > 16):
            kept.append(tick)
    return kept


def _share_ticks() -> list[Tick]:
    return [Tick(100 * share, label) for share, label in _SHARES]


def _moment(time: datetime, span: timedelta) -> str:
    if span >= timedelta(days=2) or not span:
        return f"{time.day} {time:%b}"
    return f"{time.day} {time:%b %H:%M}" if span >= timedelta(minutes=10) else f"{time:%H:%M:%S}"


def _short(value: float) -> str:
    for size, suffix in ((1e9, "G"), (1e6, "M"), (1e3, "k")):
        if abs(value) >= size:
            return f"{value / size:g}{suffix}"
    return f"{value:.10f}".rstrip("0").rstrip(".")


def _finite(values: Iterable[float]) -> Iterable[float]:
    return filter(math.isfinite, values)
