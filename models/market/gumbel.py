"""The paper's model of the highest rival bid, sampled by Metropolis-Hastings.

The log of that bid is Gumbel, with a location for each context and one scale for the campaign.
The chain moves in z = level[c] + slope * (log bid - pivot[c]), where slope is one over the scale
and the pivot is the middle of the context's own bids. There the posterior is concave and its axes
are nearly independent, so the chain starts at the mode and needs no burn-in.
"""

import math
from typing import NamedTuple

import numpy as np

from ..base.compiling import compiled
from ..base.sorting import distinct, sum_by
from ..base.tally import Tally
from ..joins.aggregates import ABOVE, BELOW, EXACT, STEP

DRAWS = 32
MEDIAN = -math.log(math.log(2))
"""Of the standard Gumbel."""

LEVEL_SD, LOG_SLOPE_SD = 1.5, 0.5
"""The prior: normal on a context's level about the campaign's, and on the log slope about zero."""
_STEPS_PER_BIN = 10


class Gumbel(NamedTuple):
    location: np.ndarray
    """[draw, context]"""
    scale: np.ndarray
    """[draw]"""
    log_scale_sd: float
    """The posterior standard deviation of the log scale, from the curvature."""


class _Prices(NamedTuple):
    """Context c has the rows from `starts[c]` to `starts[c + 1]`. Prices are from its pivot."""

    starts: np.ndarray
    offsets: np.ndarray
    counts: np.ndarray
    expected: np.ndarray
    """[context]: how far its pivot lies above the campaign's location."""


def gumbel_cdf(z: np.ndarray) -> np.ndarray:
    """The chance of winning at z = (log bid - location) / scale. It is floored at about 1e-24."""
    return np.exp(-np.exp(-np.maximum(z, -4)))


def fit_gumbel(
    tally: Tally, contexts: int, centre: float, scale: float | None, seed: int, draws: int = DRAWS
) -> Gumbel:
    """`centre` is the location expected of a context with no data. `scale` is given if known."""
    auctions, log_price = tally.sums.sum(axis=1), (tally.step - 0.5) * STEP
    seen = sum_by(tally.group, auctions, contexts)
    pivot = (sum_by(tally.group, auctions * log_price, contexts) + 1e-6 * centre) / (seen + 1e-6)

    rows, places = distinct(tally.group, tally.step // _STEPS_PER_BIN)
    counts = np.stack([sum_by(places, side, len(rows)) for side in tally.sums.T], axis=1)
    middle = sum_by(places, auctions * log_price, len(rows)) / (counts.sum(axis=1) + 1e-300)
    context = tally.group[rows]
    starts = np.searchsorted(context, np.arange(contexts + 1))

    levels, slopes = np.empty((draws, contexts)), np.empty(draws)
    prices = _Prices(starts, middle - pivot[context], counts, pivot - centre)
    rng = np.random.default_rng(seed)
    log_slope_sd = _sample(prices, 1 / (scale or 1.0), scale is None, rng, levels, slopes)
    return Gumbel(pivot - levels / slopes[:, None], 1 / slopes, log_slope_sd)


@compiled
def _sample(
    prices: _Prices,
    slope: float,
    free: bool,
    rng: np.random.Generator,
    levels: np.ndarray,
    slopes: np.ndarray,
) -> float:
    contexts = len(prices.expected)
    level, step_size, fit = np.zeros(contexts), np.ones(contexts), np.empty(contexts)
    proposed = np.empty(contexts)
    log_slope_sd = 0.0
    for _ in range(12):
        gradient, curvature = -math.log(slope) / LOG_SLOPE_SD**2, 1 / LOG_SLOPE_SD**2
        for c in range(contexts):
            _, by_level, level_level, by_slope, mixed, slope_slope = _fit(
                prices, c, level[c], slope
            )
            move = min(max(by_level / level_level, -1.0), 1.0)
            level[c] += move
            step_size[c] = 2.4 / math.sqrt(level_level)
            gradient += slope * (by_slope - mixed * move)
            curvature += slope**2 * slope_slope
        if free:
            slope = min(slope * math.exp(min(max(gradient / curvature, -0.5), 0.5)), 50.0)
            log_slope_sd = 1 / math.sqrt(curvature)

    for c in range(contexts):
        fit[c] = _fit(prices, c, level[c], slope)[0]
    for draw in range(len(slopes)):
        for c in range(contexts):
            trial = level[c] + step_size[c] * rng.standard_normal()
            trial_fit = _fit(prices, c, trial, slope)[0]
            if -rng.standard_exponential() < trial_fit - fit[c]:
                level[c], fit[c] = trial, trial_fit
            levels[draw, c] = level[c]
        if free:
            trial = slope * math.exp(2.4 * log_slope_sd * rng.standard_normal())
            gain = (math.log(slope) ** 2 - math.log(trial) ** 2) / (2 * LOG_SLOPE_SD**2)
            for c in range(contexts):
                proposed[c] = _fit(prices, c, level[c], trial)[0]
                gain += proposed[c] - fit[c]
            if -rng.standard_exponential() < gain:
                slope, fit, proposed = trial, proposed, fit
        slopes[draw] = slope
    return log_slope_sd


@compiled
def _fit(prices: _Prices, c: int, level: float, slope: float) -> tuple[float, ...]:
    """A context's log posterior, then its gradient and curvature in level and in slope."""
    starts, offsets, counts, expected = prices
    gap = (level - slope * expected[c]) / LEVEL_SD**2
    total, by_level, level_level = -gap * (level - slope * expected[c]) / 2, -gap, LEVEL_SD**-2
    by_slope, level_slope = gap * expected[c], -expected[c] / LEVEL_SD**2
    slope_slope, exact = (expected[c] / LEVEL_SD) ** 2, 0.0
    for row in range(starts[c], starts[c + 1]):
        z = min(max(level + slope * offsets[row], -6.0), 30.0)
        hazard = math.exp(-z)
        under = counts[row, BELOW] + counts[row, EXACT]
        exact += counts[row, EXACT]
        total -= under * hazard + counts[row, EXACT] * z
        gradient, curvature = under * hazard - counts[row, EXACT], under * hazard
        if counts[row, ABOVE] > 0:
            beaten = -math.expm1(-hazard)
            total += counts[row, ABOVE] * math.log(beaten)
            ratio = hazard * (1 - beaten) / beaten
            gradient -= counts[row, ABOVE] * ratio
            curvature += counts[row, ABOVE] * ratio * max(hazard / beaten - 1, 0.0)
        by_level += gradient
        level_level += curvature
        by_slope += gradient * offsets[row]
        level_slope += curvature * offsets[row]
        slope_slope += curvature * offsets[row] ** 2
    total += exact * math.log(slope)
    by_slope += exact / slope
    return total, by_level, level_level, by_slope, level_slope, slope_slope + exact / slope**2
