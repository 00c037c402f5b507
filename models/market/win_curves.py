"""The chance of winning at each bid: a Gumbel where that fits, else a curve of free shape."""

from dataclasses import dataclass, field

import numpy as np

from ..base.compiling import compiled
from ..base.packing import stored
from ..base.tally import Tally
from ..joins.aggregates import ABOVE, BELOW, EXACT, STEP, RivalBids, step_of
from ..rules.rules import Rules
from .gumbel import MEDIAN, Gumbel, fit_gumbel, gumbel_cdf
from .nonparametric import blend

STEPS = 1024
"""A curve's length on the price grid. It spans a factor of 28,000."""

_STEPS_OVER_TYPICAL = 500
_MIN_NONPARAMETRIC_AUCTIONS = 200
_CURVE_DRAWS, _CURVES_IN_CACHE = 8, 4
_OUTLINE_CURVES, _FORECAST_CURVES = 16, 256
_RANGE_SEEN = 0.01, 0.99
_SPREAD_PAYS_AT, _MIN_SPREAD = 3.0, 0.02


@dataclass(frozen=True)
class WinCurves:
    """One row a context, then one for a context not seen yet."""

    location: np.ndarray
    scale: float
    top: int
    """The step of the grid at which the curves end."""
    chance: np.ndarray
    """[context, step]. It has no columns where no bid depends on it."""
    overall: np.ndarray
    """[step]: the campaign's own curve."""
    spread: np.ndarray
    """How far, in log, bids should vary to go on learning the curve."""
    log_scale_sd: float = 0.0


def price_grid(top: int | np.ndarray) -> np.ndarray:
    """The bids at which a curve that ends at step `top` is given."""
    return np.exp(STEP * (np.asarray(top)[..., None] + np.arange(1 - STEPS, 1)))


@stored("Rivals")
@dataclass
class Rivals:
    """What a campaign has seen of the highest rival bids."""

    tally: Tally = field(default_factory=lambda: Tally.of_width(3))
    centre: float = float("inf")
    """The contexts' mean location in the last round. It is the prior for each in the next."""

    def add(self, seen: RivalBids, context: np.ndarray) -> None:
        sides = (seen.auctions * (seen.side == side) for side in (BELOW, ABOVE, EXACT))
        self.tally.add(context, seen.step, *sides)

    def curves(
        self, contexts: int, guess: float, rules: Rules, free: bool, seed: int, every: bool = False
    ) -> WinCurves:
        """`guess` is the typical price before any auction has shown one.

        Each context gets its curve where a bid depends on that, or if `every` is set.
        """
        centre = self.centre if np.isfinite(self.centre) else np.log(guess) - MEDIAN
        gumbel = fit_gumbel(self.tally, contexts, centre, rules.rival_scale, seed)
        auctions = np.bincount(self.tally.group, self.tally.sums.sum(axis=1), contexts)
        location, scale = gumbel.location.mean(axis=0), float(gumbel.scale.mean())
        weight = np.minimum(auctions, 100) + 1e-9
        self.centre = float(weight @ location / weight.sum())

        top = int(min(step_of(np.array(rules.max_bid)), self.centre / STEP + _STEPS_OVER_TYPICAL))
        sets_bids = rules.auction == "first_price" or rules.daily_budget is not None
        shades, most = sets_bids or every, _FORECAST_CURVES if every else _OUTLINE_CURVES
        busiest = np.argsort(-auctions, kind="stable")[:most]
        drawn = np.arange(contexts) if shades else busiest
        chance, misfit = _gumbel_curves(gumbel, drawn, top), np.zeros(contexts + 1)
        # Where bids follow users, wins and losses show too flat a curve. A stated scale beats them.
        if rules.rival_scale and not rules.random_bids:
            free = free and bool(self.tally.sums[:, EXACT].any())
        if free and auctions.sum() >= _MIN_NONPARAMETRIC_AUCTIONS:
            rng = np.random.default_rng(seed)
            if shades and contexts > 1:
                misfit[:] = self._share_floors(chance, auctions, top, rng)
            starts = self.tally.starts(contexts)
            has_own = auctions[drawn] >= _MIN_NONPARAMETRIC_AUCTIONS
            for row in np.flatnonzero(has_own & (sets_bids | np.isin(drawn, busiest))):
                c = drawn[row]
                counts = self._on_grid(slice(starts[c], starts[c + 1]), top)
                chance[row], own = blend(chance[row], counts, rng)
                misfit[c] = max(misfit[c], own)
        overall = _mean_curve(chance, auctions[drawn] + 1e-9).astype(np.float32)
        chance = np.vstack([chance, overall]) if shades else np.zeros((contexts + 1, 0), np.float32)
        seen = np.append(auctions, 0) + auctions.sum() / 4
        spread = _spread(seen, misfit, gumbel.log_scale_sd, rules)
        location = np.append(location, self.centre)
        return WinCurves(location, scale, top, chance, overall, spread, gumbel.log_scale_sd)

    def range_seen(self, location: np.ndarray) -> np.ndarray:
        """[context, 2]: prices, from the lowest that were paid to the highest that were tried.

        Contexts share the curve's shape, so each has the campaign's range about its own `location`.
        """
        tally, sums = self.tally, self.tally.sums.clip(0)
        offsets = tally.step * STEP - location[tally.group]
        low, high = (
            np.quantile(offsets, share, weights=weights, method="inverted_cdf")
            if weights.any()
            else np.inf
            for share, weights in zip(_RANGE_SEEN, (sums[:, BELOW], sums.sum(axis=1)), strict=True)
        )
        # Where wins show the price that they beat, the absence of lower ones is seen too.
        shown = sums[:, EXACT].sum() > sums[:, BELOW].sum()
        return np.exp(location[:, None] + [-np.inf if shown else low, high])

    def _share_floors(
        self, chance: np.ndarray, auctions: np.ndarray, top: int, rng: np.random.Generator
    ) -> float:
        """Bends every context's curve as the whole campaign's bends, and gives that one's misfit.

        Floors are set by sellers, whom contexts share, and all their auctions together place one
        far better than any context's own.
        """
        mean = _mean_curve(chance, auctions)
        counts, step = self._on_grid(slice(None), top), self._steps(slice(None), top)
        # Contexts bid at different steps, so their own levels must not pass for a common shape.
        trials, on = self.tally.sums[:, [BELOW, ABOVE]].sum(axis=1), np.minimum(step, STEPS - 1)
        level = np.bincount(step, trials * (mean[on] - chance[self.tally.group, on]), STEPS + 1)
        level = np.clip(level, -counts[BELOW], counts[ABOVE]) * (not counts[EXACT].any())
        counts[[BELOW, ABOVE]] += [level, -level]
        common, misfit = blend(mean, counts, rng)
        if misfit:
            _bend(chance, mean, common)
        return misfit

    def _steps(self, rows: slice, top: int) -> np.ndarray:
        return np.clip(self.tally.step[rows] - (top + 1 - STEPS), 0, STEPS)

    def _on_grid(self, rows: slice, top: int) -> np.ndarray:
        """[side, step], with one more step for all that is above the grid."""
        step = self._steps(rows, top)
        return np.stack([np.bincount(step, side, STEPS + 1) for side in self.tally.sums[rows].T])


