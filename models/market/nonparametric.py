"""Win curves of any monotone shape, for real prices, which pile up at floors."""

import numpy as np

from ..joins.aggregates import ABOVE, BELOW, EXACT

_CELL_AUCTIONS = 20
_RESAMPLES = 12
_BEND_STEPS, _BENDS = 20, 2
_SHOWN_SHARE = 0.01
"""With fewer rival bids shown than this, wins and losses say more than they do."""


def blend(
    gumbel: np.ndarray, counts: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Moves from the Gumbel to a free shape as far as the data contradict it, and says how far.

    A bid clings to any step in the curve, also one made by chance, so broad bends are tried first.
    `counts` are [side, step], with one more step than the curve, for all that is above it.
    """
    curve = np.append(gumbel, 1.0)
    shown = counts[EXACT].sum() > _SHOWN_SHARE * counts.sum()
    test = _price_test if shown else _outcome_test
    first = misfit = _misfit(*test(curve, counts))
    if misfit == 0:
        return curve[:-1], 0.0
    free = _from_prices(curve, counts) if shown else _from_outcomes(curve, counts, rng)
    for _ in range(_BENDS):
        bent = curve[:-1] + misfit * _smoothed((free - curve)[:-1])
        curve[:-1] = np.maximum.accumulate(np.clip(bent, 0, 1))
        misfit = _misfit(*test(curve, counts))
    return (curve + misfit * (free - curve))[:-1], first


def _smoothed(values: np.ndarray) -> np.ndarray:
    kernel = np.exp(-0.5 * np.linspace(-3, 3, 6 * _BEND_STEPS + 1) ** 2)
    return np.convolve(np.pad(values, 3 * _BEND_STEPS, "edge"), kernel / kernel.sum(), "valid")


def _outcome_test(gumbel: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    return counts[BELOW] + counts[ABOVE], counts[BELOW], gumbel


def _price_test(gumbel: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, ...]:
    """Hidden rival bids are filled in as the Gumbel expects, so only the shown ones can object."""
    mass = np.diff(gumbel, prepend=0)
    return np.full(len(gumbel), counts.sum()), _expected_prices(mass, counts), mass


def _misfit(trials: np.ndarray, hits: np.ndarray, chance: np.ndarray) -> float:
    """The share of a chi-squared statistic that is beyond what chance gives."""
    variance = trials * chance * (1 - chance)
    cells = int(np.clip(variance.sum() / 10, 1, 24))
    cell = (np.cumsum(variance) / (variance.sum() + 1e-9) * cells * 0.9999).astype(int)
    error, noise = np.bincount(cell, hits - trials * chance), np.bincount(cell, variance)
    freedom = (noise > 0).sum()
    statistic = (error**2 / (noise + 1)).sum()
    return float(np.clip(1 - (freedom + 3 * np.sqrt(2 * freedom)) / (statistic + 1e-9), 0, 1))


def _from_outcomes(gumbel: np.ndarray, counts: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """A monotone curve through wins and losses, continued by the Gumbel beyond the bids tried.

    One isotonic fit puts a floor price a little too low as often as not, and a bid just under a
    floor loses dearly. The mean of several fits to resampled data is as vague as the data are.
    """
    from scipy.optimize import isotonic_regression  # Half a second that most runs can save.

    tried = np.flatnonzero(counts[BELOW] + counts[ABOVE] > 1e-9)
    trials = (counts[BELOW] + counts[ABOVE])[tried]
    cell = np.unique(((np.cumsum(trials) - trials / 2) // _CELL_AUCTIONS), return_inverse=True)[1]
    step = np.bincount(cell, trials * tried) / np.bincount(cell, trials)
    outcomes = np.array([np.bincount(cell, counts[side, tried]) for side in (BELOW, ABOVE)])
    fits = [
        isotonic_regression(won / (won + lost), weights=won + lost).x
        for won, lost in rng.standard_gamma(outcomes, (_RESAMPLES, *outcomes.shape)) + 1e-9
    ]
    steps, chance = np.arange(len(gumbel)), np.mean(fits, axis=0)
    first, last = np.clip(np.interp(step[[0, -1]], steps, gumbel), 1e-9, 1 - 1e-9)
    curve = np.interp(steps, step, chance)
    curve = np.where(steps < step[0], curve * gumbel / first, curve)
    return np.where(steps > step[-1], 1 - (1 - curve) * (1 - gumbel) / (1 - last), curve)


def _from_prices(gumbel: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Turnbull's estimate from rival bids shown and hidden, with the Gumbel as a weak prior."""
    prior = 5 * np.maximum(np.diff(gumbel, prepend=0), 1e-9)
    mass = prior / prior.sum()
    for _ in range(30):
        mass = prior + _expected_prices(mass, counts)
        mass /= mass.sum()
    return np.cumsum(mass)


def _expected_prices(mass: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Rival bids at each step, with the hidden ones spread as `mass` says: Turnbull's step."""
    below = np.clip(np.cumsum(mass), 1e-9, 1 - 1e-9)
    from_wins = np.cumsum((counts[BELOW] / below)[::-1])[::-1]
    from_losses = np.append(0, np.cumsum(counts[ABOVE] / (1 - below))[:-1])
    return counts[EXACT] + mass * (from_wins + from_losses)