def _mean_curve(chance: np.ndarray, auctions: np.ndarray) -> np.ndarray:
    """`@` would first copy all the curves as doubles."""
    return np.einsum("c,cs->s", auctions / auctions.sum(), chance)


def _gumbel_curves(gumbel: Gumbel, contexts: np.ndarray, top: int) -> np.ndarray:
    """The posterior mean of the chance of winning."""
    stride, log_bids = len(gumbel.scale) // _CURVE_DRAWS, np.log(price_grid(top))
    scales = gumbel.scale[::stride, None]
    bids = (log_bids / scales).astype(np.float32)[:, None]
    locations = (gumbel.location[::stride, contexts] / scales).astype(np.float32)[..., None]
    chance = np.empty((len(contexts), STEPS), np.float32)
    for start in range(0, len(contexts), _CURVES_IN_CACHE):
        rows = slice(start, start + _CURVES_IN_CACHE)
        gumbel_cdf(bids - locations[:, rows]).mean(axis=0, out=chance[rows])
    return chance


@compiled
def _bend(chance: np.ndarray, mean: np.ndarray, common: np.ndarray) -> None:
    """Moves each curve as `mean` moves to `common`, as far as it has room and still rises."""
    for row in range(len(chance)):
        highest = 0.0
        for step in range(len(mean)):
            own = chance[row, step]
            room = min(own * (1 - own) / (mean[step] * (1 - mean[step]) + 1e-9), 1.0)
            highest = max(highest, min(own + room * (common[step] - mean[step]), 1.0))
            chance[row, step] = highest


def _spread(
    auctions: np.ndarray, misfit: np.ndarray, log_scale_sd: float, rules: Rules
) -> np.ndarray:
    """A spread costs its square in profit, so it narrows as the scale and the shape are learned."""
    if rules.auction != "first_price":
        return np.zeros(len(auctions))
    # One varied bid takes the square of the scale's variance off the loss on each auction to come.
    gain = log_scale_sd**4 * (auctions + 1)
    for_scale = np.maximum(log_scale_sd / 2 * gain / (gain + _SPREAD_PAYS_AT), _MIN_SPREAD)
    for_scale *= not rules.rival_scale
    return np.maximum(for_scale, misfit * np.maximum(0.4 * (1 + auctions / 500) ** -0.25, 0.05))
